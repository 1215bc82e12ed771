import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """In parallel, a file's tests share a process. So do all that use the one screen."""
    for item in items:
        group = "widgets" if item.path.parent.name == "widgets" else item.path.name
        item.add_marker(pytest.mark.xdist_group(group))
