"""How a result's maps are displayed. Heights have the colours that they have in figures."""

from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap, CyclicLabelColormap

from ..._figures.depth_colours import depth_colours
from ..._model import Fusion

_HEIGHTS = Colormap(depth_colours(np.linspace(0, 1, 25)).astype(float), name="height")
QUALITY = {"contrast_limits": (0, 1), "colormap": "magma"}


def decision_display(result: Fusion) -> dict[str, Any]:
    """Label 0 is transparent in napari, so plane n has label n + 1."""
    planes = np.arange(result.plane_count)
    shares = planes / max(result.plane_count - 1, 1)
    # The first colour is label 0's. A DirectLabelColormap would be slow to set up.
    colours = _HEIGHTS.map(np.r_[0, shares if result.z_step > 0 else 1 - shares])
    columns: dict[str, np.ndarray] = {"plane on the slider": planes}
    if result.z_unit:
        columns[f"height ({result.z_unit})"] = planes * result.z_step
    features = {title: np.array([None, *c.tolist()], object) for title, c in columns.items()}
    return {"colormap": CyclicLabelColormap(colours), "features": features, "opacity": 0.6}


def height_display(result: Fusion) -> dict[str, Any]:
    top = max(result.plane_count - 1, 1) * result.z_step
    return {"contrast_limits": sorted((0, top)), "colormap": _HEIGHTS}


def height_title(result: Fusion) -> str:
    unit = result.z_unit or ("planes" if abs(result.z_step) == 1 else None)
    return f"height ({unit})" if unit else "height"
