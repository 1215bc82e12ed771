"""Calibrating, saving and retouching a result from the widgets."""

import gc

import numpy as np
import pytest
import tifffile
from imageio_ffmpeg import count_frames_and_secs
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QApplication, QFileDialog, QPushButton

import napari_multifocus as mf
from napari_multifocus._engine.settings import Settings
from napari_multifocus.viewer._results import disk_store, retouch_view
from support import two_halves

STACK = two_halves()


@pytest.fixture
def widget(dock):
    return dock("Fuse z-stack")


def typed(field, text):
    field.value = text
    field.native.editingFinished.emit()


@pytest.mark.parametrize("as_layers", [False, True])
def test_a_typed_calibration_reaches_the_layers_and_the_file(
    viewer, widget, press, until, tmp_path, as_layers
):
    for z, plane in enumerate(STACK):
        tifffile.imwrite(tmp_path / f"z{z}.tif", plane)
        if as_layers:
            viewer.add_image(plane, name=f"z{z}")
    if not as_layers:
        viewer.open(tmp_path, plugin="napari-multifocus")
    typed(widget.calibration.pixel, "0,25")
    press(widget.fuse_button, widget)
    typed(widget.calibration.z_step, "-2")
    assert "not a length" in widget.notice.value
    typed(widget.calibration.z_step, "2000 nm")
    assert (widget.notice.value, widget.calibration.z_step.value) == ("", "2 µm")
    widget.calibration.turned.value = True
    assert {tuple(layer.scale[-2:]) for layer in viewer.layers} == {(0.25, 0.25)}
    assert viewer.layers[-2].name.endswith("height (µm)")
    assert_allclose(viewer.layers[-2].data, -2 * mf.fuse(STACK).height)
    widget.saving.save_result(tmp_path / "out" / "a.ome.tif")
    until(lambda: not widget.busy)
    saved = mf.open_result(tmp_path / "out" / "a.ome.tif")
    assert (saved.scale, saved.units, saved.z_step) == ((0.25, 0.25), ("µm", "µm"), -2)
    if not as_layers:
        widget.more.copy_as_python()
        exec(QApplication.clipboard().text(), names := {})
        assert (names["result"].scale, names["result"].z_step) == (saved.scale, -2)


def test_settings_belong_to_one_stack_and_outlast_the_panel(viewer, widget, dock):
    first = viewer.add_image(STACK)
    widget.form.pick("unstained")
    widget.form.first.value, widget.form.align.value, widget.saving.dpi.value = (
        2,
        "translation",
        600,
    )
    own = widget.settings()
    viewer.add_image(STACK + 1)
    assert widget.settings() == Settings()
    viewer.window.remove_dock_widget(widget.native)
    widget = dock("Fuse z-stack")
    widget.stack.layer.value = first
    assert (widget.settings(), own.planes, widget.saving.dpi.value) == (own, "2:", 600)


def test_each_tick_for_figures_is_kept_by_itself(viewer, widget, dock):
    widget.saving.panels.value = True
    viewer.window.remove_dock_widget(widget.native)
    saving = dock("Fuse z-stack").saving
    boxes = saving.scale_bar, saving.region, saving.panels, saving.steady
    assert [box.value for box in boxes] == [True, False, True, False]


def test_the_panel_and_all_that_it_saves_name_the_result_and_not_the_controls(
    viewer, widget, press, until, qtbot, tmp_path
):
    def places():
        qtbot.wait(50)
        buttons = widget.native.findChildren(QPushButton)
        return {b: b.mapTo(widget.native, QPoint()) for b in buttons if b.isVisible()}

    viewer.add_image(STACK)
    widget.form.pick("max")
    before, state = places(), widget.account.state
    press(widget.fuse_button, widget)
    assert state.value == "Result: Maximum. Not saved."
    widget.form.pick("min")
    until(lambda: state.value.startswith("Out of date") and "Maximum" in state.value)
    widget.saving.save_result(tmp_path / "a.ome.tif")
    until(lambda: state.value.endswith("Saved as a.ome.tif."))
    for copy, words in (
        (widget.more.copy_as_python, "'max'"),
        (widget.more.copy_methods_text, "max method"),
    ):
        copy()
        assert words in QApplication.clipboard().text()
    widget.notice.report("A long message. " * 40, "error")
    assert before.items() <= places().items()
    widget.form.pick("max")
    viewer.layers[-1].data[:9] = 1
    until(lambda: state.value == "Result: Maximum, retouched. Not saved.")


def test_the_view_goes_to_what_is_opened_and_a_result_comes_back_as_it_was(
    viewer, dock, press, until, qtbot, tmp_path
):
    def is_in_view(layer):
        box = np.array(viewer.canvas.viewbox_size(viewer.layers)) / viewer.scene.camera.zoom
        share = (np.ptp(layer.extent.world, axis=0)[-2:] / box).max()
        return 0.85 < share <= 1 and layer.get_value(viewer.dims.point, world=True) is not None

    deep = viewer.add_image(np.ones((40, 300, 900)), units="µm")
    viewer.dims.current_step = (39, 0, 0)
    widget = dock("Fuse z-stack")
    until(lambda: is_in_view(deep))
    stack = mf.Stack(STACK, "ZYX", (2e-4, 5e-5, 5e-5), ["cm"] * 3)
    (small,) = viewer.open(mf.save(stack, tmp_path / "a.ome.tif"), plugin="napari-multifocus")
    until(lambda: not deep.visible and small.world_to_data(viewer.dims.point)[0] == 2)
    assert viewer.scene.camera.center[-1] == pytest.approx(15.75)
    press(widget.fuse_button, widget)
    fused = viewer.layers["a fused"]
    fused.contrast_limits, fused.gamma, fused.colormap = (100, 2500), 0.7, "magma"
    widget.saving.save_result(tmp_path / "b.ome.tif")
    until(lambda: not widget.busy)
    viewer.layers.clear()
    fused, *_ = viewer.open(tmp_path / "b.ome.tif", plugin="napari-multifocus")
    until(lambda: viewer.layers.selection.active is fused and widget.calibration.pixel.value)
    assert (fused.contrast_limits, fused.gamma, fused.colormap.name) == ([100, 2500], 0.7, "magma")
    assert (widget.calibration.pixel.value, widget.calibration.z_step.value) == ("0.5 µm", "2 µm")
    typed(widget.calibration.pixel, "0.25")
    assert widget.result().fused.scale == tuple(fused.scale) == (0.25, 0.25)


def test_a_channel_that_was_hidden_is_hidden_on_reopening(viewer, widget, press, until, tmp_path):
    viewer.layers.clear()
    stack = mf.Stack(np.stack([STACK] * 3), "CZYX", channel_names=["DAPI", "GFP", "Cy5"])
    viewer.open(mf.save(stack, tmp_path / "a.ome.tif"), plugin="napari-multifocus")
    press(widget.fuse_button, widget)
    viewer.layers["a GFP fused"].visible = False
    widget.saving.save_result(tmp_path / "b.ome.tif")
    until(lambda: not widget.busy)
    viewer.layers.clear()
    layers = viewer.open(tmp_path / "b.ome.tif", plugin="napari-multifocus")
    until(lambda: viewer.layers.selection.active is layers[0])
    assert [layer.visible for layer in layers[:3]] == [True, False, True]


@pytest.mark.parametrize("on_show", ["Stack", "Height", "3-D"])
def test_a_file_takes_the_canvas_and_the_panel_whatever_was_on_show(
    viewer, widget, press, qtbot, tmp_path, on_show
):
    def opened(name, data):
        path = mf.save(mf.Stack(data, "CZYX"), tmp_path / name)
        layers = viewer.open(path, plugin="napari-multifocus")
        qtbot.wait(400)
        return layers

    deep = np.tile(STACK, (2, 8, 1, 1))
    opened("a.ome.tif", deep)
    widget.form.pick("max")
    press(widget.fuse_button, widget)
    viewer.dims.set_current_step(0, 39)
    press(widget.showing.buttons[on_show], widget)
    new = opened("b.ome.tif", deep if on_show == "Stack" else deep[:, :5])
    assert [layer for layer in viewer.layers if layer.visible] == new == [*widget.stack.group]
    assert new[0].get_value(viewer.dims.point, world=True) is not None


@pytest.mark.parametrize("what", ["figure", "result"])
def test_saving_takes_the_pixel_size_that_stands_in_its_field(
    viewer, widget, press, monkeypatch, tmp_path, what
):
    """On macOS a button takes no focus, so the field is not told that typing has ended."""
    path, button = tmp_path / "a.tif", getattr(widget.saving, f"{what}_button")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
    viewer.add_image(STACK)
    press(widget.fuse_button, widget)
    widget.calibration.pixel.value = "0.2.5"
    press(button, widget)
    assert "not a length" in widget.notice.value
    assert not path.exists()
    widget.calibration.pixel.value = "0.25"
    press(button, widget)
    assert widget.result().fused.scale == (0.25, 0.25)
    assert path.exists()


def test_a_figure_by_height_is_coloured_as_on_screen(viewer, widget, press, until, tmp_path):
    viewer.add_image(STACK)
    press(widget.fuse_button, widget)
    press(widget.showing.buttons["Height"], widget)
    usual = viewer.layers[-1]
    widget.showing.confidence.value, widget.showing.lit.value = 0.9, True
    until(lambda: usual not in viewer.layers and not widget.busy)
    widget.saving.scale_bar.value = False
    widget.saving.width.value, widget.saving.dpi.value = 25.4, 64
    widget.saving.save_figure(tmp_path / "a.png")
    until(lambda: not widget.busy)
    on_screen = viewer.layers[-1].data[::14, ::14]  # which is enlarged
    with Image.open(tmp_path / "a.png") as picture:
        assert_allclose(np.asarray(picture, int)[:48, :64], on_screen[:48], atol=1)


def test_figures_and_movies_take_their_options(viewer, widget, press, until, tmp_path):
    def saved(name):
        widget.saving.save_figure(tmp_path / name)
        until(lambda: not widget.busy)
        return tmp_path / name

    lapse = np.stack([[STACK, STACK[::-1]]] * 3)
    viewer.add_image(lapse, channel_axis=1, axis_labels=list("TZYX"), colormap=["red", "blue"])
    widget.form.pick("max")
    press(widget.fuse_button, widget)
    with Image.open(saved("a.png")) as picture:
        assert picture.size == (832, 624)
    assert "no scale bar" in widget.notice.value
    assert "--" not in widget.notice.value
    assert count_frames_and_secs(str(saved("a.mp4")))[0] == 3
    widget.saving.width.value, widget.saving.dpi.value, widget.saving.panels.value = 127, 200, True
    with Image.open(saved("b.tif")) as picture:
        assert (picture.format, picture.size, picture.info["dpi"]) == (
            "TIFF",
            (1000, 246),
            (200, 200),
        )
    widget.saving.panels.value, widget.saving.region.value = False, True
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 24, 32), 40
    rows, columns = viewer.canvas.viewbox_size(viewer.layers)
    with Image.open(saved("c.png")) as picture:
        assert picture.height / picture.width == pytest.approx(rows / columns, rel=0.15)


def test_names_keep_their_channel_and_scene_and_scenes_their_contrast(
    viewer, widget, press, tmp_path
):
    path = tmp_path / "2026-03-01 wing disc of the third larva.ome.tif"
    with tifffile.TiffWriter(path) as file:
        for name, gain in (("left", 1), ("right", 10)):
            notes = {"axes": "CZYX", "Name": name, "Channel": {"Name": ["DAPI", "GFP"]}}
            file.write(np.stack([STACK * gain] * 2), metadata=notes)
    layers = viewer.open(path, plugin="napari-multifocus")
    assert layers[3].name.split()[::7] == ["GFP", "larva"]
    assert layers[3].name.endswith("right")
    assert layers[2].contrast_limits[1] == pytest.approx(10 * layers[0].contrast_limits[1])
    widget.stack.layer.native.setCurrentIndex(1)
    assert widget.stack.layer.native.currentText().endswith("right")
    assert widget.stack.fold.header.text == "▸ Axes: CZYX"
    assert [layer.colormap.name for layer in layers[:2]] == ["blue", "green"]
    press(widget.fuse_button, widget)
    assert [x.name for x in viewer.layers if x.visible] == ["DAPI right fused", "GFP right fused"]


def test_the_figure_is_as_displayed_and_needs_no_stack(viewer, widget, press, until, tmp_path):
    viewer.add_image(np.stack([STACK, STACK[::-1]]), channel_axis=0, colormap=["red", "blue"])
    press(widget.fuse_button, widget)
    del viewer.layers[:2]
    gc.collect()
    viewer.layers[0].contrast_limits, viewer.layers[1].visible = (0, 8000), False
    assert widget.saving.result_button.enabled
    widget.saving.scale_bar.value = False
    widget.saving.save_figure(tmp_path / "a.png")
    until(lambda: not widget.busy)
    picture = np.asarray(mf.open_stack(tmp_path / "a.png").data)
    assert_allclose(picture[..., 0], viewer.layers[0].data / 8000 * 255, atol=1)
    assert not picture[..., 1:].any()
    widget.more.copy_methods_text()
    assert "The adaptive method" in QApplication.clipboard().text()


def test_a_result_on_disk_is_retouched_window_by_window(
    viewer, widget, dock, press, until, monkeypatch, tmp_path
):
    monkeypatch.setattr(disk_store, "memory_budget", lambda: 0)
    monkeypatch.setattr(retouch_view, "WINDOW_EDGE", 120)
    planes = two_halves((300, 600))
    viewer.add_image(planes, name="a")
    press(widget.fuse_button, widget)
    retouch, automatic = dock("Retouch"), mf.fuse(planes)
    press(retouch.paint_button)
    retouch.plane.value = 4
    wanted = automatic.decision.copy()
    for y, x in ((150, 100), (150, 500), (160, 110)):
        viewer.scene.camera.center, viewer.scene.camera.zoom = (0, y, x), 20
        until(lambda x=x: (at := retouch.retouch_view.labels) and 50 < x - at.translate[-1] < 150)
        labels = retouch.retouch_view.labels
        assert labels.data.size < 200 * 200
        top, left = (y, x) - labels.translate.astype(int)
        labels.data[top : top + 20, left : left + 20] = labels.selected_label
        wanted[y : y + 20, x : x + 20] = 4
    expected = mf.retouch(planes, automatic, wanted)
    widget.saving.save_result(tmp_path / "a.ome.tif")
    until(lambda: not widget.busy)
    for name, array in mf.open_result(tmp_path / "a.ome.tif").arrays().items():
        assert_array_equal(array, getattr(expected, name), name)
    press(retouch.paint_button)
    assert [layer.name for layer in viewer.layers if layer.visible] == ["a fused"]
    assert len(viewer.layers) == 5
    full, half, *_ = viewer.layers["a fused"].data
    assert_array_equal(full, expected.image)
    assert_array_equal(half[75:85, 250:260], planes[4, 150:170:2, 500:520:2])


def test_a_figure_of_the_3_d_view_has_the_width_that_is_asked(
    viewer, widget, press, until, tmp_path
):
    viewer.add_image(STACK)
    press(widget.fuse_button, widget)
    press(widget.showing.buttons["3-D"], widget)
    widget.saving.width.value = 127
    widget.saving.save_figure(tmp_path / "a.png")
    until(lambda: not widget.busy)
    with Image.open(tmp_path / "a.png") as picture:
        assert picture.width == 1500
        filled = [np.asarray(a)[..., :3].any(-1).mean() for a in (picture, viewer.screenshot())]
    assert filled[0] == pytest.approx(filled[1], 0.1)


def test_the_pixel_size_says_when_it_is_not_the_chosen_stack_s(viewer, widget, until, tmp_path):
    path = mf.save(mf.fuse(STACK, "max"), tmp_path / "other.ome.tif")
    stack, title = viewer.add_image(STACK), widget.calibration.box[0]
    viewer.open(path, plugin="napari-multifocus")
    until(lambda: title.value == "Result pixel")
    viewer.layers.selection.active = stack
    until(lambda: title.value == "Pixel size")
