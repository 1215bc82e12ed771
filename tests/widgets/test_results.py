"""Calibrating, saving and retouching a result from the widgets."""

import gc

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtWidgets import QApplication

import napari_multifocus as mf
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
    assert "not a size" in widget.notice.value
    typed(widget.calibration.z_step, "2")
    widget.calibration.turned.value = True
    assert {tuple(layer.scale[-2:]) for layer in viewer.layers} == {(0.25, 0.25)}
    assert viewer.layers[-2].name.endswith("height (µm)")
    assert_allclose(viewer.layers[-2].data, -2 * mf.fuse(STACK).height)
    widget.save_result(tmp_path / "out" / "a.ome.tif")
    until(lambda: not widget.busy)
    saved = mf.open_result(tmp_path / "out" / "a.ome.tif")
    assert (saved.scale, saved.units, saved.z_step) == ((0.25, 0.25), ("µm", "µm"), -2)
    if not as_layers:
        widget.copy_as_python()
        exec(QApplication.clipboard().text(), names := {})
        assert (names["result"].scale, names["result"].z_step) == (saved.scale, -2)


def test_planes_and_alignment_belong_to_one_stack(viewer, widget):
    first = viewer.add_image(STACK)
    widget.planes.first.value, widget.alignment.choice.value = 2, "translation"
    viewer.add_image(STACK + 1)
    assert (widget.settings()["planes"], widget.settings()["align"]) == (None, None)
    widget.stack.layer.value = first
    assert (widget.settings()["planes"], widget.settings()["align"]) == ("2:", "translation")
    viewer.layers.clear()
    viewer.add_image(STACK)
    assert widget.settings()["align"] is None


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
    assert widget.stack.fold.header.text == "▸ Z is the first axis; channels"
    press(widget.fuse_button, widget)
    assert [x.name for x in viewer.layers if x.visible] == ["DAPI right fused", "GFP right fused"]


def test_the_figure_is_as_displayed_and_needs_no_stack(viewer, widget, press, until, tmp_path):
    viewer.add_image(np.stack([STACK, STACK[::-1]]), channel_axis=0, colormap=["red", "blue"])
    press(widget.fuse_button, widget)
    del viewer.layers[:2]
    gc.collect()
    viewer.layers[0].contrast_limits, viewer.layers[1].visible = (0, 8000), False
    assert widget.save_button.enabled
    widget.saving.save_figure(tmp_path / "a.png")
    until(lambda: not widget.busy)
    picture = np.asarray(mf.open_stack(tmp_path / "a.png").data)
    assert_allclose(picture[..., 0], viewer.layers[0].data / 8000 * 255, atol=1)
    assert not picture[..., 1:].any()
    widget.saving.copy_methods_text()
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
    widget.save_result(tmp_path / "a.ome.tif")
    until(lambda: not widget.busy)
    for name, array in mf.open_result(tmp_path / "a.ome.tif").arrays().items():
        assert_array_equal(array, getattr(expected, name), name)
    press(retouch.paint_button)
    assert [layer.name for layer in viewer.layers if layer.visible] == ["a fused"]
    assert len(viewer.layers) == 5
    full, half, *_ = viewer.layers["a fused"].data
    assert_array_equal(full, expected.image)
    assert_array_equal(half[75:85, 250:260], planes[4, 150:170:2, 500:520:2])
