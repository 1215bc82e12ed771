"""What a fusion method is: its options, and what it promises the engine."""

import numbers
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self, cast
from weakref import WeakValueDictionary

import numpy as np

from .._model import FusionError, Note
from ._tile import Fused, Tile


@dataclass(frozen=True)
class Option:
    """One option of a method. Widgets, the command and validation are all made from these."""

    name: str
    default: bool | int | float | str | tuple[()]
    help: str
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    per_channel: bool = False
    only_with: tuple[Any, ...] = ()

    @property
    def type(self) -> type:
        return type(self.default)

    @property
    def allowed(self) -> str:
        """The values that it takes, in words."""
        if self.type is bool:
            return "True or False"
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if self.type is tuple:
            return "a list of points (z, y, x)"
        kind = "a whole number" if self.type is int else "a number"
        return (
            f"{kind} from {self.minimum:g} to {self.maximum:g}"
            + ", or one for each channel" * self.per_channel
        )

    def accepts(self, value: Any) -> bool:
        if self.type is tuple:
            return _is_list(value) and all(map(_is_point, value))
        if self.per_channel and _is_list(value):
            return len(value) > 0 and all(not _is_list(v) and self.accepts(v) for v in value)
        if self.type is bool or isinstance(value, bool | np.bool_):
            return self.type is bool and isinstance(value, bool | np.bool_)
        if self.choices:
            return isinstance(value, str) and value in self.choices
        kind = numbers.Integral if self.type is int else numbers.Real
        number: Any = value
        return isinstance(value, kind) and self.minimum <= number <= self.maximum

    def converted(self, value: Any) -> Any:
        """A value that it accepts, as Python's own types, which cannot be changed."""
        if self.type is tuple:
            return tuple(tuple(map(float, point)) for point in value)
        return tuple(map(self.type, value)) if _is_list(value) else self.type(value)

    def parsed(self, text: str) -> Any:
        """From what a user typed, with semicolons between points. It may raise a ValueError."""
        if self.type is bool:
            return bool(["false", "true"].index(text.lower()))
        if self.type is tuple:
            return [_numbers(part) for part in text.split(";") if part.strip()]
        if self.per_channel and len(found := _numbers(text)) != 1:
            return found
        return found[0] if self.per_channel else self.type(text)


def _numbers(text: str) -> list[float]:
    return [float(part) for part in re.findall(r"[^\s,()\[\]]+", text)]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_point(value: Any) -> bool:
    sized = _is_list(value) and len(value) in (3, 4)
    return sized and all(isinstance(x, numbers.Real) and abs(cast(float, x)) < 1e18 for x in value)


def option(
    default: bool | int | float | str | tuple[()],
    help: str,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    choices: Sequence[str] = (),
    per_channel: bool = False,
    only_with: tuple[Any, ...] = (),
) -> Any:
    """Declare a method's field. Numbers need both bounds, text needs its choices.

    A default of ``()`` declares a list of points. A number `per_channel` may be a list too.
    `only_with` names another option, and then those of its values with which this one counts.

    `help` becomes a tooltip, so write it for a biologist.
    """
    described = {"help": help, "minimum": minimum, "maximum": maximum, "choices": tuple(choices)}
    return field(
        default=default, metadata=described | {"per_channel": per_channel, "only_with": only_with}
    )


@dataclass(frozen=True)
class SheetOptions:
    """Which sheet a method follows, and where around it it takes pixels. See `Surface`."""

    layer: str = "strongest"
    through: Sequence[Sequence[float]] = ()
    stiffness: float = 1.0
    offset: float | Sequence[float] = 0.0
    thickness: float = 0.0


_GUESSED = 0.25  # confidence
DEFINED: WeakValueDictionary[str, type["Method"]] = WeakValueDictionary()
"""Every method by its name, also a third party's, so that its results' settings lead back to it."""


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A way to fuse planes. Subclasses are frozen dataclasses whose fields are their options."""

    name: ClassVar[str]
    summary: ClassVar[str]
    """One sentence that helps a biologist to choose."""
    gives_height: ClassVar[bool] = False
    """Whether it also gives `height` and `confidence`."""
    checks_frames: ClassVar[bool] = False
    """Whether padding is to be read as missing, and odd or unrelated planes are to be warned of."""
    writes_in_place: ClassVar[bool] = False
    """Whether it wants `Tile.out`. A subclass with a `fuse_tile` of its own must say so again."""
    keeps_pixels: ClassVar[bool] = False
    """Whether every output pixel is a measured pixel, so that nothing may be blended into it."""
    needs_two_planes: ClassVar[bool] = True
    """Whether a single plane is passed through as it is, without asking the method."""
    tile_edge: ClassVar[int] = 512
    """The tile that suits it when memory allows. Cancelling waits for one tile."""
    core_bytes: ClassVar[float] = 0
    """Those of its `working_bytes` that it needs in a tile's core alone, and not in the halo."""

    def __init_subclass__(cls) -> None:
        own = vars(cls)
        if "fuse_tile" in own and "writes_in_place" not in own:  # it might change its neighbours'
            cls.writes_in_place = False
        if "name" in own:
            DEFINED[cls.name] = cls

    def __post_init__(self) -> None:
        for known in self.options():
            value = getattr(self, known.name)
            if not known.accepts(value):
                raise FusionError(
                    f"{self.name}'s option {known.name} must be {known.allowed}, not {value!r}."
                )
            object.__setattr__(self, known.name, known.converted(value))

    @classmethod
    def options(cls) -> tuple[Option, ...]:
        return tuple(Option(f.name, f.default, **f.metadata) for f in fields(cls))  # type: ignore[arg-type]

    def idle_options(self) -> list[str]:
        """A warning for each option that was set, and has no effect beside the others."""
        return [
            f"{each.name} has no effect, since {other} is {getattr(self, other)}. Leave it out."
            for each in self.options()
            for other in each.only_with[:1]
            if getattr(self, each.name) != each.default
            and getattr(self, other) not in each.only_with[1:]
        ]

    def for_any_stack(self) -> Self:
        """The same method, without the options that name one stack's places or channels."""
        own = (o for o in self.options() if isinstance(getattr(self, o.name), tuple))
        return replace(self, **{each.name: each.default for each in own})

    def within(self, region: Mapping[str, slice]) -> Self:
        """The same method for part of a stack: with the points that lie there, moved with it."""
        spans = [region.get(letter, slice(0, 2**31)) for letter in "TZYX"]
        first, last = np.array([(span.start, span.stop - 1) for span in spans]).T
        moved = {}
        for name in (each.name for each in self.options() if each.type is tuple):
            points = np.reshape([[0, *point][-4:] for point in getattr(self, name)], (-1, 4))
            moved[name] = points[((first <= points) & (points <= last)).all(1)] - first
        return replace(self, **moved)

    @property
    def sheet(self) -> SheetOptions | None:
        """Not None if it follows one sheet, which the engine finds from its `evidence`.

        Each tile's `learned` is then a `Band`. The height is taken to be smooth, time points follow
        each other, and the Fuse widget shows the sheet in cross-section.
        """
        return None

    def evidence(self, tile: Tile) -> np.ndarray:
        """For a `sheet`: float32 (Y, X, Z) in the core's cells of 8 x 8, in units of noise."""
        raise NotImplementedError

    def sheet_warnings(self, sheet: Any, samples: Iterable[Tile]) -> list[Note]:
        """For a `sheet`: what is wrong with the one found. `samples` are read on demand."""
        message = (
            "Most of the sheet was guessed, since there is too little texture to follow. Trust it "
            "only where the confidence is high. Points in through, or a cropped stack, may help."
        )
        return [Note("guessed-sheet", message)] * bool(np.median(sheet.confidence) < _GUESSED)

    def planes_used(self, sheet: Any) -> float:
        """For a `sheet`: the thickness that it takes if the user gives none."""
        return 1

    @property
    def halo(self) -> int:
        """How far away, in pixels, the input can still change an output pixel."""
        return 0

    @property
    def grid(self) -> int:
        """The multiple that the origin of every tile keeps, halo included."""
        return 1

    def working_bytes(self, channels: int) -> float:
        """Roughly the memory that it needs per pixel of each plane, besides the tile itself."""
        return 16.0 * (channels + 1)

    def result_dtype(self, dtype: np.dtype) -> np.dtype:
        """That of its image, for a stack of this one."""
        return dtype

    def needs_ranges(self, dtype: np.dtype) -> bool:
        """Whether `Tile.ranges` must be filled in, which costs one more pass over the stack."""
        return False

    @property
    def learns(self) -> bool:
        """Whether `learn` is to be called."""
        return False

    def learn(self, samples: Sequence[Tile]) -> Any:
        """Work out `Tile.learned`, once per stack, from windows spread evenly over it."""
        raise NotImplementedError

    @abstractmethod
    def fuse_tile(self, tile: Tile) -> Fused:
        """Fuse one tile of two or more planes, without changing it.

        The tile ends where the image ends, so borders are the method's job.
        """
