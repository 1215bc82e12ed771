import csv

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QMessageBox

import napari_multifocus as mf
from napari_multifocus.viewer import add_fusion
from support import texture, two_halves

STACK = two_halves()
LEFT = Qt.MouseButton.LeftButton


def test_the_more_menu_opens_each_widget_as_a_tab(viewer, dock, qtbot):
    fuse = dock("Fuse z-stack")
    window, menu = fuse.native.window(), fuse.more.button.native.menu()
    height = window.height()
    menu.aboutToShow.emit()
    for action in menu.actions()[-3:]:
        action.trigger()
        qtbot.wait(30)
    tabs = window.tabifiedDockWidgets(fuse.native.parent())
    assert [tab.windowTitle() for tab in tabs] == ["Compare", "Retouch", "Batch"]
    assert window.height() == height


def test_compare_shows_tables_sorts_exports_and_hands_over(
    viewer, dock, press, until, qtbot, tmp_path
):
    truth = viewer.add_image(np.rint(texture()).astype(np.uint16), name="truth")
    source = viewer.add_image(STACK, name="=1+1")
    widget = dock("Compare methods")
    for index, name in enumerate(mf.methods.METHODS):
        item = widget.methods.item(index)
        wanted = name in ("sharpest-plane", "max", "mean")
        item.setCheckState(Qt.CheckState.Checked if wanted else Qt.CheckState.Unchecked)
    widget.reference.value, widget.scope.value = truth, "whole"
    press(widget.compare_button, widget)
    assert [x.name for x in viewer.layers if x.visible] == [
        "Recorded pixels (sharpest-plane)",
        "Maximum",
        "Average (mean)",
    ]
    qtbot.wait(100)
    cell = np.array(viewer.canvas.viewbox_size(viewer.layers)) / viewer.scene.camera.zoom
    assert 1 <= min(cell / (48, 64)) < 1.1
    assert viewer.canvas.grid.enabled
    assert_array_equal(viewer.layers["Maximum"].data, STACK.max(0))

    table = widget.table
    assert table.horizontalHeaderItem(2).text() == "PSNR"
    table.sortByColumn(2, Qt.SortOrder.AscendingOrder)
    psnr = [float(table.item(row, 2).text()) for row in range(3)]
    assert psnr == sorted(psnr)
    assert table.item(2, 0).text() == "Recorded pixels (sharpest-plane)"
    widget.export(tmp_path / "t.csv")
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert float(rows[1]["psnr"]) == pytest.approx(mf.metrics.psnr(truth.data, STACK.max(0)))
    assert rows[1]["stack"] == "'=1+1"

    table.selectRow(2)
    press(widget.use_button)
    until(lambda: "(sharpest-plane). Not saved" in dock("Fuse z-stack").account.state.value)
    assert [layer.name for layer in viewer.layers if layer.visible] == [f"{source.name} fused"]
    assert not viewer.canvas.grid.enabled


def test_compare_takes_the_region_on_screen_and_refuses_a_wrong_reference(viewer, dock, press):
    odd = viewer.add_image(STACK[0, :40], name="odd")
    viewer.add_image(np.stack([STACK] * 2), channel_axis=0)
    widget = dock("Compare methods")
    viewer.scene.camera.zoom *= 3
    widget.reference.value = odd
    press(widget.compare_button, widget)
    assert "reference has the shape" in widget.notice.value
    widget.reference.value = "None"
    press(widget.compare_button, widget)
    assert widget.canvas.lent, widget.notice.value
    assert len(widget.canvas.lent.own) == 2 * len(widget.rows)
    assert viewer.canvas.grid.stride == 2
    assert widget.rows[0].fusion.image.shape[-1] < 32


def test_the_focus_profile_plots_suggests_and_warns(viewer, dock, press, qtbot):
    source = viewer.add_image(two_halves(planes=12, sharp=(6, 11)), scale=(2, 1, 1), units="um")
    fuse = dock("Fuse z-stack")
    press((widget := fuse.profile).fold.header, fuse)
    assert "50% in the last" in fuse.notice.value
    viewer.cursor.position = (0, 20, 5)
    assert widget.plot.local.argmax() == widget.plot.chosen == 6
    assert "plane 6 (12 µm)" in widget.reading.value
    height = add_fusion(viewer, source)[2]
    viewer.cursor.position = (0, 21, 5)
    assert widget.plot.chosen == pytest.approx(height.data[21, 5] / 2)
    assert not widget.plot.grab().isNull()
    qtbot.mouseClick(widget.plot, LEFT, pos=QPoint(round(widget.plot.x_of(9)), 80))
    assert viewer.dims.current_step[0] == widget.plot.plane == 9
    press(widget.use_button)
    assert fuse.settings().planes == "5:"


def test_retouching_with_the_mouse_from_the_plane_on_view(viewer, dock, press, qtbot, monkeypatch):
    source = viewer.add_image(STACK)
    fuse, widget = dock("Fuse z-stack"), dock("Retouch")
    press(widget.paint_button)
    assert "Fuse a stack first" in widget.notice.value
    press(fuse.fuse_button, fuse)
    fused = viewer.layers[1]
    before = fused.data.copy()
    press(widget.paint_button)
    viewer.dims.current_step = (4, 0, 0)
    grid = viewer.canvas.grid
    cells = [grid.position(viewer.layers.index(x), viewer.layers) for x in (fused, source)]
    assert cells == [(0, 0), (0, 1)]
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 24, 16), 8
    qtbot.wait(50)
    canvas = viewer.window._qt_viewer.canvas.native
    start = QPoint(3 * canvas.width() // 4, canvas.height() // 2)  # on the plane's side
    qtbot.mousePress(canvas, LEFT, pos=start)
    for step in range(1, 5):
        qtbot.mouseMove(canvas, start + QPoint(0, 20 * step))
        qtbot.wait(20)
    qtbot.mouseRelease(canvas, LEFT, pos=start + QPoint(0, 80))
    stroke = np.s_[22:37, 13:19]
    assert fused.visible
    assert_array_equal(fused.data[stroke], STACK[4][stroke])
    press(widget.undo_button)
    assert_array_equal(fused.data, before)
    press(widget.redo_button)
    press(fuse.fuse_button, fuse)
    assert "retouching is kept" in fuse.notice.value
    assert_array_equal(fused.data[stroke], STACK[4][stroke])
    press(widget.paint_button)
    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.Yes)
    press(widget.discard_button)
    assert_array_equal(fused.data, before)


def test_relief_and_the_depth_coloured_picture(viewer, dock, press, until):
    source = viewer.add_image(
        np.stack([STACK] * 2), scale=(1, 2, 0.5, 0.5), units=["s"] + ["um"] * 3
    )
    add_fusion(viewer, source, axes="TZYX")
    widget = dock("Fuse z-stack")
    press(widget.showing.buttons["3-D"], widget)
    (surface,) = [layer for layer in viewer.layers if layer.visible]
    assert (viewer.dims.ndisplay, surface.texture.shape) == (3, (48, 64, 3))
    assert surface.units == source.units[1:]
    low, high = surface.extent.world
    assert (low[0], high[0], high[2]) == pytest.approx((2, 6, 31.5), abs=0.6)
    press(widget.showing.buttons["Height"], widget)
    (picture,) = [layer for layer in viewer.layers if layer.visible]
    assert (viewer.dims.ndisplay, picture.rgb) == (2, True)
    left, right = (picture.data_to_world((-0.5, x - 0.5)) for x in (0, picture.data.shape[1]))
    assert (*left, right[1]) == pytest.approx((-0.25, -0.25, 31.75))
    height = viewer.layers[3]
    ends = picture.data[-60, [112, 783]] / 255  # of the scale below it
    assert np.allclose(height.colormap.map([0, 1])[:, :3], ends, atol=0.01)
    assert height.contrast_limits == pytest.approx((2, 6), abs=0.6)
    viewer.dims.set_current_step(0, 1)
    until(lambda: picture not in viewer.layers and widget.showing.on_show == "Height")
    assert viewer.dims.current_step[0] == 1


def test_a_batch_shows_its_settings_and_goes_past_a_bad_file(dock, press, until, tmp_path):
    (tmp_path / "in").mkdir()
    for name in ("a", "c"):
        tifffile.imwrite(tmp_path / "in" / f"{name}.tif", STACK)
    (tmp_path / "in" / "b.tif").write_text("not a picture")
    dock("Fuse z-stack").form.pick("min")
    widget = dock("Batch")
    assert widget.settings_line.value.startswith("Chosen for the stack (auto)")
    press(widget.run_button, widget)
    assert "Choose the folder" in widget.notice.value
    widget.method.value = True
    widget.inputs.value, widget.output.value = str(tmp_path / "in"), str(tmp_path / "out")
    press(widget.run_button, widget)
    assert widget.settings_line.value == "Minimum."
    assert widget.notice.value.startswith("2 fused, 0 skipped, 1 failed.")
    assert "Failed: b.tif" in widget.log.value
    assert_array_equal(mf.open_stack(tmp_path / "out" / "c_fused.ome.tif").data, STACK.min(0))
    widget.method.value = False
    until(lambda: "3 would fail" in widget.notice.value)
    assert "tick Replace existing results" in widget.log.value
