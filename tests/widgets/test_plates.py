from pathlib import Path

import numpy as np
import pytest
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QApplication

import instrument_exports as exports
import napari_multifocus as mf
from napari_multifocus._widgets.wells import WellsDialog
from small_scans import assert_placed, cut, grid, picture
from support import two_halves


def test_a_dropped_plate_asks_which_wells_to_open(viewer, tmp_path):
    exports.harmony(tmp_path / "day.1")
    viewer.open(tmp_path / "day.1", plugin="napari-multifocus")
    dialog = viewer.window._qt_window.findChild(WellsDialog)
    assert dialog.isVisible()
    assert not dialog.open_button.isEnabled()
    dialog.choices.item(2).setSelected(True)
    dialog.open_button.click()
    assert [layer.name.split()[-3] for layer in viewer.layers] == ["B02"] * 4 + ["C02"] * 4
    assert not dialog.isVisible()


def test_the_batch_widget_shows_the_grouping_before_it_starts(dock, until, tmp_path):
    exports.yokogawa(tmp_path)
    widget = dock("Batch")
    widget.inputs.value = str(tmp_path)
    until(lambda: widget.notice.value == "Found 6 stacks to fuse.")
    assert "C02 field 2: 11 files by Yokogawa; T 1, C 3, Z 5" in widget.log.value


@pytest.mark.parametrize("output", ["out", "split", "out.ome.zarr"])
def test_a_batchs_results_open_by_well(viewer, dock, press, tmp_path, monkeypatch, output):
    for well in ("B02", "C03"):
        stack = mf.Stack(np.stack([two_halves()] * 2), "CZYX", channel_names=["DAPI", "FITC"])
        mf.save(stack, tmp_path / f"in/{well}_s1.ome.tif")
    widget, pages = dock("Batch"), []
    widget.inputs.value, widget.output.value = str(tmp_path / "in"), str(tmp_path / output)
    widget.split.value = output == "split"
    press(widget.run_button, widget)
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: not pages.append(url))
    press(widget.report_button)
    assert Path(pages[0].toLocalFile()).read_text("utf-8").count("C03")
    for open_them in (
        widget.results_button.native.click,
        lambda: viewer.open(tmp_path / output, plugin="napari-multifocus"),
    ):
        viewer.layers.clear()
        open_them()
        on_show = [layer for layer in viewer.layers if layer.visible]
        assert [(x.colormap.name, x.data.shape) for x in on_show] == [
            ("blue", (48, 64)),
            ("green", (48, 64)),
        ]
        (dialog,) = [x for x in viewer.window._qt_window.findChildren(WellsDialog) if x.isVisible()]
        assert [dialog.choices.item(n).text() for n in range(2)] == ["B02", "C03"]
        dialog.close()


@pytest.mark.parametrize("axes", ["MZYX", "MYX"])
def test_a_mosaic_comes_out_as_one_picture_in_its_place(viewer, dock, press, tmp_path, axes):
    planes = two_halves((64, 272))
    planes, whole = (planes, mf.fuse(planes, "adaptive").image) if "Z" in axes else [planes[2]] * 2
    tiles = np.stack([planes[..., 112:], planes[..., :160]])
    places = {"origin": {"X": 724}, "tile_offsets": [(0, 0), (1, -109)]}
    stack = mf.Stack(tiles, axes, {"Y": 2, "X": 2}, **places)
    viewer.open(mf.save(stack, tmp_path / "scan.ome.tif"), plugin="napari-multifocus")
    widget = dock("Fuse z-stack")

    def check():
        (layer,) = [layer for layer in viewer.layers if layer.visible]
        assert layer.multiscale
        assert layer.extent.world[:, -1].tolist() == [500, 1042]
        assert np.corrcoef(np.ravel(layer.data[0]), whole.ravel())[0, 1] > 0.98
        outlines = viewer.layers[-1]
        assert outlines.name.endswith("tile outlines")
        assert [box[:, 1].min() for box in outlines.data] == [111.5, -0.5]
        outlines.visible = True
        assert outlines.visible & layer.visible
        outlines.visible = False
        return layer

    for _ in range(2):
        press(widget.fuse_button, widget)
    assert sum("outlines" in layer.name for layer in viewer.layers) == 1
    if "Z" not in axes:
        widget.more.copy_as_python()
        exec(QApplication.clipboard().text(), names := {})
        assert names["result"].image.shape == check().data.shape
    check().save(str(tmp_path / "out.ome.tif"), plugin="napari-multifocus")
    if "Z" in axes:
        widget.stitch.value = False
        press(widget.fuse_button, widget)
        assert viewer.layers["scan fused"].data.shape == (2, 1, 64, 160)
    viewer.layers.clear()
    viewer.open(tmp_path / "out.ome.tif", plugin="napari-multifocus")
    check()


def test_the_batch_widget_stitches_a_folder(dock, press, tmp_path):
    for n, tile in enumerate(cut(picture(), grid()[1])):
        mf.save(mf.Stack(tile, "YX"), tmp_path / f"scan/tile_r{n // 3}_c{n % 3}.tif")
    widget = dock("Batch")
    widget.inputs.value, widget.output.value = str(tmp_path / "scan"), str(tmp_path / "out")
    widget.stitch.value = True
    press(widget.run_button, widget)
    assert_placed(mf.open_result(tmp_path / "out/scan_fused.ome.tif"), grid()[1])
