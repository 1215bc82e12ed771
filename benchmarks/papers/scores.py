"""Score a fusion, and set the scores beside a paper's."""

from collections.abc import Callable, Iterable
from itertools import zip_longest

import numpy as np

import napari_multifocus as mf
from napari_multifocus import metrics
from napari_multifocus.methods import Dwt, Method

Fuser = str | Method | Callable[[np.ndarray], np.ndarray]
"""One of the package's methods, or a comparator's function."""

AREA_DWT = Dwt(radius=1, verification_radius=1)  # Li, Manjunath and Mitra's rule
FAST = {"step": 4, "candidates": 2}  # dwt-sparse's options for large pictures
HEADINGS = {
    "entropy": "H",
    "standard_deviation": "SD",
    "spatial_frequency": "SF",
    "qabf": "Q^AB/F",
    "piella_qw": "Qw",
    "mutual_information": "MI",
    "psnr": "PSNR",
    "rmse": "RMSE",
}


def fused(planes: np.ndarray, method: Fuser) -> np.ndarray:
    return method(planes) if callable(method) else mf.fuse(planes, method).image


def scores(
    pair: np.ndarray, method: Fuser, names: Iterable[str], truth: np.ndarray | None = None
) -> list[float]:
    found = metrics.evaluate(pair, fused(pair, method), reference=truth)
    return [found[name] for name in names]


def beside(ours: Iterable[float], printed: Iterable[float | None] = ()) -> list[str]:
    def text(value: float) -> str:
        return f"{value:.{3 if value < 10 else 2}f}"

    return [
        text(own) if theirs is None else f"{text(own)} ({text(theirs)})"
        for own, theirs in zip_longest(ours, printed)
    ]
