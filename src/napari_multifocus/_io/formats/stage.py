"""From where the stage stood to where an image's first pixel lies."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..units import MICROMETRE, UNCALIBRATED, Step, converted

_JITTER = 0.01  # of the field's width


def stood_still(positions: ArrayLike, width: float) -> bool:
    """Whether positions, one a row, are all of one field. A stage's readings vary a little."""
    return bool((np.ptp(positions, axis=0) <= _JITTER * abs(width)).all())


def field_origin(
    centres: ArrayLike,
    height: int,
    width: int,
    steps: Mapping[str, Step],
    directions: ArrayLike = ((1, 0), (0, 1)),
) -> dict[str, Step]:
    """The origin in Y and X, or none if the planes are not all of one calibrated field.

    `centres` are the stage's x and y in micrometres, once or for each plane. The columns of
    `directions` are the ways that the image's X and Y run on the stage. The origin is measured
    along the image's axes, so that fields lie beside each other as they do in the specimen.
    """
    centres = np.asarray(centres, float).reshape(-1, 2)
    pixel = np.abs([converted(steps.get(a, UNCALIBRATED), MICROMETRE) for a in "XY"])
    turn = np.asarray(directions, float).reshape(2, 2)
    if not centres.size or not np.isfinite([*centres.flat, *pixel, *turn.flat]).all():
        return {}
    if not np.linalg.det(turn) or not stood_still(centres, width * pixel[0]):
        return {}
    centre = np.linalg.solve(turn / np.linalg.norm(turn, axis=0), centres[0])
    x, y = centre - pixel * (np.array([width, height]) - 1) / 2
    return {"Y": (float(y), MICROMETRE), "X": (float(x), MICROMETRE)}


def mosaic_places(
    centres: ArrayLike, height: int, width: int, steps: Mapping[str, Step], directions: ArrayLike
) -> tuple[dict[str, Step], list[list[float]]]:
    """The first tile's origin, and each tile's offset from that. Or neither, if one is unknown."""
    origins = [field_origin(each, height, width, steps, directions) for each in np.array(centres)]
    if not origins or not all(origins):
        return {}, []
    corners = np.array([[origin[letter][0] for letter in "YX"] for origin in origins])
    pixel = np.abs([converted(steps[letter], MICROMETRE) for letter in "YX"])
    return origins[0], ((corners - corners[0]) / pixel).tolist()


def tile_heights(heights: ArrayLike) -> list[float]:
    """Each tile's focus height above the first one's. Or none, if one is unknown or all agree."""
    known = np.asarray(heights, float)
    return (known - known[0]).tolist() if np.isfinite(known).all() and np.ptp(known) else []
