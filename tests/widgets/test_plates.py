import instrument_exports as exports
from napari_multifocus._widgets.wells import WellsDialog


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
