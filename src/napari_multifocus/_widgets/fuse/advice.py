"""The Fuse widget's advice: each piece in words, with one button that applies it."""

from collections.abc import Callable, Sequence
from functools import partial

from magicgui.widgets import PushButton

from ..._diagnosis.advice import Advice
from ..common.controls import Text, button, column, show

_ACTIONS = {
    "method": "Fuse with {}",
    "align": "Align and fuse again",
    "match_brightness": "Match brightness and fuse again",
    "planes": "Leave them out and fuse again",
}


class AdviceRows:
    def __init__(self, apply: Callable[[Advice], None]) -> None:
        self._apply = apply
        self.box = column()
        self.pieces: list[Advice] = []
        self.buttons: dict[str, PushButton] = {}

    def set(self, pieces: Sequence[Advice]) -> None:
        self.box.clear()
        self.pieces, self.buttons = list(pieces), {}
        for advice in pieces:
            self.box.append(text := Text())
            text.report(advice.message, "warning")
            if advice.settings:
                name, value = next(iter(advice.settings.items()))
                action = button(_ACTIONS[name].format(value), partial(self._apply, advice))
                self.box.append(self.buttons.setdefault(advice.kind, action))
        show(self.box, bool(pieces))
