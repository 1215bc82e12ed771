"""The numbers that the papers' methods work in, whatever the stack's type, offset and magnitude."""

import math
from dataclasses import dataclass

import numpy as np

from .._tile import Range

_SIXTEEN_BITS = 2**16
_WIDEST_INTEGERS = 2**48  # leaves int64 room for any transform's gain


@dataclass(frozen=True)
class Units:
    """A working value is ``(count - low) / step``, of `dtype`, from 0 to at most `full`."""

    low: float
    step: float
    full: float
    dtype: type

    @classmethod
    def eight_bit(cls, known: Range) -> "Units":
        """The stack's range as 0 to 255, which the papers' constants assume."""
        return cls(known.low, known.span / 255, 255, np.float32)

    @classmethod
    def exact(cls, known: Range | None, source: np.dtype, *, integer: bool) -> "Units":
        """Steps that are powers of two, so that equal differences stay equal.

        Unsigned counts of up to 16 bits are used as they are, and need no range.
        """
        dtype = np.float32 if not integer else np.int32 if source.itemsize <= 2 else np.int64
        if known is None:
            return cls(0, 1, _SIXTEEN_BITS, dtype)
        most = _WIDEST_INTEGERS if integer else _SIXTEEN_BITS
        step = max(math.ldexp(1 / most, math.frexp(known.span)[1]), math.ulp(0))
        if integer and source.kind != "f":
            step = max(step, 1)
        return cls(known.low, step, known.span / step, dtype)

    def read(self, counts: np.ndarray) -> np.ndarray:
        if (self.low, self.step) == (0, 1) and counts.dtype.kind != "f":
            return counts.astype(self.dtype, order="C")
        if _is_wider_than_floats(counts.dtype):
            values = (counts - counts.dtype.type(self.low)).view(np.uint64) / self.step
        else:
            values = np.subtract(counts, self.low, dtype=np.float64)
            values /= self.step
        return (values if self.dtype is np.float32 else np.rint(values)).astype(self.dtype, "C")

    def added(self, counts: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Counts plus a change in working values. Where that is 0, they stay exactly the same."""
        change = np.multiply(change, self.step, dtype=np.float64)
        if not _is_wider_than_floats(counts.dtype):
            return counts + change
        limits = np.iinfo(counts.dtype)
        size = np.minimum(np.rint(np.abs(change)), np.nextafter(2.0**64, 0)).astype(np.uint64)
        room_up = (limits.max - counts).view(np.uint64)
        room_down = (counts - limits.min).view(np.uint64)
        moved = np.where(change > 0, np.minimum(size, room_up), -np.minimum(size, room_down))
        return counts + moved.view(counts.dtype)


def _is_wider_than_floats(dtype: np.dtype) -> bool:
    return dtype.kind != "f" and dtype.itemsize == 8
