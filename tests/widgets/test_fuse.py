import subprocess
import sys
import threading
import warnings

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog, QLabel, QMessageBox
from scipy import ndimage

import napari_multifocus as mf
from napari_multifocus import read_settings
from napari_multifocus._widgets.fuse import preview
from support import Watched, two_halves

STACK = two_halves()
CHANNELS = np.stack([STACK, two_halves(sharp=(4, 0), seed=1)])


@pytest.fixture
def widget(dock):
    return dock("Fuse z-stack")


class Gate(Watched):
    """Reads that, once it is armed, wait until it is opened, and then may fail."""

    def __init__(self, array):
        super().__init__(array)
        self.armed, self.error = False, None
        self.reached, self.opened = threading.Event(), threading.Event()

    def __getitem__(self, index):
        if self.armed and threading.current_thread() is not threading.main_thread():
            self.reached.set()
            assert self.opened.wait(60)
            if self.error:
                raise self.error
        return super().__getitem__(index)


def start_gated(viewer, widget, until):
    gate = Gate(STACK)
    viewer.add_image(gate.as_dask((1, 48, 64)))
    gate.armed, widget.method.choice.value = True, "max"
    widget.fuse_button.native.click()
    until(gate.reached.is_set)
    return gate


def test_pressing_fuse_is_enough_and_pressing_it_again_updates(viewer, widget, press):
    viewer.add_image(STACK, name="egg")
    assert widget.stack.axes.value == "ZYX"
    assert not widget.save_button.enabled
    press(widget.fuse_button, widget)
    assert [layer.name for layer in viewer.layers if layer.visible] == ["egg fused"]
    fused = viewer.layers["egg fused"]
    assert_array_equal(fused.data, mf.fuse(STACK).image)
    assert widget.stack.layer.choices == (viewer.layers["egg"],)
    widget.method.choice.value, widget.planes.first.value, widget.planes.last.value = "max", 1, 2
    widget.metrics["qabf"].value = True
    press(widget.fuse_button, widget)
    assert_array_equal(fused.data, STACK[1:3].max(0))
    assert len(viewer.layers) == 4
    assert viewer.layers[-1].metadata["metric"] == "qabf"


def test_with_nothing_to_fuse_it_says_what_to_do(viewer, widget, press):
    press(widget.fuse_button, widget)
    assert "Open a z-stack" in widget.notice.value
    viewer.add_image(STACK, axis_labels=("time", "y", "x"))
    assert "called time" in widget.stack.summary.value
    widget.stack.axes.value = "zyx"
    press(widget.fuse_button, widget)
    assert len(viewer.layers) == 5


def test_choosing_a_layer_reads_no_pixels(viewer, dock, until):
    watched = Watched(STACK)
    lazy = viewer.add_image(watched.as_dask((1, 48, 64)))
    viewer.add_image(STACK[:3])
    watched.reads.clear()
    for title in ("Inspect focus", "Compare methods", "Align z-stack", "Fuse z-stack"):
        widget = dock(title)
        widget.stack.layer.value = lazy
        assert "5 planes" in widget.stack.summary.value
    until(lambda: widget.ahead.task.running)
    until(lambda: not widget.ahead.task.running)
    assert not watched.reads


def test_channels_are_offered_together_with_a_reference_channel(viewer, widget, press):
    viewer.add_image(CHANNELS, channel_axis=0, name=["DAPI", "GFP"])
    assert widget.stack.axes.value == "CZYX"
    widget.channel.choice.native.setCurrentText("GFP")
    press(widget.fuse_button, widget)
    expected = mf.fuse(CHANNELS, axes="CZYX", reference_channel=1).image
    assert_array_equal([layer.data for layer in viewer.layers[2:4]], expected)
    widget.stack.layer.value = viewer.layers["DAPI"]
    assert widget.stack.axes.value == "ZYX"
    assert not widget.channel.box.visible


def test_planes_as_layers_go_by_their_numbers(viewer, widget, press):
    for z in (0, 10, 2):
        viewer.add_image(np.full((9, 9), z, np.uint8), name=f"z{z}")
    widget.method.choice.value = "max"
    press(widget.fuse_button, widget)
    assert (viewer.layers[-1].data == 3).all()


def test_of_several_scenes_the_one_on_show_is_chosen(viewer, widget, tmp_path):
    with tifffile.TiffWriter(tmp_path / "two.ome.tif") as file:
        for _ in range(2):
            file.write(CHANNELS, metadata={"axes": "CZYX"})
    layers = viewer.open(tmp_path / "two.ome.tif", plugin="napari-multifocus")
    assert widget.stack.group == tuple(layers[:2])


def test_fusing_a_colour_stack_leaves_the_3d_view(viewer, widget, press):
    viewer.add_image(np.stack([STACK // 16] * 3, -1).astype(np.uint8))
    viewer.dims.ndisplay, widget.method.choice.value = 3, "max"
    press(widget.fuse_button, widget)
    assert (viewer.dims.ndisplay, len(viewer.layers)) == (2, 3)


def test_it_fuses_over_the_axis_that_it_names(viewer, widget, press):
    viewer.add_image(np.stack([STACK] * 6))
    assert widget.stack.axes.value == "TZYX"
    assert "guess" in widget.stack.summary.value
    viewer.dims.order = (1, 0, 2, 3)
    widget.stack.axes.value, widget.method.choice.value = "ZTYX", "mean"
    assert widget.stack.summary.value.startswith("6 planes, 5 time points")
    widget.lazy.value = True
    press(widget.fuse_button, widget)
    assert isinstance(viewer.layers[1].data, da.Array)
    assert_array_equal(viewer.layers[1].data, STACK)


@pytest.mark.parametrize("how", ["cancel", "delete the stack", "close the widget", "a read fails"])
def test_an_interrupted_run_leaves_no_layer_and_usable_controls(viewer, widget, until, qtbot, how):
    gate = start_gated(viewer, widget, until)
    assert widget.meter.visible
    assert not widget.fuse_button.enabled
    if how == "cancel":
        widget.meter.cancel_button.native.click()
    elif how == "delete the stack":
        viewer.layers.clear()
    elif how == "close the widget":
        viewer.window.remove_dock_widget(widget.native)
    else:
        gate.error = OSError("the disk is gone")
        gate.opened.set()
    until(lambda: not widget.busy)
    gate.opened.set()
    qtbot.wait(100)
    assert len(viewer.layers) == (how != "delete the stack")
    assert widget.fuse_button.enabled
    assert not widget.meter.visible
    assert ("the disk is gone" if gate.error else "Cancelled") in widget.notice.value


CLOSING = """
import dask.array as da, napari
from qtpy.QtCore import QTimer

viewer = napari.Viewer()
viewer.add_image(da.ones((300, 50, 2000, 2000), dtype="u2", chunks=(1, 1, -1, -1)))
dock, widget = viewer.window.add_plugin_dock_widget("napari-multifocus", "Fuse z-stack")
widget.method.choice.value = "mean"
widget.fuse()
QTimer.singleShot(1500, lambda: print(widget.busy) or dock.window().close())
napari.run()
"""


@pytest.mark.usefixtures("viewer")
def test_closing_the_window_during_a_long_run_ends_the_program():
    ended = subprocess.run(
        [sys.executable, "-c", CLOSING], capture_output=True, text=True, timeout=120
    )
    assert (ended.returncode, ended.stdout) == (0, "True\n")
    assert "Traceback" not in ended.stderr


def test_progress_is_true_and_compiling_is_named(viewer, widget, until, monkeypatch):
    compiled = threading.Event()
    monkeypatch.setattr(preview, "is_warm", lambda *_: compiled.is_set())
    monkeypatch.setattr(preview, "warm_up", lambda *_: compiled.wait(60))
    gate = Gate(STACK)
    viewer.add_image(da.concatenate([da.from_array(STACK[None]), gate.as_dask(-1)[None]]))
    gate.armed, widget.method.choice.value, widget.stack.axes.value = True, "max", "TZYX"
    widget.fuse_button.native.click()
    until(lambda: "Compiling max" in widget.meter.text.value)
    compiled.set()
    until(lambda: gate.reached.is_set() and widget.meter.text.value == "Fusing…")
    assert widget.meter.bar.value < widget.meter.bar.max
    gate.opened.set()
    until(lambda: not widget.busy)


def test_every_method_fits_a_laptop_with_its_options_open_and_explained(viewer, widget, qtbot):
    viewer.add_image(np.stack([CHANNELS] * 2), channel_axis=1, axis_labels=list("TZYX"))
    widget.method.fold.set_open(True)
    widget.notice.report("Fused in 1.0 s.")
    for name, method in mf.methods.METHODS.items():
        widget.method.choice.value = name
        widget.ahead.line.report("Fusing it all will take about 40 min.")
        qtbot.wait(1)
        assert widget.native.sizeHint().width() <= 350
        assert widget.native.heightForWidth(350) <= 660, name  # and the dock's title and tabs
        assert all(control.tooltip for control in widget.method.options.values())
        defaults = {o.name: [] if o.type is tuple else o.default for o in method.options()}
        assert widget.method.setting == {"method": name, **defaults}


def test_a_layers_name_stays_text(viewer, widget, press, tmp_path):
    viewer.add_image(STACK, name="<b>x</b>")
    viewer.add_image(STACK[1:], name="=1+1")
    widget.stack.layer.native.setCurrentText("<b>x</b>")
    widget.notice.report("<b>x</b>")
    labels = [label for label in widget.native.findChildren(QLabel) if "<b>" in label.text()]
    assert [label.textFormat() for label in labels] == [Qt.TextFormat.PlainText]
    press(widget.fuse_button, widget)
    assert "<b>x</b> fused" in viewer.layers


def test_settings_are_saved_loaded_and_copied_as_python(viewer, widget, press, until, tmp_path):
    viewer.add_image(CHANNELS, channel_axis=0)
    widget.method.choice.value, widget.channel.choice.value = "pixel-clarity", 1
    widget.method.options["radius"].value += 1
    widget.planes.first.value = 1
    settings = widget.settings()
    widget.save_settings(tmp_path / "s.json")
    press(widget.fuse_button, widget)
    fused = np.stack([layer.data for layer in viewer.layers[2:4]])
    from_file = read_settings(tmp_path / "s.json") | {"axes": "CZYX"}
    assert_array_equal(mf.fuse(CHANNELS, **from_file).image, fused)
    widget.save_result(tmp_path / "r.ome.tif")
    until(lambda: not widget.busy)
    for name in ("s.json", "r.ome.tif"):
        widget.set_settings({"method": "max"})
        assert widget.settings() != settings
        widget.load_settings(tmp_path / name)
        assert widget.settings() == settings
    widget.copy_as_python()
    del viewer.layers[2:]
    exec(QApplication.clipboard().text(), {"viewer": viewer})
    assert_array_equal([layer.data for layer in viewer.layers[2:4]], fused)
    (tmp_path / "bad.json").write_text('{"method": "max", "planes": "50:60"}')
    widget.load_settings(tmp_path / "bad.json")
    assert "none of the 5 planes" in widget.notice.value


def test_the_save_dialog_adds_the_ending_and_asks_before_replacing(
    viewer, widget, press, tmp_path, monkeypatch
):
    viewer.add_image(STACK)
    press(widget.fuse_button, widget)
    chosen = str(tmp_path / "egg"), "OME-Zarr (*.ome.zarr)"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: chosen)
    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.No)
    press(widget.save_button, widget)
    widget.method.choice.value = "max"
    press(widget.fuse_button, widget)
    press(widget.save_button, widget)
    assert read_settings(tmp_path / "egg.ome.zarr")["method"] == "adaptive"


def test_the_preview_follows_the_view_and_the_settings(viewer, widget, press, until):
    data = np.stack([two_halves((300, 300), seed=t) for t in range(2)])
    source = viewer.add_image(data, axis_labels=list("TZYX"), scale=(1, 1, 2, 2))
    viewer.dims.current_step = (1, 0, 0, 0)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 200, 400), 6
    widget.ahead.switch.value = True

    def shows(expected):
        if not widget.ahead.layers:
            return False
        (layer,) = widget.ahead.layers
        t, _, y, x = np.rint(source.world_to_data(layer.data_to_world((0, 0, 0, 0)))).astype(int)
        height, width = layer.data.shape[-2:]
        in_view = t == 1 and y < 100 < y + height < 200 and 100 < x < 200 < x + width
        return in_view and np.array_equal(layer.data[0, 0], expected[y : y + height, x : x + width])

    for method in ("mean", "min", "max"):  # the first two are stale before they can finish
        widget.method.choice.value = method
    until(lambda: shows(data[1].max(0)))
    assert "Fusing it all will take" in widget.ahead.line.value
    assert widget.stack.group == (source,)
    widget.planes.last.value = 1
    until(lambda: shows(data[1, :2].max(0)))
    press(widget.fuse_button, widget)
    assert not any("preview" in layer.name for layer in viewer.layers)


def test_a_long_run_is_announced_without_a_preview(viewer, widget, until):
    viewer.add_image(da.zeros((9000, 60, 900, 900), dtype="u2", chunks=(1, 1, -1, -1)))
    until(lambda: "hours" in widget.ahead.line.value or " min" in widget.ahead.line.value)


def drifting():
    picture = ndimage.gaussian_filter(np.random.default_rng(0).uniform(0, 4000, (200, 200)), 2)
    return np.stack([np.roll(picture, 3 * z, 1) for z in range(5)]).astype(np.uint16)


def test_drift_is_noticed_and_alignment_offered(viewer, widget, press, until):
    stack = drifting()
    viewer.add_image(stack)
    press(widget.fuse_button, widget)
    until(lambda: "drift" in widget.advice.buttons)
    assert_array_equal(viewer.layers[1].data, mf.fuse(stack).image)
    press(widget.advice.buttons["drift"])
    until(lambda: not widget.advice.buttons and not widget.busy)
    assert_array_equal(viewer.layers[1].data, mf.fuse(stack, align="similarity").image)
    assert widget.alignment.choice.value == "similarity"


def test_warnings_reach_the_user(viewer, widget, press):
    shows = warnings.showwarning
    stack = drifting()
    stack[1] = 0
    viewer.add_image(stack)
    widget.alignment.choice.value = "translation"
    press(widget.fuse_button, widget)
    assert "nothing to lock on to" in widget.notice.value
    assert warnings.showwarning is shows


def test_the_align_widget_adds_a_stack_that_can_be_fused(viewer, widget, dock, press):
    stack = drifting()
    viewer.add_image(stack, name="egg", scale=(2, 1, 1))
    aligner = dock("Align z-stack")
    press(aligner.align_button, aligner)
    aligned = viewer.layers["egg aligned"]
    error = aligned.data[:, 20:-20, 20:-20] - stack[2, 20:-20, 20:-20].astype(float)
    assert error.std() < 0.1 * stack.std()
    assert tuple(aligned.scale) == (2, 1, 1)
    assert widget.stack.group == (aligned,)
