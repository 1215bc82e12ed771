"""What a fusion method is: its options, and what it promises the engine."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from .._model import FusionError
from ._tile import Fused, Tile


@dataclass(frozen=True)
class Option:
    """One option of a method. Widgets, the command and validation are all made from these."""

    name: str
    default: bool | int | float | str
    help: str
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()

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
        kind = "a whole number" if self.type is int else "a number"
        return f"{kind} from {self.minimum:g} to {self.maximum:g}"

    def accepts(self, value: Any) -> bool:
        if self.type is bool or isinstance(value, bool | np.bool_):
            return self.type is bool and isinstance(value, bool | np.bool_)
        if self.choices:
            return isinstance(value, str) and value in self.choices
        kind = numbers.Integral if self.type is int else numbers.Real
        number: Any = value
        return (
            isinstance(value, kind)
            and math.isfinite(number)
            and self.minimum <= number <= self.maximum
        )


def option(
    default: bool | int | float | str,
    help: str,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    choices: Sequence[str] = (),
) -> Any:
    """Declare a method's field. Numbers need both bounds, text needs its choices.

    `help` becomes a tooltip, so write it for a biologist.
    """
    described = {"help": help, "minimum": minimum, "maximum": maximum, "choices": tuple(choices)}
    return field(default=default, metadata=described)


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A way to fuse planes. Subclasses are frozen dataclasses whose fields are their options."""

    name: ClassVar[str]
    summary: ClassVar[str]
    """One sentence that helps a biologist to choose."""
    gives_height: ClassVar[bool] = False
    """Whether it also gives `height` and `confidence`."""
    keeps_pixels: ClassVar[bool] = False
    """Whether every output pixel is a measured pixel, so that nothing may be blended into it."""
    tile_edge: ClassVar[int] = 512
    """The tile that suits it when memory allows. Cancelling waits for one tile."""

    def __post_init__(self) -> None:
        for known in self.options():
            value = getattr(self, known.name)
            if not known.accepts(value):
                raise FusionError(
                    f"{self.name}'s option {known.name} must be {known.allowed}, not {value!r}."
                )
            object.__setattr__(self, known.name, known.type(value))

    @classmethod
    def options(cls) -> tuple[Option, ...]:
        return tuple(Option(f.name, f.default, **f.metadata) for f in fields(cls))  # type: ignore[arg-type]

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
