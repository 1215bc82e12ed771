import os
import sys
import threading

import pytest

PLUGIN = "napari-multifocus"
HAS_DISPLAY = sys.platform != "linux" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys())


@pytest.fixture(scope="session")
def _window(request):
    if not HAS_DISPLAY:
        pytest.skip("these tests need a display: run them under xvfb-run -a")
    import napari

    request.getfixturevalue("qapp")
    viewer = napari.Viewer()
    viewer.window.resize(1280, 760)
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(_window, qtbot):
    """A real window. It is slow to make, so one is emptied and used again."""
    from napari_multifocus._widgets.common import controls
    from napari_multifocus._widgets.common.panel import KEPT

    yield _window
    for widget in list(_window.window.dock_widgets.values()):
        _window.window.remove_dock_widget(widget.native)
    _window.layers.clear()
    KEPT.clear()
    controls._folder.clear()
    qtbot.waitUntil(
        lambda: all(thread.name != "multifocus-task" for thread in threading.enumerate()),
        timeout=120_000,
    )


@pytest.fixture
def dock(viewer):
    """Open a widget by its name in the Plugins menu."""
    return lambda title: viewer.window.add_plugin_dock_widget(PLUGIN, title)[1]


@pytest.fixture
def until(qtbot):
    """Wait long enough for a method to compile on a busy machine."""
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=120_000)


@pytest.fixture
def press(until):
    """Click a button, and wait until the widget that it starts is done."""

    def press(button, widget=None):
        assert button.enabled
        button.native.click()
        until(lambda: widget is None or not widget.busy)

    return press
