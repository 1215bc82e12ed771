import pytest
from napari.components import ViewerModel
from npe2 import PluginManager


@pytest.fixture(scope="session", autouse=True)
def _plugins():
    """A window looks for plugins, and a bare model does not."""
    PluginManager.instance().discover()


@pytest.fixture
def viewer():
    return ViewerModel()
