"""The question of which wells of a dropped plate to open."""

from typing import Any

from napari.components import ViewerModel
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDialog, QDialogButtonBox, QListWidget, QListWidgetItem, QVBoxLayout

from .._model import FusionError
from .._model.errors import collected_warnings
from ..viewer._plugin.reader import MOST_LAYERS, Plate
from ..viewer._results.canvas import Canvas
from ..viewer._results.layer_list import place
from .common.controls import Text


class WellsDialog(QDialog):
    """It does not block, so a script that opens a plate is not kept waiting."""

    def __init__(self, viewer: ViewerModel, plate: Plate) -> None:
        super().__init__(viewer.window._qt_window)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._viewer, self._plate = viewer, plate
        self._each = max([1, *plate.opened.values()])
        wells = plate.wells
        by_well = None not in wells and all(self._fits(len(own)) for own in wells.values())
        names = enumerate(plate.names)
        self._scenes = wells if by_well else {name: [number] for number, name in names}
        kind = "wells" if by_well else "fields"
        self.setWindowTitle(f"Open {kind}")
        self.choices, self.notice = QListWidget(), Text()
        self.choices.setSelectionMode(QListWidget.SelectionMode.MultiSelection)
        self.choices.setFlow(QListWidget.Flow.LeftToRight)
        self.choices.setWrapping(True)
        self.choices.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.choices.setSpacing(3)
        for name, numbers in self._scenes.items():
            item = QListWidgetItem(name, self.choices)
            if set(numbers) <= plate.opened.keys():
                item.setFlags(Qt.ItemFlag.NoItemFlags)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        self.open_button: Any = buttons.addButton("Open", QDialogButtonBox.ButtonRole.AcceptRole)
        question = Text(
            f"{plate.place.name} has {len(self._scenes)} {kind}, and the first is open. "
            "Which others do you want to look at?"
        )
        layout = QVBoxLayout(self)
        for part in (question.native, self.choices, self.notice.native, buttons):
            layout.addWidget(part)
        buttons.accepted.connect(self._open)
        buttons.rejected.connect(self.close)
        self.choices.itemSelectionChanged.connect(self._count)
        self._count()
        self.resize(520, 380)

    def _fits(self, fields: int) -> bool:
        return fields == 1 or fields * self._each <= MOST_LAYERS

    def _chosen(self) -> list[int]:
        numbers = {n for item in self.choices.selectedItems() for n in self._scenes[item.text()]}
        return sorted(numbers - self._plate.opened.keys())

    def _count(self) -> None:
        fields = len(self._chosen())
        self.open_button.setEnabled(bool(fields) and self._fits(fields))
        said = f"That makes {fields * self._each} layers"
        if self._fits(fields):
            self.notice.report(f"{said}." * bool(fields))
        else:
            self.notice.report(f"{said}. Choose fewer, for at most {MOST_LAYERS}.", "warning")

    def _open(self) -> None:
        with collected_warnings() as said:
            try:
                made = self._plate.layers(self._chosen())
                added = [(place(self._viewer, each), each[1]["visible"]) for each in made]
                on_show = [layer for layer, on in added if on]
                Canvas.of(self._viewer).show_stack(on_show)
                self._viewer.layers.selection.active = on_show[0]
            except FusionError as error:
                said.append(str(error))
        if said:
            self.notice.report(" ".join(said), "warning")
        else:
            self.close()
