"""Filling pixels that were not measured, so that no method has to know of them."""

import numpy as np

from ..._jit.decorators import row_kernel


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


def _touched(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the pixels that some plane lacks. `np.nonzero` is slow in 2-D."""
    return np.divmod(np.flatnonzero(missing.any(0)), missing.shape[2])


def fill_along_z(channels: np.ndarray, missing: np.ndarray) -> None:
    """Fill, in place, each missing pixel from the nearest plane that has it."""
    masks = distinct(missing)
    for group, gaps in zip(np.split(channels, len(masks)), masks, strict=True):
        y, x = _touched(gaps)
        gaps = gaps[:, y, x]
        z, at = np.nonzero(gaps)
        donors, y, x = nearest_measured(gaps)[z, at], y[at], x[at]
        group[:, z, y, x] = group[:, donors, y, x]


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
    y, x = _touched(missing)
    lacking = missing[decision[y, x], y, x]
    y, x, decision = y[lacking], x[lacking], decision.copy()
    donors = nearest_measured(missing[:, y, x])
    decision[y, x] = donors[decision[y, x], np.arange(len(y))]
    return decision
