"""The Retouch widget: napari's own brush on the decision layer, beside the plane that it paints."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, Slider, SpinBox
from napari.components import ViewerModel

from .._interactive.patches import Window
from .._model import FusionError
from ..viewer._results.retouch_view import RetouchView
from ..viewer._stacks.candidates import pointed_at, result_in_hand
from .common.controls import Choice, Text, agrees, beside, column, row
from .common.panel import Panel

_START, _STOP = "Start painting", "Stop painting"
_OVERLAY_OPACITY = 0.45
_WIDEST_BRUSH = 300
_REST_MS = 300
_HOW = (
    "The result is on the left, and the plane that you paint with is on the right. Move the Z "
    "slider until the spot is sharp there, then paint over it on either side. Hold Space to move "
    "the view. napari's eraser brings back what the method chose."
)


class RetouchWidget(Panel):
    """Paint where the fused image should take another plane."""

    title = "Retouch"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.retouch_view: RetouchView | None = None
        self.channel = Choice()
        self.paint_button = self.button(_START, self._start_or_stop, main=True)
        self.plane, self.brush = SpinBox(max=0), Slider(min=1, max=_WIDEST_BRUSH, value=20)
        self.colours = CheckBox(text="Colour each pixel by its plane")
        self.undo_button = self.button("Undo", lambda: self._edit("undo"))
        self.redo_button = self.button("Redo", lambda: self._edit("redo"))
        self.discard_button = self.button("Discard all…", self._ask_and_discard)
        self.tools = column(
            row("Plane", self.plane, help="The plane to paint with, numbered as on the slider."),
            row("Brush", self.brush, help="The brush's width, in pixels."),
            self.colours,
            beside(self.undo_button, self.redo_button, self.discard_button),
        )
        self.tools.enabled = False
        about = Text("Where the fused image is wrong, paint in the plane that is right.")
        result = row("Result", self.channel, help="The selected one, and its channel to paint on.")
        self.extend([about, result, self.paint_button, self.tools, self.notice])
        self.loading, self._resting = self.new_task(), self.new_timer(_REST_MS, self._move_window)
        self.channel.changed.connect(self.tidy_up)
        for control in (self.plane, self.brush, self.colours):
            control.changed.connect(self._set_brush)
        camera = self.viewer.scene.camera
        for emitter in (camera.events.center, camera.events.zoom, self.viewer.dims.events.point):
            self.listen(emitter, self._view_moved)
        self.listen(self.viewer.layers.events, self._layer_event)
        self.listen(self.viewer.layers.selection.events.changed, self._offer)
        self._offer()

    def start(self) -> None:
        self.canvas.give_back()
        self._offer()
        if (shown := result_in_hand(self.viewer, pointed_at(self.viewer))) is None:
            raise FusionError("Fuse a stack first, with Plugins > Multifocus > Fuse z-stack.")
        channel = shown.map_channels[self.channel.value or 0]
        self.retouch_view = RetouchView(self.viewer, shown, channel, self._ended, self.later)
        with self.plane.changed.blocked():
            self.plane.max = shown.fused.plane_count - 1
            self.plane.value = self.retouch_view.plane
        self.paint_button.text, self.tools.enabled = _STOP, True
        self.notice.report(_HOW)
        self._set_brush()
        self._move_window()

    def discard(self) -> None:
        if self.retouch_view is not None:
            self.loading.cancel()
            self.retouch_view.discard()
            self._move_window()

    def _offer(self) -> None:
        if not self.canvas.lent:
            shown = result_in_hand(self.viewer, pointed_at(self.viewer))
            entries = (
                [(shown.name(c, "fused"), c or 0) for c in shown.map_channels] if shown else []
            )
            self.channel.offer(entries, self.channel.value)

    def _ended(self) -> None:
        self.retouch_view = None
        self.loading.cancel()
        self.paint_button.text, self.tools.enabled = _START, False
        self.notice.report("")

    def _start_or_stop(self) -> None:
        self.start() if self.retouch_view is None else self.tidy_up()

    def _set_brush(self) -> None:
        if self.retouch_view is None:
            return
        plane, size = self.plane.value, self.brush.value
        self.retouch_view.go_to(plane)
        if (layer := self.retouch_view.labels) is not None:
            layer.selected_label, layer.brush_size = plane + 1, size
            layer.opacity = _OVERLAY_OPACITY if self.colours.value else 0

    def _view_moved(self) -> None:
        if self.retouch_view is not None and not self.canvas.is_changing:
            self.plane.value = self.retouch_view.plane
            self._resting.start()

    def _move_window(self) -> None:
        """A result that is not in memory is painted in the part around the middle of the view."""

        def loaded(window: Window, _: list[str]) -> None:
            retouch_view.open_window(window)
            self._set_brush()
            self.notice.report(f"{_HOW} Paint inside the orange frame, which follows the view.")

        if self.retouch_view is None:
            return
        retouch_view = self.retouch_view
        try:
            region = retouch_view.wanted_window()
        except FusionError:  # the stack is off the screen for now
            return
        if region is not None:
            retouch_view.close_window()
            shown, stack = retouch_view.shown, retouch_view.source.stack
            self.notice.report("Loading this part of the result…")
            self.loading.start(
                lambda report: shown.patches.window(stack, shown.fused, region, report),
                partial(self.attempt, loaded),
                lambda why: self.notice.report(why, "error"),
            )

    def _layer_event(self, event: Any) -> None:
        """Keep up with napari's own controls for the same brush."""
        if self.retouch_view is None or (layer := self.retouch_view.labels) is None:
            return
        if event.type == "selected_label" and 0 < layer.selected_label <= self.plane.max + 1:
            self.plane.value = layer.selected_label - 1
        elif event.type == "brush_size":
            with self.brush.changed.blocked():
                self.brush.value = min(max(round(layer.brush_size), 1), _WIDEST_BRUSH)

    def _edit(self, action: str) -> None:
        if self.retouch_view is not None and self.retouch_view.labels is not None:
            getattr(self.retouch_view.labels, action)()

    def _ask_and_discard(self) -> None:
        if agrees(self, "Discard all the retouching of this result? This cannot be undone."):
            self.discard()
