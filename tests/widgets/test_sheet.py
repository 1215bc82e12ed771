"""Checking a sheet in cross-section, correcting it by pointing, and measuring on it."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import QPoint, Qt

import napari_multifocus as mf
from small_scenes import two_sheets

STACK, _, HEIGHT = two_sheets()


@pytest.fixture
def widget(viewer, dock, press):
    viewer.add_image(STACK, name="disc", scale=(2, 0.5, 0.5), translate=(4, 10, 0), units="µm")
    widget = dock("Fuse z-stack")
    widget.form.pick("surface")
    press(widget.fuse_button, widget)
    yield widget
    viewer.dims.order = range(viewer.dims.ndim)


def shift(viewer):
    return round(float(np.median(viewer.layers["disc height (µm)"].data / 2 - HEIGHT)))


def test_the_cross_section_follows_the_line_and_shows_the_band(viewer, widget, until, qtbot):
    tools, height = widget.sheet, widget.native.window().height()
    widget.fold.header.native.click()
    tools.fold.header.native.click()
    until(lambda: tools.view.section is not None)
    assert_array_equal(tools.view.section.pixels, STACK[:, 80, 6:194])
    assert -3 < tools.view.band[0] == -tools.view.band[1] < -1.5
    tools.handles.data = tools.handles.data + np.array([[0, 0], [-60, 0], [0, 0]])
    until(lambda: tools.view.section.places[0, 0] == 20)
    assert_allclose(tools.view.section.height, HEIGHT[20, 6:194], atol=0.5)
    assert widget.native.window().height() == height
    tools.fold.set_open(False)
    assert len(viewer.layers) == 5


@pytest.mark.parametrize("where", ["a plane", "a side view", "the cross-section"])
def test_a_click_moves_the_sheet_and_is_saved(viewer, widget, press, until, qtbot, tmp_path, where):
    tools = widget.sheet
    press(tools.point_button)
    assert (viewer.layers["disc"].visible, viewer.layers["disc fused"].visible) == (True, False)
    if where == "the cross-section":
        until(lambda: tools.view.section is not None)
        place = QPoint(tools.view.width() // 2, round(6.5 / 24 * tools.view.height()))
        qtbot.mouseClick(tools.view, Qt.MouseButton.LeftButton, pos=place)
    else:
        viewer.dims.order = (1, 0, 2) if where == "a side view" else (0, 1, 2)
        assert (viewer.layers.selection.active, tools.points.mode) == (tools.points, "add")
        tools.points.add(tools.points.world_to_data((16, 50, 50)))
    until(lambda: shift(viewer) == -7 and not widget.busy)
    assert viewer.layers["the sheet"].data[6, 80, 100] == 1
    assert viewer.layers.selection.active is tools.points
    widget.more.save_settings(tmp_path / "a.json")
    assert_allclose(mf.read_settings(tmp_path / "a.json")["through"], [[6, 80, 100]], 0.01, 0.3)

    press(tools.clear_button, widget)
    press(tools.point_button)
    viewer.dims.order = (0, 1, 2)
    assert (shift(viewer), viewer.layers["disc fused"].visible) == (0, True)
    widget.more.load_settings(tmp_path / "a.json")
    press(widget.fuse_button, widget)
    assert shift(viewer) == -7


def test_a_point_outside_is_taken_back_and_points_stay_with_their_stack(
    viewer, widget, press, until
):
    press(widget.sheet.point_button)
    widget.sheet.points.add((6, 300, 100))
    until(lambda: "outside the stack" in widget.notice.value)
    assert (len(widget.sheet.points.data), widget.form.arguments["through"]) == (0, [])
    widget.form.options["through"].value = "6, 80, 100"
    viewer.add_image(STACK.copy(), name="other", units="µm")
    assert "through" not in widget.form.arguments
    assert "points on the sheet" not in viewer.layers


def test_flattening_and_areas(viewer, widget, dock, press, until, tmp_path):
    tools, result = (
        widget.flatten,
        mf.fuse(mf.Stack(STACK, "ZYX", (2, 0.5, 0.5), ["µm"] * 3), "surface"),
    )
    press(tools.flatten_button, widget)
    assert_array_equal(
        viewer.layers["disc flattened"].data, mf.flatten(STACK, result, range(-3, 4)).data
    )
    own = viewer.add_image(np.full(HEIGHT.shape, 5), units="µm")
    widget.stack.layer.value = viewer.layers["disc"]
    until(lambda: own in tools.height.choices)
    tools.height.value = own
    press(tools.flatten_button, widget)
    assert_array_equal(viewer.layers[-1].data, STACK[2:9])

    widget.stack.layer.value = viewer.layers["disc"]
    press(tools.area_button, widget)
    assert_array_equal(viewer.layers["disc true area (µm²)"].data, mf.surface_area(result))
    cells = np.zeros(HEIGHT.shape, int)
    cells[:20, :30] = 7
    viewer.add_labels(cells, units="µm")
    until(lambda: tools.cells.value)
    tools.save_areas(tmp_path / "a.csv")
    until(lambda: not widget.busy)
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines())
    assert (row["label"], float(row["area from above (µm²)"])) == ("7", 150)
    assert float(row["true area (µm²)"]) == pytest.approx(mf.surface_area(result)[:20, :30].sum())
