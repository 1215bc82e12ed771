"""The Fuse widget's part for checking a sheet in cross-section, and correcting it by pointing."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Layer

from ..._engine.settings import method_of
from ..._engine.sheets import check_fits
from ..._figures.composite import in_colour
from ..._model import FusionError
from ..._model.planes import plane_range
from ..._surface.section import Section, cross_section
from ...methods import SheetOptions
from ...viewer._results import sheet_layers
from ...viewer._results.canvas import TemporaryView
from ...viewer._results.figures import display_of
from ...viewer._results.fusion_layers import FusionLayers, LayerData, fusion_layers_of
from ...viewer._results.layer_list import place
from ...viewer._stacks.source import Source
from ...viewer._stacks.viewport import is_from_top, sliders
from ..common.choosers import StackChooser
from ..common.controls import Fold, beside, button, column, show, tip
from ..common.panel import Panel
from ..common.settings_rows import ChannelRow, MethodRows
from .section import SectionView

_START, _STOP = "Point at the sheet", "Stop pointing"
_SETTLE_MS = 30


class SheetTools:
    """`solve` is to fuse again, with the evidence that the last run has kept."""

    def __init__(
        self, panel: Panel, chooser: StackChooser, method: MethodRows, solve: Callable[[], None]
    ) -> None:
        self._panel, self._viewer = panel, panel.viewer
        self._chooser, self._method, self._solve = chooser, method, solve
        self.line: Any = None
        self.handles: Any = None
        self._ends = np.empty(0)
        self.points: Any = None
        self._overlay: Layer | None = None
        self._temporary_view: TemporaryView | None = None
        self._source: Source | None = None
        self.view = SectionView()
        self.view.setToolTip(
            tip(
                "A cut through the stack along the blue line. Drag its squares to move it. "
                "The sheet is "
                "yellow, and dotted where it was guessed. Pixels are taken from between the thin "
                "lines. While pointing, you can click here too."
            )
        )
        self.channel = ChannelRow("Show", "The channel that the cross-section shows.")
        self.point_button = button(
            _START,
            self._start_or_stop,
            "Then click on the sheet that you want: in any plane, in a view from the side, "
            "or in the cross-section.",
        )
        self.clear_button = button("Clear points", lambda: self._set_points([]))
        content = column(self.channel.box, beside(self.point_button, self.clear_button))
        content.native.layout().insertWidget(0, self.view)
        self.fold = Fold("Check and correct the sheet", content)
        self.task, self._timer = panel.new_task(), panel.new_timer(_SETTLE_MS, self._cut)
        self.fold.header.native.toggled.connect(self._folded)
        self.view.clicked.connect(self._clicked)
        self.channel.changed.connect(self.refresh)
        method.changed.connect(self._method_changed)
        chooser.changed.connect(self._stack_changed)
        panel.listen(self._viewer.dims.events.point, self._slider_moved)
        panel.listen(self._viewer.dims.events.order, self._rolled)
        panel.listen(self._viewer.layers.events.removed, self._layer_removed)
        self._position: dict[str, int] = {}
        self._stack_changed()

    def refresh(self) -> None:
        """Catch up with a new result, which `show` has also brought to the front."""
        shown = self._shown()
        show(self.fold, shown is not None and "through" in self._method.options)
        if shown is None:
            self.close()
        elif self.points is not None:
            self._show_sheet(shown)
        self._timer.start()

    def close(self) -> None:
        self.fold.set_open(False)

    def start_pointing(self) -> None:
        source, shown = self._source, self._shown()
        if source is None or shown is None or self.points is not None:
            return
        self._panel.tidy_other_panels()
        self.fold.set_open(True)
        # The planes must be seen to be clicked on, so the result makes way for them.
        on_show = [*source.layers, *(x for x in (self.line, self.handles) if x.visible)]
        temporary_view = TemporaryView(
            self._stopped_pointing, self._panel.later, source.layers, lasting=True
        )
        self._temporary_view = self._panel.canvas.lend(temporary_view, on_show)
        self.points = self._add(sheet_layers.points_data(source.layout, self._through()))
        temporary_view.own.append(self.points)
        self.points.events.data.connect(self._points_edited)
        self._show_sheet(shown)
        self.point_button.text = _STOP
        # With one layer for each plane there is no slider to say which plane a click is in.
        if source.layers[0].ndim == len(source.layout.dims):
            self.points.mode = "add"
        self._panel.notice.report("Go to where the sheet that you want is sharp, and click on it.")

    def stop_pointing(self) -> None:
        if self._temporary_view is not None:
            self._panel.canvas.give_back(self._temporary_view)

    def _stopped_pointing(self) -> None:
        self._temporary_view = self.points = self._overlay = None
        self.point_button.text = _START
        self._rolled()
        if self.handles is not None and self.handles in self._viewer.layers:
            self._viewer.layers.selection.active = self.handles

    def _start_or_stop(self) -> None:
        with self._panel.reporting_errors():
            self.start_pointing() if self.points is None else self.stop_pointing()

    def _shown(self) -> FusionLayers | None:
        """The chosen stack's result, if that has a sheet."""
        shown = fusion_layers_of(self._viewer.layers, self._source.layers) if self._source else None
        method = method_of(shown.result) if shown and not shown.is_stitched else None
        return shown if method and method.sheet else None

    def _add(self, made: LayerData, old: Layer | None = None) -> Layer:
        layer = place(self._viewer, made, old)
        self._panel.canvas.set_visible([layer], True)
        return layer

    def _show_sheet(self, shown: FusionLayers) -> None:
        if self._temporary_view is not None and isinstance(shown.result.height, np.ndarray):
            made = sheet_layers.overlay_data(shown.result, shown.layout, self.channel.choice.value)
            self._overlay = self._add(made, self._overlay)
            self._temporary_view.own = [self.points, self._overlay]
        self._viewer.layers.selection.active = self.points

    def _through(self) -> list[list[float]]:
        return list(self._method.setting["through"])

    def _set_points(self, points: list[list[float]]) -> None:
        """A point that does not fit is reported, and taken back."""
        assert self._source is not None
        with self._panel.reporting_errors():
            stack = self._source.stack
            try:
                check_fits(SheetOptions(through=points), stack, plane_range(None, stack.sizes["Z"]))
            except FusionError:
                self._draw_points()
                raise
            self._method.options["through"].set(points)
            self._solve()

    def _draw_points(self) -> None:
        if self.points is not None and self._source is not None:
            with self.points.events.data.blocker(self._points_edited):
                self.points.data = sheet_layers.as_coordinates(self._source.layout, self._through())

    def _points_edited(self, event: Any) -> None:
        if self._source is not None and event.action in ("added", "removed", "changed"):
            points = sheet_layers.as_points(self._source.layout, self.points.data)
            self._panel.later(lambda: self._set_points(points))  # napari has not finished the click

    def _clicked(self, *point: float) -> None:
        if self.points is not None:
            frame = [self._position["T"]] if "T" in self._position else []
            self._set_points([*self._through(), [*frame, *point]])

    def _method_changed(self) -> None:
        if "through" not in self._method.options:
            self.close()
        else:
            with self._panel.reporting_errors():
                self._draw_points()
        self.refresh()

    def _stack_changed(self) -> None:
        self.close()
        before, self._source = self._source, self._chooser.source_if_any()
        if before is not None and (self._source is None or self._source.layers != before.layers):
            self._method.forget_points()
        self.channel.fit(self._source)
        self.refresh()

    def _folded(self, is_open: bool) -> None:
        if is_open and self._source is not None:
            self.handles = self._add(sheet_layers.handles_data(self._source.layout))
            self._ends = self.handles.data.copy()
            self.line = self._add(sheet_layers.line_data(self._source.layout, self._ends))
            self._viewer.layers.selection.active, self.handles.mode = self.handles, "select"
            self.handles.events.set_data.connect(self._handles_moved)
            self._rolled()
            self._timer.start()
        else:
            self.stop_pointing()
            layers, self.line, self.handles = [self.line, self.handles], None, None
            self._remove(layers)

    def _handles_moved(self) -> None:
        if self._source is not None and not np.array_equal(self.handles.data, self._ends):
            self._ends = sheet_layers.dragged(self._ends, self.handles.data)
            self.handles.data = self._ends.copy()
            self.line.data = sheet_layers.line_data(self._source.layout, self._ends)[0]
            self._timer.start()

    def _remove(self, layers: list[Layer | None]) -> None:
        for layer in layers:
            if layer is not None and layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def _layer_removed(self, event: Any) -> None:
        if event.value in (self.line, self.handles):
            self._panel.later(self.close)
        elif self._shown() is None:
            self._panel.later(self.refresh)

    def _place_on_view(self) -> dict[str, int]:
        assert self._source is not None
        standing = sliders(self._viewer, self._source.layers[0], self._source.layout)
        return {a: at for a, at in standing.items() if a != "Z"} | {"C": self.channel.choice.value}

    def _slider_moved(self) -> None:
        if self.line is not None and self._place_on_view() != self._position:
            self._timer.start()

    def _rolled(self) -> None:
        """The line has no place in a view from the side."""
        if self.line is not None and self._source is not None:
            from_top = is_from_top(self._viewer, self._source.layout)
            self._panel.canvas.set_visible([self.line, self.handles], from_top)

    def _cut(self) -> None:
        source, shown = self._source, self._shown()
        if self.line is None or source is None or shown is None:
            return
        line, position = sheet_layers.line_of(self._ends, source.layout), self._place_on_view()
        result, self._position = shown.result, position
        look = display_of(source.layer_of(position["C"] if source.splits_channels else None))

        def done(section: Section, _: list[str]) -> None:
            self.view.set(section, in_colour(section.pixels, look), shown.band(position))

        def failed(why: str) -> None:
            self.view.clear()
            self._panel.notice.report(why, "warning")

        self.task.start(lambda _: cross_section(source.stack, result, line, position), done, failed)
