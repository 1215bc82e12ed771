"""Signs that a stack's planes do not belong together as they are, from a lattice of its pixels.

A lattice is (2, Z, rows, columns): a pixel every so often, and the one three further along X.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._jit.rows import pick
from ..._model import Note
from ..._model.planes import in_words
from ..._transforms import bands
from ..._transforms.colour import grey
from ..volumes import Window

_LATTICE_SIDE, _APART = 96, 3
_STRUCTURED = 0.3  # the correlation of pixels that far apart, which smoothed noise does not reach
_RELATED = 0.35  # that of neighbouring planes, as a share of it
_TOO_BRIGHT, _STEADY = 1.25, 1.1


def lattice_of(
    guides: np.ndarray, core: Window, origin: Sequence[int], shape: Sequence[int]
) -> np.ndarray:
    """The part that lies in the `core` of guides (samples, Z, Y, X), whose place is `origin`."""
    step = -(-max(shape) // _LATTICE_SIDE)
    rows, columns = (
        np.arange(span.start + -start % step, span.stop, step)
        for span, start in zip(core, origin, strict=True)
    )
    pairs = np.minimum(columns[:, None] + [0, _APART], guides.shape[3] - 1)
    light = grey(pick(guides, rows, pairs.ravel()))
    exact = np.float32 if guides.itemsize <= 2 else np.float64
    return np.array([light[..., ::2], light[..., 1::2]], exact)


def warnings_of(parts: list[np.ndarray], across: int, used: range, matched: bool) -> list[Note]:
    """From the tiles' parts of the lattice, row by row."""
    lattice = np.concatenate(
        [np.concatenate(parts[i : i + across], -1) for i in range(0, len(parts), across)], -2
    )
    if are_unrelated(lattice):
        return [Note("unrelated", UNRELATED)]
    odd = [] if matched else [used[z] for z in too_bright(lattice)]
    return [Note("odd-frame", brighter(odd))] if odd else []


def brighter(planes: Sequence[int]) -> str:
    return (
        f"{in_words(planes).capitalize()} {'is' if len(planes) == 1 else 'are'} much brighter than "
        "the planes on either side, and may take over the picture. Turn on match_brightness, "
        "unless this is fluorescence that really is so."
    )


UNRELATED = (
    "The planes look like unrelated pictures, and not like one field at several depths. They may "
    "be fields, wells or channels: check which axis is Z. If it is a stack that moves, align it."
)


def are_unrelated(lattice: np.ndarray) -> bool:
    """Whether the planes have structure, and yet hardly any has that of the next."""
    if min(lattice.shape[2:]) < 24:
        return False
    unit = lattice - lattice.min()
    if not 0 < (spread := unit.max()) < np.inf:
        return False
    sizes = [np.ascontiguousarray(np.divide(unit, spread, unit), np.float32)]
    for _ in range(3):
        sizes.append(bands.reduce(sizes[-1]))
    shading = bands.smooth(sizes.pop())
    for finer in sizes[::-1]:
        shading = bands.expand(shading, finer.shape)
    detail = np.subtract(sizes[0], shading, shading).reshape(2, len(unit[0]), -1)
    detail -= detail.mean(-1, keepdims=True)
    (own, beside), dot = detail, partial(np.einsum, "...i,...i")
    length, length_beside = np.sqrt(dot(detail, detail)) + 1e-6
    structure = dot(own, beside) / (length * length_beside)
    likeness = np.abs(dot(own[1:], own[:-1])) / (length[1:] * length[:-1])
    judged = np.minimum(structure[1:], structure[:-1]) > _STRUCTURED
    shares = likeness[judged] / np.sqrt((structure[1:] * structure[:-1])[judged])
    if judged.mean() < 0.5 or not (shares < _RELATED).any():
        return False
    return bool(np.quantile(shares, 0.7) < _RELATED)


def too_bright(lattice: np.ndarray) -> list[int]:
    """Planes that stand out from two steady neighbours, in their darker parts as much as in all.

    A confocal section through something bright leaves the ground as dark as it was.
    """
    count = lattice.shape[1]
    if count < 3:
        return []
    blocks = np.sort(block_means(lattice[0], 6), axis=1)
    levels = np.array([blocks.mean(1), blocks[:, : max(blocks.shape[1] // 8, 1)].mean(1)])
    one, other = levels[:, np.r_[2, : count - 1]], levels[:, np.r_[1:count, count - 3]]
    low, high = np.minimum(one, other), np.maximum(one, other)
    odd = (low > 0) & (levels > _TOO_BRIGHT * high) & (levels < 4 * low) & (high < _STEADY**2 * low)
    return np.flatnonzero(odd.all(0)).tolist()


def block_means(planes: np.ndarray, count: int) -> np.ndarray:
    for axis in (1, 2):
        starts = np.unique(np.arange(count) * planes.shape[axis] // count)
        sizes = np.diff(starts, append=planes.shape[axis]).reshape((-1, 1) if axis == 1 else -1)
        planes = np.add.reduceat(planes, starts, axis) / sizes
    return planes.reshape(len(planes), -1)
