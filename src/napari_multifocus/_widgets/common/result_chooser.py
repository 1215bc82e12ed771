"""Choosing a result, and the channel whose maps are meant."""

from dataclasses import dataclass
from typing import Any

from psygnal import Signal

from ..._model import FusionError
from ...viewer._results.fusion_layers import FusionLayers, Tag, results_in, tag_of
from .choosers import LIST_EVENTS
from .controls import Choice, row
from .panel import Panel


@dataclass(frozen=True)
class _Entry:
    shown: FusionLayers
    channel: int | None


class ResultChooser:
    """The Result row: one entry for each channel that has maps of its own."""

    changed = Signal()

    def __init__(self, panel: Panel, help: str) -> None:
        self._viewer, self._canvas = panel.viewer, panel.canvas
        self._state: _Entry | None = None
        self.choice = Choice()
        self.box = row("Result", self.choice, help=help)
        self.choice.changed.connect(self._picked)
        panel.listen(self._viewer.layers.events, self._layers_changed)
        panel.listen(self._viewer.layers.selection.events.changed, self._follow_selection)
        self._follow_selection()

    @property
    def is_empty(self) -> bool:
        return self._state is None

    def tag(self) -> Tag:
        if self._state is None:
            raise FusionError("Fuse a stack first, with Plugins > Multifocus > Fuse z-stack.")
        return Tag(self._state.shown, "decision", self._state.channel, None, "")

    def _layers_changed(self, event: Any) -> None:
        if event.type in LIST_EVENTS or event.type == "data":
            self._offer(self._state)

    def _follow_selection(self) -> None:
        active, wanted = self._viewer.layers.selection.active, self._state
        tag = None if active is None else tag_of(active)
        if tag and tag.shown.window is None and not self._canvas.is_lent:
            own = tag.channel in tag.shown.map_channels
            wanted = _Entry(tag.shown, tag.channel if own else None)
        self._offer(wanted)

    def _offer(self, wanted: _Entry | None) -> None:
        results = results_in(self._viewer.layers)
        if wanted and wanted.shown not in results:  # it may have been fused again
            same = (r for r in results if list(r.source_layers) == list(wanted.shown.source_layers))
            wanted = _Entry(next(same, wanted.shown), wanted.channel)
        entries = [_Entry(shown, channel) for shown in results for channel in shown.map_channels]
        self.choice.offer([(e.shown.name(e.channel, "fused"), e) for e in entries], wanted)
        self._announce()

    def _picked(self) -> None:
        self._announce()
        if self._state is not None:
            self._canvas.show_result(self._state.shown)

    def _announce(self) -> None:
        if self.choice.value != self._state:
            self._state = self.choice.value
            self.changed.emit()
