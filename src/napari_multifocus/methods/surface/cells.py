"""Small operations on maps of cells."""

import math
from typing import Any

import numpy as np

from ..._transforms import bands


def at(volume: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Each cell's value in its plane, or in the nearest that there is."""
    count = volume.shape[2]
    return volume.ravel()[
        np.arange(0, volume.size, count).reshape(planes.shape) + planes.clip(0, count - 1)
    ]


def slopes_of(heights: np.ndarray) -> np.ndarray:
    padded = np.pad(smoothed(heights, 1.5), 1, "reflect", reflect_type="odd")
    return (
        np.array([padded[2:, 1:-1] - padded[:-2, 1:-1], padded[1:-1, 2:] - padded[1:-1, :-2]]) / 2
    )


def grown(cells: np.ndarray, times: int = 1) -> np.ndarray:
    for _ in range(times):
        before, cells = cells, cells.copy()
        for view, other in ((cells, before), (cells.T, before.T)):
            view[1:] |= other[:-1]
            view[:-1] |= other[1:]
    return cells


def blurred(maps: np.ndarray, cells: float) -> np.ndarray:
    """A mean over (..., Y, X) with this standard deviation."""
    times = math.ceil(1.5 * cells**2)
    maps = np.ascontiguousarray(maps, np.float32)
    for _ in range(times):
        maps = bands.smooth(maps, cells**2 / (2 * times))
    return maps


def smoothed(heights: np.ndarray, cells: float, *, level: bool = False) -> np.ndarray:
    """`blurred`, but past the border heights go on with their slope, or else stay `level`."""
    margin = int(3 * cells + 1)
    how: Any = {"mode": "edge"} if level else {"mode": "reflect", "reflect_type": "odd"}
    padded = np.pad(heights.astype(np.float32), margin, **how)
    return blurred(padded, cells)[margin:-margin, margin:-margin]


def paraboloid(heights: np.ndarray) -> np.ndarray:
    """The best fit that is a parabola along each axis."""
    rows, columns = (
        np.linalg.qr(np.vander(np.linspace(-1, 1, n), min(n, 3)))[0] for n in heights.shape
    )
    return (rows @ (rows.T @ heights @ columns) @ columns.T).astype(np.float32)
