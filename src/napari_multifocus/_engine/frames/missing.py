"""Filling pixels that were not measured, so that no method has to know of them."""

import numpy as np

from ..._jit.decorators import row_kernel
from ..._jit.rows import take


def distinct(missing: np.ndarray) -> np.ndarray:
    """The masks (C, Z, Y, X), or just one where all channels share it, as after alignment."""
    return missing if missing.strides[0] else missing[:1]


def nearest_measured(missing: np.ndarray) -> np.ndarray:
    """In each column, the row of the nearest entry that is not missing; the lower one in a tie.

    Where all are missing, it is the entry's own row.
    """
    nearest = np.empty(missing.shape, np.int32)
    _find_nearest(np.ascontiguousarray(missing), nearest, np.empty(missing.shape[1], np.int32))
    return nearest


@row_kernel
def _find_nearest(missing: np.ndarray, nearest: np.ndarray, last: np.ndarray) -> None:
    count, width = missing.shape
    for i in range(width):
        last[i] = -count
    for z in range(count):
        for i in range(width):
            nearest[z, i] = last[i] = last[i] if missing[z, i] else z
    for i in range(width):
        last[i] = 2 * count
    for z in range(count - 1, -1, -1):
        for i in range(width):
            below = nearest[z, i]
            above = last[i] = last[i] if missing[z, i] else z
            found = below if z - below <= above - z else above
            nearest[z, i] = found if 0 <= found < count else z


def in_every_plane(missing: np.ndarray) -> np.ndarray:
    """(C, Y, X) for masks (C, Z, Y, X). As a rule the middle plane, never moved, settles it."""
    middle = missing[:, missing.shape[1] // 2]
    return np.all(missing, axis=1) if middle.any() else middle


def fill_along_z(channels: np.ndarray, missing: np.ndarray) -> None:
    """Fill, in place, each missing pixel from the nearest plane that has it."""
    masks, bits = distinct(missing), channels.view(f"u{channels.itemsize}")
    for group, gaps in zip(np.split(bits, len(masks)), masks, strict=True):
        touched = np.flatnonzero(gaps.any(0))
        donors = nearest_measured(gaps.reshape(len(gaps), -1).take(touched, 1))
        _copy_from(donors, *np.divmod(touched, gaps.shape[2]), group)


@row_kernel
def _copy_from(donors: np.ndarray, y: np.ndarray, x: np.ndarray, channels: np.ndarray) -> None:
    for z in range(len(donors)):
        for i in range(len(y)):
            for c in range(len(channels) if donors[z, i] != z else 0):
                channels[c, z, y[i], x[i]] = channels[c, donors[z, i], y[i], x[i]]


def fill_holes(channels: np.ndarray, holes: np.ndarray, reach: int) -> None:
    """Fill, in place, the pixels (C, Y, X) that every plane lacks.

    They take the nearest pixel within `reach` along their row, or failing that their column, so
    that the rim of a hole is no edge for a method to find. What is still open is further than
    `reach` from any measured pixel, where its value cannot matter.
    """
    for planes, open_ in zip(channels, holes.copy(), strict=True):
        for view, gaps in ((planes.swapaxes(1, 2), open_.T), (planes, open_)):
            nearest = nearest_measured(gaps)
            distance = np.abs(nearest - np.arange(len(gaps))[:, None])
            along, across = np.nonzero((distance > 0) & (distance <= reach))
            view[:, along, across] = view[:, nearest[along, across], across]
            gaps[along, across] = False
        planes[:, open_] = 0 if open_.all() else planes[0][~open_][0]


def redirect(decision: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The decision, moved from missing pixels (Z, Y, X) to the planes that filled them."""
    y, x = np.divmod(np.flatnonzero(take(missing[None], decision)), missing.shape[2])
    decision = decision.copy()
    donors = nearest_measured(missing[:, y, x])
    decision[y, x] = donors[decision[y, x], np.arange(len(y))]
    return decision
