"""What the Fuse widget says of a result: its settings, what was chosen, and what is offered."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import Label, PushButton
from qtpy.QtCore import Qt
from qtpy.QtGui import QPixmap

from ..._diagnosis.advice import Advice, advise
from ..._diagnosis.fuse import fuse
from ..._engine.regions import crop, crop_result
from ..._engine.settings import JOLTS, RUN_ARGUMENTS, Settings
from ..._figures.figure import drawn
from ..._interactive.preview import middle_of
from ..._model import FusionError, Stack
from ...viewer._results.figures import as_displayed
from ...viewer._results.fusion_layers import FusionLayers
from ...viewer._stacks.source import Source
from ...viewer._stacks.viewport import whole_on_view
from ..common.controls import Text, as_image, beside, column, menu_button, show
from ..common.panel import Panel
from ..common.tasks import Report
from ..common.wording import BEST, PURPOSES, described, method_title

_CHOICES = ("chosen", "drift", "flicker", "odd-frame", "stitched")
_UNSAID = ("figures", "display", "layers", "checked")
_OFFERS = {
    "layers": "Take one sheet",
    "clear-cells": "Fuse as clear cells",
    "drift": "Align and fuse again",
    "spare-planes": "Leave them out",
}
_THUMBNAIL, _THUMBNAIL_VOXELS = 100, 2**23


class Account:
    """`redo` is to fuse again with other arguments."""

    def __init__(self, panel: Panel, redo: Callable[[Mapping[str, Any]], None]) -> None:
        self._panel, self._redo = panel, redo
        self._shown: FusionLayers | None = None
        self.state, self.chosen, self.warnings, self.offers = Text(), Text(), Text(), column()
        self.buttons: dict[str, PushButton] = {}
        self.overrule = menu_button(
            "Overrule", self._alternatives, "Fuse again with another choice."
        )
        self.task = panel.new_task()

    def tell(
        self, shown: FusionLayers | None, source: Source | None, is_stale: bool, is_seen: bool
    ) -> None:
        """`source` is the result's stack, if that is the chosen one."""
        notes = [note for note in shown.fused.notes if note.kind not in _UNSAID] if shown else []
        self.chosen.report(" ".join(note.message for note in notes if note.kind in _CHOICES))
        self.warnings.report(
            " ".join(n.message for n in notes if n.kind not in _CHOICES), "warning"
        )
        self.state.report(
            _state(shown, is_stale, is_seen) if shown else "", "warning" if is_stale else "plain"
        )
        self.overrule.enabled = bool(shown and source and "Z" in source.axes)
        if shown is not self._shown:
            earlier, self._shown = self._shown, shown
            if not (shown and earlier and shown.sheets is earlier.sheets):  # or only points moved
                self.task.cancel()
                self.offers.clear()
                self.buttons = {}
                if shown and source and "Z" in source.axes:
                    self.task.start(
                        lambda _: advise(source.stack), partial(self._offer, shown, source)
                    )

    def _changed(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The result's arguments. Another method does not get its options."""
        assert self._shown is not None
        now = self._shown.fused.settings | {"axes": None}
        return {k: v for k, v in now.items() if k in RUN_ARGUMENTS or "method" not in changes} | {
            **changes
        }

    def _alternatives(self) -> dict[str, Callable[[], None]]:
        now = self._changed({})
        others = [name for name in PURPOSES[BEST] if name not in ("auto", now["method"])]
        found: dict[str, Any] = {f"Use {method_title(name)}": {"method": name} for name in others}
        for name, undo, do, on, off in (
            ("align", "Do not align", "Align the planes", "similarity", None),
            ("match_brightness", "Leave the brightness", "Undo flicker", "flicker", False),
        ):
            if now[name]:
                found[undo] = {name: off}
            if now[name] in (off, JOLTS):
                found[do] = {name: on}
        return {text: partial(self._redo, self._changed(own)) for text, own in found.items()}

    def _offer(self, shown: FusionLayers, source: Source, pieces: list[Advice], _: object) -> None:
        """The words come at once, and the thumbnails when they are ready."""
        wanted = {}
        for advice in pieces:
            if advice.is_taken(shown.fused.settings) or (
                not advice.settings and advice.message in self.warnings.value
            ):
                continue
            words, picture = column(text := Text()), Label()
            text.report(advice.message, "warning")
            picture.native.setFixedWidth(_THUMBNAIL)
            picture.native.setAlignment(Qt.AlignmentFlag.AlignTop)
            self.offers.append(beside(picture, words))
            show(picture, bool(advice.settings))
            if advice.settings:
                wanted[picture] = arguments = self._changed(advice.settings)
                action = partial(
                    self._panel.later, partial(self._redo, arguments)
                )  # which deletes it
                self.buttons[advice.kind] = self._panel.button(
                    _OFFERS.get(advice.kind, "Undo it and fuse again"), action
                )
                words.insert(0, self.buttons[advice.kind])

        def done(made: list[np.ndarray], _: object) -> None:
            for picture, pixels in zip(wanted, made, strict=True):
                picture.native.setPixmap(QPixmap(as_image(pixels)))

        viewer = self._panel.viewer
        part = crop(
            source.stack, middle_of(source.stack, whole_on_view(viewer, source), _THUMBNAIL_VOXELS)
        )
        runs = [*wanted.values()]
        draw = partial(_thumbnail, part, as_displayed(viewer, shown)[1])
        self.task.start(lambda report: [draw(each, report) for each in runs], done)


def _thumbnail(part: Stack, looks: Any, arguments: dict[str, Any], report: Report) -> np.ndarray:
    report(0, 1)
    side, result = min(part.sizes["Y"], part.sizes["X"]), fuse(part, **arguments)
    square = {a: slice((part.sizes[a] - side) // 2, (part.sizes[a] + side) // 2) for a in "YX"}
    return drawn(crop_result(result, square), None, looks, False, False, width=_THUMBNAIL)


def _state(shown: FusionLayers, is_stale: bool, is_seen: bool) -> str:
    result = shown.fused
    words = str(result.settings["method"])
    with suppress(FusionError):  # it may be a third party's method
        words = described(Settings.of(result.settings), result)
    if shown.is_stitched:
        words = "stitched tiles" if result.plane_count == 1 else f"{words}, stitched"
    name = (
        "Result" if shown.source_layers and is_seen else result.name + " (hidden)" * (not is_seen)
    )
    saved = f"Saved as {shown.saved}." if shown.saved else "Not saved."
    stale = "Out of date: press Fuse to apply your changes. " * is_stale
    return f"{stale}{name}: {words}{', retouched' * shown.is_retouched}. {saved}"
