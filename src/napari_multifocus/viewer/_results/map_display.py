"""How a result's maps are displayed. A plane has one colour in the decision and in the height."""

from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap, CyclicLabelColormap, ensure_colormap

from ..._model import Fusion

_HEIGHTS = "viridis"  # equal steps of height look equal
QUALITY = {"contrast_limits": (0, 1), "colormap": "magma"}
VEIL = Colormap(
    [(0, 0, 0, 1), (0, 0, 0, 1), (0, 0, 0, 0), (0, 0, 0, 0)], controls=[0, 0.1, 0.7, 1], name="fade"
)
"""For the confidence while it lies over the height: it hides what is uncertain."""


def decision_display(result: Fusion) -> dict[str, Any]:
    """Label 0 is transparent in napari, so plane n has label n + 1."""
    planes = np.arange(result.plane_count)
    shares = planes / max(result.plane_count - 1, 1)
    # The first colour is label 0's. A DirectLabelColormap would be slow to set up.
    colours = ensure_colormap(_HEIGHTS).map(np.r_[0, shares if result.z_step > 0 else 1 - shares])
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
