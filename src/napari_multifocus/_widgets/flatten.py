"""The Relief widget's part for a sheet: the stack flattened onto it, and its true area."""

from pathlib import Path

from magicgui.widgets import Label, SpinBox
from napari.layers import Image, Labels

from .._io.write.atomic import replacing
from .._model import FusionError
from .._model.tables import write_csv
from .._surface.area import label_areas, surface_area
from .._surface.flatten import flatten_lazily
from ..viewer._results.figures import area_data, labels_on
from ..viewer._results.fusion_layers import PASSING, LayerData, tag_of
from ..viewer._results.layer_list import place
from ..viewer._results.new_stack import stack_data
from ..viewer._stacks.source import Source
from .common.controls import Choice, Fold, ask_to_save, button, column, row
from .common.panel import Panel
from .common.result_chooser import ResultChooser
from .common.tasks import Report
from .fuse.widget import FuseWidget

_OF_THE_RESULT = "That of the result"


class FlattenTools:
    def __init__(self, panel: Panel, result: ResultChooser) -> None:
        self._panel, self._viewer, self._result = panel, panel.viewer, result
        self.height, self.cells = Choice(), Choice()
        self.first, self.last = (SpinBox(value=at, min=-999, max=999) for at in (-3, 3))
        self.flatten_button = button("Add the flattened stack", self.flatten)
        self.area_button = button(
            "Add each pixel's true area",
            self.add_area,
            "A layer in the square of the stack's unit.",
        )
        self.table_button = button("Save the cells' true areas…", self._ask_and_save)
        content = column(
            row(
                "Height",
                self.height,
                help="Or a layer with your own map, in planes counted from 0.",
            ),
            row(
                "Planes",
                self.first,
                Label(value="to"),
                self.last,
                help="From the sheet, positive along Z.",
            ),
            self.flatten_button,
            self.area_button,
            row("Cells", self.cells, help="A labels layer with the cells of the fused image."),
            self.table_button,
        )
        self.fold = Fold("Flatten the stack, and measure areas", content)
        events = self._viewer.layers.events
        for emitter in (events.inserted, events.removed, events.renamed):
            panel.listen(emitter, self._offer)
        self._offer()

    def flatten(self) -> None:
        def work(report: Report) -> list[LayerData]:
            report.stage("Flattening…")
            return stack_data(source, flat, "flattened", report)

        def done(made: list[LayerData]) -> str:
            self._panel.tidy_up()
            self._panel.canvas.show_stack([place(self._viewer, data) for data in made])
            return f"Plane 0 of the flattened stack lies {first} planes from the sheet."

        with self._panel.reporting_errors():
            self._panel.tidy_other_panels()
            source, own = self._source(), self.height.value
            height = self._result.tag().shown.current() if own == _OF_THE_RESULT else own.data
            first, last = sorted((self.first.value, self.last.value))
            flat = flatten_lazily(source.stack, height, range(first, last + 1))
            self._panel.run(work, done, source.layers)

    def add_area(self) -> None:
        def done(made: LayerData) -> str:
            self._panel.canvas.flip(tag.shown, to_result=True)
            self._panel.canvas.show([place(self._viewer, made)])
            return "Summed over a cell, this layer gives the cell's area."

        with self._panel.reporting_errors():
            tag = self._result.tag()
            result = tag.shown.current()
            self._panel.run(lambda _: area_data(tag, surface_area(result)), done)

    def save_areas(self, path: Path) -> None:
        def work(_: Report) -> int:
            rows = label_areas(result, labels, tag.channel)
            with replacing(path, result.sources, overwrite=True) as new:
                write_csv(rows, new)
            return len(rows)

        with self._panel.reporting_errors():
            tag = self._result.tag()
            if self.cells.value is None:
                raise FusionError(
                    "There is no labels layer of cells. Segment the fused image first."
                )
            result, labels = tag.shown.current(), labels_on(tag, self.cells.value)
            self._panel.run(work, lambda count: f"Saved the areas of {count} cells as {path.name}.")

    def _source(self) -> Source:
        """The result's stack; or, for the user's own map and no result, the Fuse widget's."""
        fuse = FuseWidget.found_in(self._viewer)
        if self._result.is_empty and self.height.value != _OF_THE_RESULT and fuse is not None:
            return fuse.stack.source()
        if (source := self._result.tag().shown.source()) is None:
            raise FusionError("Flattening needs the stack to be open, and fused without stitching.")
        return source

    def _offer(self) -> None:
        layers = [x for x in self._viewer.layers if not tag_of(x) and PASSING not in x.metadata]
        maps = [(x.name, x) for x in layers if isinstance(x, Image) and x.ndim == 2 and not x.rgb]
        self.height.offer([(_OF_THE_RESULT, _OF_THE_RESULT), *maps], self.height.value)
        self.cells.offer([(x.name, x) for x in layers if isinstance(x, Labels)], self.cells.value)

    def _ask_and_save(self) -> None:
        if path := ask_to_save(self._panel, "Save the areas", "areas.csv", "CSV (*.csv)"):
            self.save_areas(path)
