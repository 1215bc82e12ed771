"""Plane ranges: as slices in scripts, and as text such as ``2:10`` in settings and commands."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

from .errors import FusionError, warn


def plane_range(planes: slice | str | None, count: int) -> range:
    """The planes to use out of `count`, in ascending order."""
    chosen = range(count)[_as_slice(planes)]
    if not chosen:
        raise FusionError(
            f"The plane range {plane_text(planes)} selects none of the {count} planes. "
            f"Choose a range within 0:{count}."
        )
    return chosen if chosen.step > 0 else chosen[::-1]


def check_within(planes: slice | str | None, count: int) -> None:
    """A range that reaches beyond the stack was meant for another one, or mistyped."""
    used, span = plane_range(planes, count), _as_slice(planes)
    if max(abs(span.start or 0), abs(span.stop or 0)) > count:
        said = f"The plane range {plane_text(planes)} reaches beyond the stack's {count} planes"
        if len(used) == 1 < count:
            raise FusionError(f"{said}, and leaves just one. Choose a range within 0:{count}.")
        warn(f"{said}, so {in_words(used)} of them {'are' if used[1:] else 'is'} used.")


def plane_text(planes: slice | str | None) -> str | None:
    """The range as text, with open ends left open so that it suits other stacks too."""
    span = _as_slice(planes)
    if not isinstance(planes, slice):
        return planes
    parts = [span.start, span.stop] + ([] if span.step in (None, 1) else [span.step])
    return ":".join("" if part is None else str(part) for part in parts)


def _as_slice(planes: Any) -> slice:
    span = slice(None) if planes is None else planes
    with suppress(TypeError, ValueError, AttributeError):
        if isinstance(planes, str) and ":" in planes:
            span = slice(*(int(part) if part.strip() else None for part in planes.split(":")))
        span.indices(1)
        return span
    raise FusionError(
        f"planes must be a range of Z counted from 0, such as slice(2, 10) or '2:10', "
        f"not {planes!r}."
    )


def in_ranges(numbers: Iterable[int]) -> str:
    """Such as "0 to 3, 7 and 9 to 12"."""
    ordered = sorted(set(map(int, numbers)))
    runs = [[n for _, n in run] for _, run in groupby(enumerate(ordered), lambda at: at[1] - at[0])]
    return listed(f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs)


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def in_words(numbers: Sequence[int], of: str = "plane") -> str:
    return f"{of}{'s' * (len(numbers) > 1)} {in_ranges(numbers)}"
