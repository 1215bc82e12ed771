"""The specimen's surface, from the height at which each pixel is sharp."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._engine.regions import checked_position, picture_at
from .._model import Fusion, FusionError
from .._transforms.filling import filled
from .composite import DisplaySettings, composite, to_bytes

MIN_CONFIDENCE = 0.3
_NEIGHBOURHOOD = 11  # pixels a side
_MOST_VERTICES_A_SIDE = 320
_MOST_TEXTURE_PIXELS_A_SIDE = 2048


@dataclass(frozen=True, eq=False)
class Relief:
    """A mesh of triangles with a picture on it.

    Attributes
    ----------
    vertices : float32 array (n, 3)
        Z, Y and X in the result's units; in planes and pixels where it has none.
    faces : integer array (m, 3)
    texture : uint8 array (rows, columns, 3)
    texcoords : float32 array (n, 2)
        Each vertex's place in the texture, from 0 to 1: across, then up.
    """

    vertices: np.ndarray
    faces: np.ndarray
    texture: np.ndarray
    texcoords: np.ndarray


def relief(
    result: Fusion,
    *,
    position: Mapping[str, int] | None = None,
    min_confidence: float = MIN_CONFIDENCE,
    looks: Mapping[int, DisplaySettings] | None = None,
) -> Relief:
    """The height as a surface in physical units, textured with the fused image.

    Parameters
    ----------
    result : Fusion
    position : dict, optional
        The time point and the channel, such as ``{"T": 3, "C": 1}``. By default the first.
    min_confidence : float
        Heights that are less certain than this are filled from their surroundings.
    looks : dict, optional
        How the viewer displays each channel. By default the one channel is grey.
    """
    from scipy import ndimage

    sizes, at = result.sizes, checked_position(result.sizes, position)
    if min(sizes["Y"], sizes["X"]) < 2:
        raise FusionError("The picture is one pixel wide, which is too narrow for a surface.")
    step = math.ceil(max(sizes["Y"], sizes["X"]) / _MOST_TEXTURE_PIXELS_A_SIDE)
    height, _ = filled_height(result, at, min_confidence, step)
    spacing = math.ceil(max(height.shape) / _MOST_VERTICES_A_SIDE)
    rows, columns = (
        np.rint(np.linspace(0, size - 1, max(math.ceil(size / spacing), 2))).astype(np.intp)
        for size in height.shape
    )
    # The median takes out lone wrong heights, which would stand as spikes, and keeps true steps.
    coarse = ndimage.uniform_filter(height, spacing)[np.ix_(rows, columns)]
    z = ndimage.gaussian_filter(ndimage.median_filter(coarse, 5), 1.0)
    y, x = np.meshgrid(rows, columns, indexing="ij")
    dy, dx = (step * result.scale[result.axes.index(letter)] for letter in "YX")
    across, down = (x + 0.5) / height.shape[1], (y + 0.5) / height.shape[0]
    return Relief(
        vertices=np.stack([z * result.z_step, y * dy, x * dx], -1, dtype=np.float32).reshape(-1, 3),
        faces=_triangles(z.shape),
        texture=to_bytes(composite(result, at, looks, step)),
        texcoords=np.stack([across, 1 - down], -1, dtype=np.float32).reshape(-1, 2),
    )


def filled_height(
    result: Fusion, position: Mapping[str, int], min_confidence: float, step: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Heights (Y, X) in planes, with uncertain places filled from around; and which are certain.

    A method that gives no height has its decision taken for one. What was retouched is certain.
    """
    from scipy import ndimage

    def read(array: np.ndarray) -> np.ndarray:
        return picture_at(array, result.map_axes, position, step)

    if result.height is None or result.confidence is None:
        decision = read(result.decision)
        return decision.astype(np.float32), np.ones(decision.shape, bool)
    height, confidence = read(result.height), read(result.confidence)
    # The neighbours must be confident too, since noise makes lone specks of confidence.
    around = ndimage.uniform_filter(confidence, max(_NEIGHBOURHOOD // step, 3))
    certain = np.isfinite(height) & (np.minimum(confidence, around.clip(0)) >= min_confidence)
    if result.retouched is not None:
        certain |= read(result.retouched) > 0
    if not certain.any():
        raise FusionError(
            f"No pixel has a confidence of {min_confidence:g} or more, so there is no height to "
            "show. Lower the least confidence, or check that the stack passes through focus."
        )
    return filled(height, certain), certain


def _triangles(shape: tuple[int, ...]) -> np.ndarray:
    corner = np.arange(math.prod(shape)).reshape(shape)[:-1, :-1].reshape(-1, 1)
    width = shape[1]
    return np.concatenate([corner + np.array(t) for t in ([0, width, 1], [1, width, width + 1])])
