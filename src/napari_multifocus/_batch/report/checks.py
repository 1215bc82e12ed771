"""What is wrong with a stack, and its figures, as notes that are saved with its result."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np

from ..._diagnosis.choosing import Diagnosis
from ..._engine.regions import crop, loaded, region_at
from ..._engine.settings import Settings
from ..._engine.volumes import Volume, looped_axes
from ..._model import Note, Stack
from ..._model.planes import plane_range
from ..._transforms.colour import grey
from ...methods.best_plane import Detail, detail_of

FIGURES = "figures"
"""The kind of the note that holds a channel's figures."""
_WINDOW, _MOST_SIDE, _MOST_PLANES, _MOST_TILES = 256, 2560, 40, 9
_MOST_PIXELS = 2**27  # their memory is still held while the stack is fused
_ENOUGH = 60  # patches of specimen, in a quarter of the windows or more
_AT_AN_END, _CLEAR_FOCUS = 0.4, 0.15
_CLIPPED, _FEWEST_CLIPPED = 0.005, 20  # of the specimen's area, and in pixels


def check_frames(diagnosis: Diagnosis, asked: Settings) -> list[Note]:
    """The drift and odd frames that stay in the result, since their corrections are off."""
    notes = []
    if asked.align is None and (diagnosis.drift or diagnosis.slide):
        message = "The planes drifted, and were not aligned. That can double the edges."
        notes.append(Note("drift", message))
    for note in diagnosis.frames(aligned=True) if asked.match_brightness is False else ():
        what = note.message.rpartition(", and was")[0]
        notes.append(Note(note.kind, f"{what}. That was not corrected."))
    return notes


def check_stack(stack: Stack, used: str | None = None) -> list[Note]:
    """Of the middle time point, in the planes that are `used`."""
    planes = [z for z in plane_range(used, stack.sizes["Z"]) if z not in stack.missing_planes]
    planes = planes[:: -(-len(planes) // _MOST_PLANES)]
    notes, ends, is_empty = [], list[int | None](), True
    for number, name in enumerate(stack.channel_names or range(stack.sizes.get("C", 1))):
        windows = list(_windows(stack, number, planes))
        detail, share = _detail(windows)
        if _clipped(windows) > max(_CLIPPED * 1024 * detail.patches.max() / share, _FEWEST_CLIPPED):
            message = f"Channel {name} is saturated, so its brightest parts cannot be measured."
            notes.append(Note("saturated", message))
        if not detail.patches.any():
            continue
        is_empty, focus, best = False, detail.focus, detail.plane
        confidence, last = 1 - focus.min() / focus.max(), len(planes) - 1
        if confidence > _CLEAR_FOCUS and last > 1:
            votes = detail.sharpest[detail.size]
            end = last * int(votes[last] > votes[0] if votes.any() else best > 0)
            share = votes[end] / votes.sum() if votes.any() else best == end
            is_short = share > max(_AT_AN_END, 2 / len(planes))
            ends.append(end if is_short and detail.clear_plane is None else None)
        plane, near = float(planes[best]), slice(best - 1, best + 2)
        if 0 < best < last and detail.clear_plane is None:
            plane = np.average(planes[near], None, focus[near] - focus[near].min() + 1e-30)
        sharpness = 100 * np.sqrt(detail.excess[0].max() / (detail.excess[2].max() + 1e-30))
        said = f"plane {plane:.2f}, confidence {confidence:.2f}, sharpness {sharpness:.2f}"
        notes.append(Note(FIGURES, f"Channel {name}: {said}."))
    if is_empty:
        message = "Nothing stands above the noise. The field is empty, or far out of focus."
        notes.append(Note("empty", message))
    elif ends and None not in ends:
        message = (
            f"The specimen is sharpest in the {'last' if ends[0] else 'first'} plane, so it is out "
            "of focus, or the stack stops short of it. Acquire more planes there."
        )
        notes.append(Note("stops-short", message))
    return notes


def figures_in(notes: Iterable[Note]) -> list[dict[str, float]]:
    """Those of each channel that shows anything."""
    said = (note.message.rpartition(": ")[2] for note in notes if note.kind == FIGURES)
    return [{k: float(v) for k, v in re.findall(r"(\w+) (\d+\.\d+)", text)} for text in said]


def _windows(stack: Stack, channel: int, planes: list[int]) -> Iterator[np.ndarray]:
    """(samples, Z, Y, X), scattered over the middle of a few tiles. Each tile is read once."""
    sizes, shuffled = stack.sizes, np.random.default_rng(0).permutation
    side = min(_MOST_SIDE, math.isqrt(_MOST_PIXELS // len(planes)))
    middle = {a: slice(max(sizes[a] - side, 0) // 2, (sizes[a] + side) // 2) for a in "YX"}
    at = {a: sizes[a] // 2 for a in looped_axes(stack.axes)} | {"C": channel}
    tiles = min(max(_MOST_SIDE**2 // (sizes["Y"] * sizes["X"]), 3), _MOST_TILES)
    for tile in shuffled(sizes.get("M", 1))[:tiles]:
        part = crop(stack, region_at(at | {"M": int(tile)}) | middle)
        if len(planes) < sizes["Z"]:
            part = Stack(np.take(part.data, planes, part.axes.index("Z")), part.axes)
        volume = Volume(part.axes, {"S": slice(0, sizes.get("S", 1))}, ())
        pixels = volume.to_channels(np.asarray(loaded(part).data))[:3]
        starts = (range(0, max(n - _WINDOW // 4, 1), _WINDOW) for n in pixels.shape[2:])
        if pixels.itemsize > 2 or pixels.dtype.kind == "f":  # to 16 bits, with no gaps
            known = np.isfinite(pixels)
            low, high = (float(f(pixels[known])) if known.any() else 0 for f in (np.min, np.max))
            pixels = (np.where(known, pixels, low) - low) * np.float64(65535 / (high - low or 1))
        for y, x in shuffled([*product(*starts)]):
            yield pixels[..., y : y + _WINDOW, x : x + _WINDOW]


def _detail(windows: list[np.ndarray]) -> tuple[Detail, float]:
    """Of enough of them, and the share that that is. A doubtful stack is looked at whole."""
    total, seen = detail_of(grey(windows[0])), 1
    while seen < len(windows):
        is_inside = 0 < total.plane < len(total.focus) - 1
        if is_inside and total.patches.max() >= _ENOUGH and 4 * seen >= len(windows):
            break
        total, seen = total + detail_of(grey(windows[seen])), seen + 1
    return total, seen / len(windows)


def _clipped(windows: list[np.ndarray]) -> int:
    """How many pixels share the greatest value with their neighbour, if it is no small count."""
    tops = [window.max(1) for window in windows]
    greatest = max(top.max() for top in tops)
    full = (top == greatest for top in tops if greatest >= 255)
    return sum((each[..., 1:] & each[..., :-1]).any(0).sum() for each in full)
