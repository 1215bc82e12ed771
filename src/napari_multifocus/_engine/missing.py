"""Filling pixels that were not measured, so that no method has to know of them."""

import numpy as np


def distinct(missing: np.ndarray) -> np.ndarray:
    """The masks (C, Z, Y, X), or just one where all channels share it, as after alignment."""
    return missing if missing.strides[0] else missing[:1]


def nearest_measured(missing: np.ndarray) -> np.ndarray:
    """Along axis 0, the index of the nearest entry that is not missing; the lower one in a tie.

    Where all are missing, it is the entry's own index.
    """
    count = len(missing)
    own = np.arange(count, dtype=np.int32).reshape(-1, *[1] * (missing.ndim - 1))
    far = np.int32(2 * count)
    below = np.maximum.accumulate(np.where(missing, -far, own))
    above = np.minimum.accumulate(np.where(missing, far + count, own)[::-1])[::-1]
    nearest = np.where(own - below <= above - own, below, above)
    return np.where((nearest < 0) | (nearest >= count), own, nearest)


def _touched(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the pixels that some plane lacks. `np.nonzero` is slow in 2-D."""
    return np.divmod(np.flatnonzero(missing.any(0)), missing.shape[2])


def fill_along_z(channels: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """A copy in which each missing pixel is taken from the nearest plane that has it."""
    filled = channels.copy(order="K")
    masks = distinct(missing)
    for group, gaps in zip(np.split(filled, len(masks)), masks, strict=True):
        y, x = _touched(gaps)
        gaps = gaps[:, y, x]
        z, at = np.nonzero(gaps)
        donors, y, x = nearest_measured(gaps)[z, at], y[at], x[at]
        group[:, z, y, x] = group[:, donors, y, x]
    return filled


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
    donors = nearest_measured(missing[:, y, x])
    decision = decision.copy()
    decision[y, x] = donors[decision[y, x], np.arange(len(y))]
    return decision
