import numpy as np

import instrument_exports as exports
import napari_multifocus as mf
from napari_multifocus._widgets.wells import WellsDialog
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
    until(lambda: widget.found.value == "Found 6 stacks.")
    assert "C02 field 2: 11 files by Yokogawa; T 1, C 3, Z 5" in widget.log.value


def test_the_fused_tiles_of_one_file_lie_in_place(viewer, dock, press, tmp_path):
    planes = two_halves((48, 112))
    tiles = np.stack([planes[..., 48:], planes[..., :64]])
    stack = mf.Stack(
        tiles, "MZYX", [1, 1, 2, 2], origin={"X": 596}, tile_offsets=[(0, 0), (0, -48)]
    )
    viewer.open(mf.save(stack, tmp_path / "scan.ome.tif"), plugin="napari-multifocus")
    widget = dock("Fuse z-stack")
    press(widget.fuse_button, widget)

    def check():
        (layer,) = [layer for layer in viewer.layers if layer.visible]
        assert layer.extent.world[:, -1].tolist() == [500, 722]
        assert np.corrcoef(np.ravel(layer.data), mf.fuse(planes).image.ravel())[0, 1] > 0.99
        return layer

    mosaic = check()
    assert viewer.scene.camera.center[-1] == 611
    press(widget.showing.after)
    assert [layer.name for layer in viewer.layers if layer.visible] == ["scan fused"]
    viewer.layers["scan decision"].paint((1, 0, 24, 8), 5)
    assert mosaic.data[24, 8] == planes[4, 24, 8] != mf.fuse(planes).image[24, 8]
    viewer.layers["scan decision"].undo()
    press(widget.showing.tiles)
    check()
    viewer.layers["scan fused"].save(str(tmp_path / "out.ome.tif"), plugin="napari-multifocus")
    viewer.layers.clear()
    viewer.open(tmp_path / "out.ome.tif", plugin="napari-multifocus")
    check()
