"""The Fuse widget's switch between the stack and its result, and its choice of maps."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import PushButton, Widget

from ...viewer._results.fusion_layers import FusionLayers, layers_of
from ...viewer._results.layer_list import redraw
from ..common.controls import Choice, beside, column, row, show, tip
from ..common.panel import Panel

KEY = "Shift-B"
_PRESSED = "QPushButton:checked { background-color: #007acc; color: white; }"
_SEEN = {"visible", "inserted", "removed", "reordered", "opacity", "blending", "data"}


class ShowingRows:
    """The buttons follow the layers: neither is down while something else is on the canvas."""

    def __init__(
        self, panel: Panel, result: Callable[[], FusionLayers | None], turn_over: Widget
    ) -> None:
        self._panel, self._viewer, self._canvas = panel, panel.viewer, panel.canvas
        self._result, self._turn_over = result, turn_over
        self.before, self.after = PushButton(text="Stack"), PushButton(text="Result")
        for each, to_result in ((self.before, False), (self.after, True)):
            each.tooltip = tip("Before or after fusing. Shift+B flips between them.")
            each.native.clicked.connect(lambda _=False, to=to_result: self.flip(to))
            each.native.setCheckable(True)
            each.native.setStyleSheet(_PRESSED)
        self.maps = Choice()
        self.maps.tooltip = tip("The channel whose decision, height and confidence are layers.")
        self.maps.changed.connect(self._maps_chosen)
        switch = row("Show", self.before, self.after)
        self.box = column(switch, beside(self.maps, turn_over))
        self._updating = panel.new_timer(0, self.update)
        panel.listen(self._viewer.layers.events, self._layer_event)
        panel.listen(self._viewer.layers.selection.events.changed, self._update_soon)
        self._viewer.bind_key(KEY, self._key_pressed, overwrite=True)

    def flip(self, to_result: bool) -> None:
        if (shown := self._result()) is not None:
            self._canvas.flip(shown, to_result)
        self.update()

    def update(self) -> None:
        shown = self._result()
        show(self.box, shown is not None)
        if shown is None:
            return
        stack = self._canvas.stack_of(shown)
        self.before.enabled = self._turn_over.enabled = bool(stack)
        self.after.enabled = bool(layers_of(self._viewer.layers, shown, "image"))
        self.before.native.setChecked(self._canvas.showing(stack))
        own = layers_of(self._viewer.layers, shown)
        self.after.native.setChecked(self._canvas.showing(own))
        channels = shown.map_channels
        entries = [(f"Maps of {shown.channel_name(c)}", c or 0) for c in channels]
        self.maps.offer(entries, shown.maps_of)
        show(self.maps, len(channels) > 1 and shown.maps_of is not None)
        show(self._turn_over, shown.fused.height is not None)

    def _update_soon(self) -> None:
        self._updating.start()

    def _key_pressed(self, _viewer: object) -> None:
        if self._panel.is_open:
            self.update()
            self.flip(not self.after.native.isChecked())

    def _maps_chosen(self) -> None:
        if (shown := self._result()) is not None:
            self._canvas.give_back()
            shown.maps_of = self.maps.value
            redraw(self._viewer, shown)

    def _layer_event(self, event: Any) -> None:
        if event.type in _SEEN:
            self._update_soon()
        if event.type == "visible" and event.sources[0].visible:
            self._canvas.eye_opened(event.sources[0])
