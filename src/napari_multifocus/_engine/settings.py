"""The arguments of a run, as one checked value."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from .._model import Fusion, FusionError
from .._model.planes import plane_text
from ..methods import Adaptive, Method, make_method

NOT_CHOSEN = "auto"
FLICKER = "flicker"
"""The `match_brightness` that leaves a smooth rise and fall along Z as it is."""
JOLTS = "jolts"
"""The `align` that moves only the time points or tiles in which the stage was plainly jolted."""
ALIGNMENTS = {
    "translation": "shift",
    "similarity": "shift, scale and rotation",
    JOLTS: "shift wherever they were jolted",
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What was asked for. The fields are `fuse`'s arguments, and the options are in the methods.

    There are no `methods` while none is chosen. A correction is off if it is None or False, which
    is not the same as `NOT_CHOSEN`.
    """

    methods: tuple[Method, ...] = ()
    axes: str | None = None
    reference_channel: int | str | None = None
    planes: str | None = None
    align: str | None = NOT_CHOSEN
    match_brightness: bool | str = NOT_CHOSEN
    tile: int | None = None

    def __post_init__(self) -> None:
        def check(name: str, is_right: bool, allowed: str) -> None:
            if not (is_right or (getattr(self, name) is None and name != "match_brightness")):
                raise FusionError(f"{name} must be {allowed}, not {getattr(self, name)!r}.")

        own = vars(self)
        own |= {name: v.item() for name, v in own.items() if isinstance(v, np.generic)}
        own["planes"] = plane_text(self.planes)
        is_letters = isinstance(self.axes, str) and re.fullmatch("[A-Za-z]+", self.axes)
        check("axes", bool(is_letters), "one letter per axis, such as 'ZCYX'")
        is_channel = type(self.reference_channel) in (int, str)
        check("reference_channel", is_channel, "a channel's number or its name")
        kinds = " or ".join(f"{name!r} ({what})" for name, what in ALIGNMENTS.items())
        check("align", self.align in (NOT_CHOSEN, *ALIGNMENTS), f"None, {kinds}")
        match = self.match_brightness
        is_switch = type(match) is bool or (type(match) is str and match in (NOT_CHOSEN, FLICKER))
        check("match_brightness", is_switch, f"True or False, {FLICKER!r} or {NOT_CHOSEN!r}")
        is_edge = type(self.tile) is int and self.tile > 0
        check("tile", is_edge, "a number of pixels, such as 512")

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Settings":
        """From keyword arguments of `fuse`, among which the method's options stand."""
        own: dict[str, Any] = {
            name: value for name, value in arguments.items() if name in RUN_ARGUMENTS
        }
        options = {k: v for k, v in arguments.items() if k not in own and k != "method"}
        method = arguments.get("method", NOT_CHOSEN)
        if isinstance(method, str) and method == NOT_CHOSEN and not options:
            return cls(**own)
        own = {"align": None, "match_brightness": False} | own
        return cls(methods=_methods(Adaptive() if method == NOT_CHOSEN else method, options), **own)

    @property
    def method(self) -> Method:
        """The first channel's, or the usual one while none is chosen."""
        return self.methods[0] if self.methods else Adaptive()

    @property
    def corrects(self) -> bool:
        return bool(self.align or self.match_brightness)

    def completed(self) -> "Settings":
        """With the usual method and no corrections for what is not chosen."""
        return replace(
            self,
            methods=self.methods or (self.method,),
            align=None if self.align == NOT_CHOSEN else self.align,
            match_brightness=self.match_brightness != NOT_CHOSEN and self.match_brightness,
        )

    def plain(self) -> dict[str, Any]:
        """The arguments for `fuse` as they come back from JSON. `tile` changes no result."""
        own = {name: getattr(self, name) for name in RUN_ARGUMENTS if name != "tile"}
        names = [method.name for method in self.methods] or [NOT_CHOSEN]
        values = _option_values(self.methods)
        options = {name: _plain(each.pop()) for name, each in values.items() if len(each) == 1}
        return {"method": names if len(set(names)) > 1 else names[0]} | own | options

    def changed_options(self) -> dict[str, Any]:
        """The methods' options that are not at their defaults."""
        return {
            option.name: value
            for method in self.methods
            for option in method.options()
            if (value := getattr(method, option.name)) != option.default
        }

    def described(self) -> str:
        """The method, and whatever else is not at its default, in a few words."""
        given = {name: getattr(self.completed(), name) for name in RUN_ARGUMENTS}
        changed = {k: v for k, v in given.items() if v is not None and v is not False}
        changed |= self.changed_options()
        words = [f"{k} {'on' if v is True else v}".replace("_", " ") for k, v in changed.items()]
        return ", ".join([self.method.name, *words])


def method_of(result: Fusion) -> Method | None:
    """The one that made a result, unless it is a third party's that this process does not know."""
    with suppress(FusionError):
        return Settings.of(result.settings).method
    return None


RUN_ARGUMENTS = tuple(each.name for each in fields(Settings) if each.name != "methods")
"""Those that are neither the method nor one of its options."""


def _methods(given: Any, options: dict[str, Any]) -> tuple[Method, ...]:
    """An option goes to each of several methods that has it."""
    if not (isinstance(given, list | tuple) and given):
        return (make_method(given, options),)
    plain = [make_method(each, {}) for each in given]
    make_method(plain[0], {k: v for k, v in options.items() if k not in _option_values(plain)})
    methods = [make_method(m, {k: options[k] for k in options.keys() & vars(m)}) for m in plain]
    for name in Settings(methods=tuple(methods)).changed_options():
        if len(_option_values(methods)[name]) > 1:
            raise FusionError(f"The channels' methods must share one value of the option {name}.")
    return tuple(methods)


def _option_values(methods: Sequence[Method]) -> dict[str, set[Any]]:
    values = defaultdict(set)
    for method in methods:
        for name, value in asdict(method).items():
            values[name].add(value)
    return values


def _plain(value: Any) -> Any:
    return [*map(_plain, value)] if isinstance(value, tuple) else value
