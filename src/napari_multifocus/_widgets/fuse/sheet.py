"""The Fuse widget's part for checking a sheet in cross-section, and correcting it by pointing."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Layer

from ..._engine.settings import method_of
from ..._engine.sheets import check_fits
from ..._figures.composite import in_colour
from ..._model.planes import plane_range
from ..._surface.section import Section, cross_section
from ...methods import SheetOptions
from ...viewer._results import sheet_layers
from ...viewer._results.figures import display_of
from ...viewer._results.fusion_layers import FusionLayers, LayerData, fusion_layers_of
from ...viewer._results.layer_list import place
from ...viewer._stacks.viewport import is_from_top, sliders
from ..common.choosers import StackChooser
from ..common.controls import Choice, Fold, beside, column, show, tip
from ..common.panel import Panel
from .form import Form
from .section import SectionView

_START, _STOP = "Point at the sheet", "Stop pointing"


class SheetTools:
    """`solve` is to fuse again, with the evidence that the last run has kept."""

    def __init__(
        self,
        panel: Panel,
        chooser: StackChooser,
        form: Form,
        channel: Choice,
        solve: Callable[[], None],
    ) -> None:
        self._panel, self._viewer, self._chooser = panel, panel.viewer, chooser
        self._form, self._channel, self._solve = form, channel, solve
        self.line: Any = None
        self.handles: Any = None
        self.points: Any = None
        self._ends = np.empty(0)
        self._drawn: Any = None  # what the cross-section and the sheet over the planes are of
        self.view = SectionView()
        self.view.setToolTip(
            tip(
                "A cut through the stack along the blue line. Drag its squares to move it. The "
                "sheet is yellow, and dotted where it was guessed. Pixels are taken from between "
                "the thin lines. While pointing, you can click here too."
            )
        )
        help = "Then click on the sheet: in a plane, from the side, or in the cross-section."
        self.point_button = panel.button(_START, self._start_or_stop, help)
        self.clear_button = panel.button("Clear points", lambda: self._set_points([]))
        buttons = column(beside(self.point_button, self.clear_button))
        self.fold = Fold("Check and correct the sheet", buttons, self.view)
        self.task, self._timer = panel.new_task(), panel.new_timer(30, self.update)
        self.fold.toggled.connect(self._folded)
        self.view.clicked.connect(self._clicked)
        chooser.changed.connect(lambda: self.fold.set_open(False))
        for emitter in (self._viewer.dims.events.point, self._viewer.dims.events.order):
            panel.listen(emitter, self._update_soon)
        channel.changed.connect(self._update_soon)

    def update(self) -> None:
        shown, layers = self._shown(), self._viewer.layers
        show(self.fold, is_of_use := shown is not None and "through" in self._form.options)
        if not (shown and is_of_use and self.line in layers and self.handles in layers):
            self.fold.set_open(False)
            return
        source, channel, canvas = self._chooser.source(), self._channel.value, self._panel.canvas
        if self.points is not None or not canvas.lent:  # the line has no place in another view
            canvas.set_visible([self.line, self.handles], is_from_top(self._viewer, source.layout))
        at = sliders(self._viewer, source.layers[0], source.layout) | {"C": channel}
        at.pop("Z", None)
        line, result = sheet_layers.line_of(self._ends, source.layout), shown.result
        if self._drawn == (drawn := (at, shown, line.tolist(), self.points)):
            return
        self._drawn, look = drawn, display_of(source.layer_of(channel * source.splits_channels))
        if self.points is not None and canvas.lent:
            self._draw_points()
            if isinstance(result.height, np.ndarray):
                made = sheet_layers.overlay_data(result, shown.layout, channel)
                canvas.lent.own = [self.points, self._add(made, *canvas.lent.own[1:])]
            layers.selection.active = self.points

        def done(section: Section, _: list[str]) -> None:
            self.view.set(section, in_colour(section.pixels, look), shown.band(at))

        def failed(why: str) -> None:
            self.view.set(None, np.zeros((1, 1, 3), np.uint8), (0, 0))
            self._panel.notice.report(why, "warning")

        self.task.start(lambda _: cross_section(source.stack, result, line, at), done, failed)

    def _update_soon(self) -> None:
        if self.line is not None:
            self._timer.start()

    def _start_or_stop(self) -> None:
        if self.points is not None:
            self._panel.canvas.give_back()
            return
        source = self._chooser.source()
        self.fold.set_open(True)
        # The planes must be seen to be clicked on, so the result makes way for them.
        on_show = [*source.layers, self.line, self.handles]
        view = self._panel.borrow(self._stopped, on_show, needs=source.layers, lasting=True)
        view.own = [self._add(sheet_layers.points_data(source.layout, self._through()))]
        self.points, self.point_button.text = view.own[0], _STOP
        self.points.events.data.connect(self._points_edited)
        self.update()
        # With one layer for each plane there is no slider to say which plane a click is in.
        if source.layers[0].ndim == len(source.layout.dims):
            self.points.mode = "add"
        self._panel.notice.report("Go to where the sheet that you want is sharp, and click on it.")

    def _stopped(self) -> None:
        self.points, self.point_button.text = None, _START
        if self.handles in self._viewer.layers:
            self._viewer.layers.selection.active = self.handles

    def _shown(self) -> FusionLayers | None:
        """The chosen stack's result, if that has a sheet."""
        shown = (
            fusion_layers_of(self._viewer.layers, group) if (group := self._chooser.group) else None
        )
        method = method_of(shown.fused) if shown and not shown.is_stitched else None
        return shown if method and method.sheet else None

    def _add(self, made: LayerData, old: Layer | None = None) -> Layer:
        layer = place(self._viewer, made, old)
        self._panel.canvas.set_visible([layer], True)
        return layer

    def _through(self) -> list[list[float]]:
        return list(self._form.arguments["through"])

    def _set_points(self, points: list[list[float]]) -> None:
        """A point that does not fit is reported, and taken back."""
        stack = self._chooser.source().stack
        try:
            check_fits(SheetOptions(through=points), stack, plane_range(None, stack.sizes["Z"]))
            self._form.options["through"].set(points)
        finally:
            self._draw_points()
        self._solve()

    def _draw_points(self) -> None:
        if self.points is not None:
            with self.points.events.data.blocker(self._points_edited):
                self.points.data = sheet_layers.as_coordinates(
                    self._chooser.source().layout, self._through()
                )

    def _points_edited(self, event: Any) -> None:
        if event.action in ("added", "removed", "changed"):
            points = sheet_layers.as_points(self._chooser.source().layout, self.points.data)
            self._panel.later(lambda: self._set_points(points))  # napari has not finished the click

    def _clicked(self, *point: float) -> None:
        if self.points is not None:
            frame = [at for letter, at in self._drawn[0].items() if letter == "T"]
            self._panel.attempt(self._set_points, [*self._through(), [*frame, *point]])

    def _folded(self, is_open: bool) -> None:
        if is_open:
            layout = self._chooser.source().layout
            self._panel.canvas.give_back()
            self.handles = self._add(sheet_layers.handles_data(layout))
            self._ends = self.handles.data.copy()
            self.line = self._add(sheet_layers.line_data(layout, self._ends))
            self._viewer.layers.selection.active, self.handles.mode = self.handles, "select"
            self.handles.events.set_data.connect(self._handles_moved)
            self._timer.start()
            return
        if self.points is not None:
            self._panel.canvas.give_back()
        own, self.line, self.handles, self._drawn = (self.line, self.handles), None, None, None
        for layer in [x for x in own if x in self._viewer.layers]:
            self._viewer.layers.remove(layer)

    def _handles_moved(self) -> None:
        if self.handles is not None and not np.array_equal(self.handles.data, self._ends):
            self._ends = sheet_layers.dragged(self._ends, self.handles.data)
            self.handles.data = self._ends.copy()
            self.line.data = sheet_layers.line_data(self._chooser.source().layout, self._ends)[0]
            self._timer.start()
