import subprocess
import sys
import threading
import warnings
from pathlib import Path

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
from napari_multifocus._engine.settings import Settings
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
    widget.form.pick("max")
    gate.armed = True
    widget.fuse_button.native.click()
    until(gate.reached.is_set)
    return gate


def test_pressing_fuse_is_enough_and_pressing_it_again_updates(viewer, widget, press):
    viewer.add_image(STACK, name="egg")
    assert widget.stack.axes.value == "ZYX"
    assert not widget.saving.result_button.enabled
    press(widget.fuse_button, widget)
    assert [layer.name for layer in viewer.layers if layer.visible] == ["egg fused"]
    fused = viewer.layers["egg fused"]
    assert_array_equal(fused.data, mf.fuse(STACK).image)
    assert widget.stack.layer.choices == (viewer.layers["egg"],)
    widget.form.pick("max")
    widget.form.first.value, widget.form.last.value = 1, 2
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
    for title in ("Compare methods", "Fuse z-stack"):
        widget = dock(title)
        widget.stack.layer.value = lazy
        assert "5 planes" in widget.stack.summary.value
    until(lambda: widget.ahead.task.running)
    until(lambda: not widget.ahead.task.running)
    assert not watched.reads


def test_channels_are_offered_together_with_a_reference_channel(viewer, widget, press):
    viewer.add_image(CHANNELS, channel_axis=0, name=["DAPI", "GFP"])
    assert widget.stack.axes.value == "CZYX"
    widget.form.channel.native.setCurrentText("GFP")
    press(widget.fuse_button, widget)
    assert "focus on GFP" in widget.account.state.value
    with pytest.warns(mf.FusionWarning, match="keep only"):
        expected = mf.fuse(CHANNELS, axes="CZYX", reference_channel=1).image
    assert "DAPI" in widget.account.warnings.value
    assert "DAPI" not in widget.notice.value
    assert_array_equal([layer.data for layer in viewer.layers[2:4]], expected)
    widget.stack.layer.value = viewer.layers["DAPI"]
    assert widget.stack.axes.value == "ZYX"
    assert widget.form.channel.choices == (-1, 0)
    assert widget.settings().reference_channel is None


def test_planes_as_layers_go_by_their_numbers(viewer, widget, press):
    for z in (0, 10, 2):
        viewer.add_image(np.full((9, 9), z, np.uint8), name=f"z{z}")
    widget.form.pick("max")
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
    viewer.dims.ndisplay = 3
    widget.form.pick("max")
    press(widget.fuse_button, widget)
    assert (viewer.dims.ndisplay, len(viewer.layers)) == (2, 3)


def test_it_fuses_over_the_axis_that_it_names(viewer, widget, press):
    viewer.add_image(np.stack([STACK] * 6))
    assert widget.stack.axes.value == "TZYX"
    assert "guess" in widget.stack.summary.value
    viewer.dims.order = (1, 0, 2, 3)
    widget.stack.axes.value = "ZTYX"
    widget.form.pick("mean")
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
widget.form.pick("mean")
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
    gate.armed, widget.stack.axes.value = True, "TZYX"
    widget.form.pick("max")
    widget.fuse_button.native.click()
    until(lambda: "Compiling" in widget.meter.text.value)
    compiled.set()
    until(lambda: gate.reached.is_set() and widget.meter.text.value == "Fusing…")
    assert widget.meter.bar.value < widget.meter.bar.max
    gate.opened.set()
    until(lambda: not widget.busy)


def test_every_method_has_a_purpose_and_explained_options_that_fit(viewer, widget, qtbot):
    viewer.add_image(np.stack([CHANNELS] * 2), channel_axis=1, axis_labels=list("TZYX"))
    widget.fold.set_open(True)
    offered = []
    for purpose in widget.form.purpose.choices:
        widget.form.purpose.value = purpose
        for name in widget.form.method.choices:
            widget.form.method.value = name
            offered.append(name)
            assert widget.settings().methods == Settings.of({"method": name}).methods
            assert widget.settings().corrects == (purpose == "Best picture")
            assert all(control.tooltip for control in widget.form.options.values())
            assert widget.fold.native.minimumSizeHint().width() <= 320, name
    assert sorted(offered) == sorted(["auto", *mf.methods.METHODS])
    assert widget.native.minimumSizeHint().height() <= 600


def test_a_layers_name_stays_text(viewer, widget, press, tmp_path):
    viewer.add_image(STACK, name="<b>x</b>")
    viewer.add_image(STACK[1:], name="=1+1")
    widget.stack.layer.native.setCurrentText("<b>x</b>")
    widget.notice.report("<b>x</b>")
    labels = [label for label in widget.native.findChildren(QLabel) if "<b>" in label.text()]
    assert [label.textFormat() for label in labels] == [Qt.TextFormat.PlainText]
    press(widget.fuse_button, widget)
    assert "<b>x</b> fused" in viewer.layers


@pytest.mark.filterwarnings("ignore::napari_multifocus.FusionWarning")
def test_settings_are_saved_loaded_and_copied_as_python(viewer, widget, press, until, tmp_path):
    viewer.add_image(CHANNELS, channel_axis=0)
    widget.form.pick("pixel-clarity")
    widget.form.channel.value = 1
    widget.form.options["radius"].value += 1
    widget.form.first.value = 1
    settings = widget.settings()
    widget.more.save_settings(tmp_path / "s.json")
    press(widget.fuse_button, widget)
    fused = np.stack([layer.data for layer in viewer.layers[2:4]])
    from_file = read_settings(tmp_path / "s.json") | {"axes": "CZYX"}
    assert_array_equal(mf.fuse(CHANNELS, **from_file).image, fused)
    widget.saving.save_result(tmp_path / "r.ome.tif")
    until(lambda: not widget.busy)
    for name in ("s.json", "r.ome.tif"):
        widget.form.pick("max")
        assert widget.settings() != settings
        widget.more.load_settings(tmp_path / name)
        assert widget.settings() == settings
    widget.more.copy_as_python()
    del viewer.layers[2:]
    exec(QApplication.clipboard().text(), {"viewer": viewer})
    assert_array_equal([layer.data for layer in viewer.layers[2:4]], fused)
    (tmp_path / "bad.json").write_text('{"method": "max", "planes": "50:60"}')
    widget.attempt(widget.more.load_settings, tmp_path / "bad.json")
    assert widget.settings() == settings
    assert "none of the 5 planes" in widget.notice.value


def test_the_save_dialog_adds_the_ending_and_asks_before_replacing(
    viewer, widget, press, tmp_path, monkeypatch
):
    viewer.add_image(STACK)
    press(widget.fuse_button, widget)
    chosen = str(tmp_path / "egg"), "OME-Zarr (*.ome.zarr)"
    starts = []
    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *a: starts.append(Path(a[2])) or chosen
    )
    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.No)
    press(widget.saving.result_button, widget)
    widget.form.pick("max")
    press(widget.fuse_button, widget)
    press(widget.saving.result_button, widget)
    assert starts[1].parent == tmp_path != starts[0].parent
    assert read_settings(tmp_path / "egg.ome.zarr")["method"] == "adaptive"


def test_the_preview_follows_the_view_and_the_settings(viewer, widget, press, until):
    data = np.stack([two_halves((300, 300), seed=t) for t in range(2)])
    source = viewer.add_image(data, axis_labels=list("TZYX"), scale=(1, 1, 2, 2))
    viewer.dims.current_step = (1, 0, 0, 0)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 200, 400), 6
    widget.ahead.switch.value = True

    def shows(expected):
        if not (widget.ahead.view and widget.ahead.view.own):
            return False
        (layer,) = widget.ahead.view.own
        t, _, y, x = np.rint(source.world_to_data(layer.data_to_world((0, 0, 0, 0)))).astype(int)
        height, width = layer.data.shape[-2:]
        in_view = t == 1 and y < 100 < y + height < 200 and 100 < x < 200 < x + width
        return in_view and np.array_equal(layer.data[0, 0], expected[y : y + height, x : x + width])

    for method in ("mean", "min", "max"):  # the first two are stale before they can finish
        widget.form.pick(method)
    until(lambda: shows(data[1].max(0)))
    assert "Fusing it all will take" in widget.ahead.line.value
    assert widget.stack.group == (source,)
    widget.form.last.value = 1
    until(lambda: shows(data[1, :2].max(0)))
    press(widget.fuse_button, widget)
    assert not any("preview" in layer.name for layer in viewer.layers)


def test_a_long_run_is_announced_without_a_preview(viewer, widget, until):
    viewer.add_image(da.zeros((9000, 60, 900, 900), dtype="u2", chunks=(1, 1, -1, -1)))
    until(lambda: "hours" in widget.ahead.line.value or " min" in widget.ahead.line.value)


def drifting():
    picture = ndimage.gaussian_filter(np.random.default_rng(0).uniform(0, 4000, (200, 200)), 2)
    return np.stack([np.roll(picture, 3 * z, 1) for z in range(5)]).astype(np.uint16)


def test_what_auto_chose_is_said_and_can_be_overruled(viewer, widget, press, until):
    stack = drifting()
    viewer.add_image(stack)
    press(widget.fuse_button, widget)
    automatic = mf.fuse(stack)
    assert_array_equal(viewer.layers[1].data, automatic.image)
    assert automatic.settings["align"]
    assert all(note.message in widget.account.chosen.value for note in automatic.notes)
    (menu := widget.account.overrule.native.menu()).aboutToShow.emit()
    next(action for action in menu.actions() if action.text() == "Do not align").trigger()
    until(lambda: "drift" in widget.account.buttons and not widget.account.task.running)
    assert_array_equal(viewer.layers[1].data, mf.fuse(stack, "adaptive").image)
    assert widget.account.offers[0][0].native.pixmap().width() == 100
    press(widget.previous_button)
    assert_array_equal(viewer.layers[1].data, automatic.image)
    assert (widget.settings(), widget.account.state.value[:7]) == (Settings(), "Result:")
    press(widget.previous_button)
    until(lambda: "drift" in widget.account.buttons)
    press(widget.account.buttons["drift"])
    until(lambda: "aligned" in widget.account.state.value)
    assert_array_equal(viewer.layers[1].data, automatic.image)


def test_warnings_reach_the_user(viewer, widget, press):
    shows = warnings.showwarning
    stack = drifting()
    stack[1] = 0
    viewer.add_image(stack)
    widget.form.align.value = "translation"
    press(widget.fuse_button, widget)
    assert "nothing to lock on to" in widget.account.warnings.value
    assert warnings.showwarning is shows


def test_an_aligned_copy_is_a_stack_that_can_be_fused(viewer, widget, press):
    stack = drifting()
    viewer.add_image(stack, name="egg", scale=(2, 1, 1))
    press(widget.align_button, widget)
    aligned = viewer.layers["egg aligned"]
    error = aligned.data[:, 20:-20, 20:-20] - stack[2, 20:-20, 20:-20].astype(float)
    assert error.std() < 0.1 * stack.std()
    assert tuple(aligned.scale) == (2, 1, 1)
    assert widget.stack.group == (aligned,)
