"""The Retouch widget: napari's own brush on the decision layer, with less to remember."""

from typing import Any

from magicgui.widgets import CheckBox, Slider, SpinBox
from napari.components import ViewerModel
from napari.layers import Labels, Layer

from .._model import FusionError
from ..viewer._results.fusion_layers import tagged
from ..viewer._stacks.source import Source
from ..viewer._stacks.viewport import plane_on_view
from .choosers import ResultChooser
from .controls import Text, agrees, beside, button, column, main_button, row, tip
from .panel import Panel

_START, _STOP = "Start painting", "Stop painting"
_OVERLAY_OPACITY = 0.45
_WIDEST_BRUSH = 300


class RetouchWidget(Panel):
    """Paint where the fused image should take another plane."""

    title = "Retouch"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._canvas: tuple[Labels, Source, float] | None = None
        """While painting: the decision layer, its stack, and its opacity before."""
        self._flipped: list[Layer] = []
        self.result = ResultChooser(self, "The decision layer to paint on.")
        self.paint_button = main_button(_START, self._start_or_stop)
        self.follow = CheckBox(
            value=True,
            text="Paint from the plane on view",
            tooltip=tip(
                "Move the Z slider until the spot is sharp, then paint over it. The result comes "
                "back as soon as you paint."
            ),
        )
        self.plane, self.brush = SpinBox(max=0), Slider(min=1, max=_WIDEST_BRUSH, value=20)
        self.peek = CheckBox(
            text="Show the stack, not the result",
            tooltip=tip("Look at the plane on view. Untick it to see the fused image again."),
        )
        self.colours = CheckBox(
            text="Colour each pixel by its plane",
            tooltip=tip("Lay the decision map over the picture."),
        )
        self.undo_button = button("Undo", lambda: self._edit("undo"))
        self.redo_button = button("Redo", lambda: self._edit("redo"))
        self.discard_button = button("Discard all…", self._ask_and_discard)
        self.tools = column(
            self.follow,
            row(
                "Plane",
                self.plane,
                help="The plane to paint with, numbered as on the slider. Its label is one more.",
            ),
            row("Brush", self.brush, help="The brush's width, in pixels."),
            self.peek,
            self.colours,
            beside(self.undo_button, self.redo_button, self.discard_button),
        )
        self.tools.enabled = False
        about = Text("Where the fused image is wrong, paint in the plane that is right.")
        self.extend([about, self.result.box, self.paint_button, self.tools, self.notice])
        self.result.changed.connect(self.tidy_up)
        for control in (self.plane, self.brush, self.colours):
            control.changed.connect(self._set_brush)
        self.follow.changed.connect(self._follow_slider)
        self.peek.changed.connect(self._show_stack_or_result)
        self.listen(self.viewer.dims.events.point, self._slider_moved)
        self.listen(self.viewer.layers.events, self._layer_event)

    def start(self) -> None:
        with self.reporting_errors():
            shown, layer = self.result.tag().shown, self.result.layer
            source = shown.source()
            if source is None or not all(each in self.viewer.layers for each in source.layers):
                raise FusionError("Retouching needs the stack. Open it and fuse it, then paint.")
            if shown.painter is None or layer is None:
                raise FusionError(
                    "Only a result in memory can be retouched. Fuse all time points at once, or "
                    "crop the stack until its result fits."
                )
            self.tidy_other_panels()
            self._canvas = layer, source, layer.opacity
            self.plane.max = shown.result.plane_count - 1
            layer.visible = True
            self.viewer.layers.selection.active = layer
            layer.mode = "paint"
            layer.mouse_drag_callbacks.insert(0, self._stroke_begins)
            self.paint_button.text, self.tools.enabled = _STOP, True
            self._follow_slider()
            self._set_brush()
            self.notice.report(
                "Move the Z slider until the spot is sharp, then paint over it. Hold Space to move "
                "the view. napari's eraser brings back what the method chose."
            )

    def tidy_up(self) -> None:
        self.peek.value = False
        if self._canvas is not None:
            (layer, _, opacity), self._canvas = self._canvas, None
            layer.mouse_drag_callbacks.remove(self._stroke_begins)
            layer.mode, layer.opacity, layer.visible = "pan_zoom", opacity, False
        self.paint_button.text, self.tools.enabled = _START, False
        self.notice.report("")

    def discard(self) -> None:
        with self.reporting_errors():
            if painter := self.result.tag().shown.painter:
                painter.discard()

    def _start_or_stop(self) -> None:
        if self._canvas is None:
            self.start()
        else:
            self.tidy_up()

    def _set_brush(self) -> None:
        if self._canvas is not None:
            layer = self._canvas[0]
            label, size = self.plane.value + 1, self.brush.value
            layer.selected_label, layer.brush_size = label, size
            # It has to stay on show to be painted on.
            layer.opacity = _OVERLAY_OPACITY if self.colours.value else 0

    def _follow_slider(self) -> None:
        self.plane.enabled = not self.follow.value
        if self._canvas is not None and self.follow.value:
            self.plane.value = plane_on_view(self.viewer, self._canvas[1])

    def _slider_moved(self) -> None:
        before = self.plane.value
        self._follow_slider()
        if self.plane.value != before:
            self.peek.value = True

    def _stroke_begins(self, layer: Labels, event: Any) -> None:
        if layer.mode not in ("pan_zoom", "transform", "pick"):
            self.peek.value = False

    def _show_stack_or_result(self) -> None:
        for layer in self._flipped:
            layer.visible = not layer.visible
        self._flipped = []
        if self._canvas is not None and self.peek.value:
            source, shown = self._canvas[1], self.result.tag().shown
            own = [x for x, tag in tagged(self.viewer.layers) if tag.shown is shown and x.visible]
            hidden = [] if any(x.visible for x in source.layers) else source.layers
            self._flipped = [x for x in own if not isinstance(x, Labels)] + list(hidden)
            for layer in self._flipped:
                layer.visible = not layer.visible

    def _layer_event(self, event: Any) -> None:
        """Keep up with napari's own controls for the same brush."""
        if self._canvas is None:
            return
        layer, source, _ = self._canvas
        if event.type == "removed" and event.value in source.layers:
            self.tidy_up()
        elif event.type == "selected_label" and 0 < layer.selected_label <= self.plane.max + 1:
            with self.plane.changed.blocked():
                self.plane.value = layer.selected_label - 1
        elif event.type == "brush_size":
            with self.brush.changed.blocked():
                self.brush.value = min(max(round(layer.brush_size), 1), _WIDEST_BRUSH)

    def _edit(self, action: str) -> None:
        if self._canvas is not None:
            self.peek.value = False
            getattr(self._canvas[0], action)()

    def _ask_and_discard(self) -> None:
        if agrees(self, "Discard all the retouching of this result? This cannot be undone."):
            self.discard()
