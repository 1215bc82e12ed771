"""The controls for the arguments of `fuse`."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, Label, LineEdit, SpinBox
from psygnal import Signal

from ..._engine.settings import FLICKER, JOLTS, NOT_CHOSEN, RUN_ARGUMENTS, Settings
from ..._engine.volumes import reference_index
from ..._model import Stack
from ..._model.planes import plane_range
from ...methods._base import DEFINED, Option
from ..common.controls import Choice, column, row, show, tip
from ..common.wording import BEST, PURPOSES, channel_entries, method_title

_IN_WORDS = {"leov": "energy of curvature", "leog": "energy of slope"}
_AUTOMATIC = ("Automatic", NOT_CHOSEN)


class Form:
    """`box` has the method, and `more` all the rest."""

    changed = Signal()

    def __init__(self) -> None:
        self._stack: Stack | None = None
        self._given: dict[str, Any] = {}  # with what no control shows, such as a range's step
        self.options: dict[str, Any] = {}
        self.purpose = Choice([(p, p) for p in PURPOSES])
        self.method = Choice()
        self.channel = Choice()
        self.first, self.last, self._to = SpinBox(max=0), SpinBox(max=0), Label(value="to")
        kinds = ("Shift", "translation"), ("Shift, scale and rotate", "similarity")
        self.align = Choice([_AUTOMATIC, ("Off", False), ("Undo jolts", JOLTS), *kinds])
        kinds = ("Undo flicker", FLICKER), ("Make all planes equal", "equal")
        self.brightness = Choice([_AUTOMATIC, ("Leave as it is", False), *kinds])
        self.box = column(
            row("Method", self.purpose, help="What the picture is for."), row("", self.method)
        )
        self._channel_row = row(
            "Focus on",
            self.channel,
            help="The reference channel. All channels are taken from where it is sharp, so choose "
            "one only for things that lie at the same depth.",
        )
        self._option_rows = column()
        self.more = column(
            self._channel_row,
            row("Planes", self.first, self._to, self.last, help="The first plane is number 0."),
            row("Align", self.align, help="For a picture that shifts or changes size with focus."),
            row("Brightness", self.brightness, help="Equal planes are wrong for fluorescence."),
            self._option_rows,
        )
        self.purpose.changed.connect(lambda purpose: self.pick(next(iter(PURPOSES[purpose]))))
        self.method.changed.connect(self.pick)
        self.channel.changed.connect(lambda c: self._give(reference_channel=None if c < 0 else c))
        self.align.changed.connect(lambda kind: self._give(align=kind or None))
        self.brightness.changed.connect(
            lambda kind: self._give(match_brightness=kind == "equal" or kind)
        )
        for box in (self.first, self.last):
            box.native.setKeyboardTracking(False)
            box.changed.connect(self._planes_picked)

    @property
    def arguments(self) -> dict[str, Any]:
        """For `fuse`. An option that is half typed is left for that to refuse."""
        return self._given | {name: _value(control) for name, control in self.options.items()}

    def pick(self, method: str) -> None:
        """Only the best picture is corrected unless the user says so, as with `fuse`."""
        own = {name: value for name, value in self._given.items() if name in RUN_ARGUMENTS}
        if (is_best := method in PURPOSES[BEST]) != self._is_best():
            for name, off in (("align", None), ("match_brightness", False)):
                if own[name] in (off, NOT_CHOSEN):
                    own[name] = NOT_CHOSEN if is_best else off
        self.set(own | {"method": method}, self._stack)

    def set(self, arguments: Mapping[str, Any], stack: Stack | None) -> None:
        """Raises a FusionError, and changes nothing, if they do not suit the stack."""
        settings, count = Settings.of(arguments), stack.sizes.get("Z", 1) if stack else 1
        given: dict[str, Any] = settings.plain() | {"axes": None}
        planes = plane_range(settings.planes if stack else None, count)
        if stack is not None:
            given["reference_channel"] = reference_index(stack, settings.reference_channel)
        self._stack, self._given, name = stack, given, given["method"]
        with self.changed.blocked():
            self._show_method(name if isinstance(name, str) else " and ".join(name), given)
        channels = channel_entries(stack)
        self.channel.offer([("Each channel by itself", -1), *channels], given["reference_channel"])
        show(self._channel_row, len(channels) > 1)
        for control, value in (
            (self.first, planes[0]),
            (self.last, planes[-1]),
            (self.align, settings.align or False),
            (
                self.brightness,
                "equal" if settings.match_brightness is True else settings.match_brightness,
            ),
        ):
            with control.changed.blocked():
                self.first.max = self.last.max = count - 1
                control.value = value
        self._to.value = "to" if planes.step == 1 else f"by {planes.step} to"
        self.changed.emit()

    def _is_best(self) -> bool:
        return not isinstance(name := self._given["method"], str) or name in PURPOSES[BEST]

    def _show_method(self, name: str, values: Mapping[str, Any]) -> None:
        """A list of methods, from a file, becomes one more entry."""
        purpose = next((purpose for purpose, own in PURPOSES.items() if name in own), BEST)
        with self.purpose.changed.blocked():
            self.purpose.value = purpose
        self.method.offer([(method_title(n), n) for n in {**PURPOSES[purpose], name: ""}], name, 99)
        self.method.tooltip = tip(summary_of(name))
        options = DEFINED[name].options() if name in DEFINED else ()
        self.options = {option.name: _control(option, values[option.name]) for option in options}
        self._option_rows.clear()
        self._option_rows.extend(map(_option_row, options, self.options.values()))
        for control in self.options.values():
            control.changed.connect(lambda: self.changed.emit())

    def _give(self, **arguments: Any) -> None:
        self._given = self._given | arguments
        self.changed.emit()

    def _planes_picked(self) -> None:
        first, last = sorted((self.first.value, self.last.value))
        text = f"{first or ''}:{'' if last == self.last.max else last + 1}"
        self._to.value = "to"
        self._give(planes=None if text == ":" else text)


def summary_of(name: str) -> str:
    looks = "It looks at the stack, chooses a method for each channel, and mends drift and flicker."
    return DEFINED[name].summary if name in DEFINED else looks * (name == NOT_CHOSEN)


class _Numbers(LineEdit):
    """Points, or a number for each channel."""

    def __init__(self, option: Option, value: Any) -> None:
        super().__init__()
        self.option = option
        self.native.setPlaceholderText("z,y,x; z,y,x" if option.type is tuple else "0")
        self.set(value)

    def set(self, value: Any) -> None:
        groups = value if self.option.type is tuple else [np.atleast_1d(value)]
        self.value = "; ".join(",".join(f"{x:.10g}" for x in group) for group in groups)


def _value(control: Any) -> Any:
    if isinstance(control, _Numbers):
        with suppress(ValueError):
            return control.option.parsed(control.value.strip() or "0" * control.option.per_channel)
    return control.value


def _control(option: Option, value: Any) -> Any:
    low, high = option.minimum or 0, option.maximum or 0
    if option.type is tuple or option.per_channel:
        return _Numbers(option, value)
    if option.type is bool:
        return CheckBox(value=value)
    if option.choices:
        return Choice([(_IN_WORDS.get(name, name), name) for name in option.choices], value)
    if option.type is int:
        box: Any = SpinBox(value=value, min=int(low), max=int(high), step=1)
    else:
        power = math.floor(math.log10((abs(float(str(option.default))) or (high - low) / 10) / 2))
        box = FloatSpinBox(min=low, max=high, step=10.0**power, value=low)
        box.native.setDecimals(max(2 - power, 2, len(f"{value:f}".rstrip("0").partition(".")[2])))
        box.min, box.max, box.value = low, high, value
    box.native.setKeyboardTracking(False)
    return box


def _option_row(option: Option, control: Any) -> Any:
    default = ["off", "on"][bool(option.default)] if option.type is bool else option.default
    help = f"{option.help} Default: {'none' if default == () else default}."
    return row(option.name.replace("_", " ").capitalize(), control, help=help, width=150)
