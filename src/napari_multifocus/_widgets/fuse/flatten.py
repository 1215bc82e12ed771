"""The Fuse widget's new layers from a height: the stack flattened onto it, and its true area."""

from collections.abc import Callable
from pathlib import Path

from magicgui.widgets import Label, SpinBox
from napari.layers import Image, Labels

from ..._io.write.atomic import replacing
from ..._model import FusionError, Stack
from ..._model.tables import write_csv
from ..._surface.area import label_areas, surface_area
from ..._surface.flatten import flatten_lazily
from ...viewer._results.figures import area_data, labels_on
from ...viewer._results.fusion_layers import PASSING, FusionLayers, LayerData, tag_of
from ...viewer._results.layer_list import place
from ...viewer._results.new_stack import stack_data
from ...viewer._stacks.source import Source
from ..common.choosers import StackChooser
from ..common.controls import Choice, Fold, ask_to_save, column, row
from ..common.panel import Panel
from ..common.tasks import Report

_OF_THE_RESULT = "That of the result"


def add_stack(panel: Panel, source: Source, stack: Stack, title: str, told: str) -> None:
    """Compute a stack that was made from the source, and put it on show."""

    def done(made: list[LayerData]) -> str:
        panel.canvas.give_back()
        panel.canvas.show_stack([place(panel.viewer, data) for data in made])
        return told

    panel.run(
        f"Making the {title} stack…",
        lambda report: stack_data(source, stack, title, report),
        done,
        source.layers,
    )


class FlattenTools:
    def __init__(
        self, panel: Panel, chooser: StackChooser, result: Callable[[], FusionLayers]
    ) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._chooser, self._result = chooser, result
        self.height, self.cells = Choice(), Choice()
        self.first, self.last = (SpinBox(value=at, min=-999, max=999) for at in (-3, 3))
        self.flatten_button = panel.button("Add the flattened stack", self.flatten)
        self.area_button = panel.button("Add each pixel's true area", self.add_area)
        content = column(
            row("Cells", self.cells, help="A labels layer with the cells of the fused image."),
            panel.button("Save the cells' true areas…", self._ask_and_save),
            self.area_button,
            row("Height", self.height, help="Or a layer with your own map, in planes from 0."),
            row(
                "Planes", self.first, Label(value="to"), self.last, help="From the sheet, along Z."
            ),
            self.flatten_button,
        )
        self.fold = Fold("Measure areas, and flatten", content)

    def update(self) -> None:
        layers = [x for x in self._viewer.layers if not tag_of(x) and PASSING not in x.metadata]
        maps = [(x.name, x) for x in layers if isinstance(x, Image) and x.ndim == 2 and not x.rgb]
        self.height.offer([(_OF_THE_RESULT, _OF_THE_RESULT), *maps], self.height.value)
        self.cells.offer([(x.name, x) for x in layers if isinstance(x, Labels)], self.cells.value)

    def flatten(self) -> None:
        if (own := self.height.value) != _OF_THE_RESULT:
            source, height = self._chooser.source(), own.data
        elif (fused := self._result().source()) is not None:
            source, height = fused, self._result().current()
        else:
            raise FusionError("Flattening needs the stack to be open, and fused without stitching.")
        first, last = sorted((self.first.value, self.last.value))
        flat = flatten_lazily(source.stack, height, range(first, last + 1))
        add_stack(
            self._panel,
            source,
            flat,
            "flattened",
            f"Its plane 0 lies {first} planes from the sheet.",
        )

    def add_area(self) -> None:
        def done(made: LayerData) -> str:
            self._panel.canvas.flip(shown, to_result=True)
            self._panel.canvas.show([place(self._viewer, made)])
            return "Summed over a cell, this layer gives the cell's area."

        result = (shown := self._result()).current()
        self._panel.run("Measuring…", lambda _: area_data(shown, surface_area(result)), done)

    def save_areas(self, path: Path) -> None:
        def work(_: Report) -> str:
            rows = label_areas(result, labels, shown.channel)
            with replacing(path, result.sources, overwrite=True) as new:
                write_csv(rows, new)
            return f"Saved the areas of {len(rows)} cells as {path.name}."

        shown = self._result()
        result, labels = shown.current(), labels_on(shown, self.cells.value)
        self._panel.run("Measuring…", work, str)

    def _ask_and_save(self) -> None:
        if self.cells.value is None:
            raise FusionError("There is no labels layer of cells. Segment the fused image first.")
        if path := ask_to_save(self._panel, "Save the areas", "areas.csv", "CSV (*.csv)"):
            self.save_areas(path)
