"""Measure what the papers judge by eye: artefacts, noise, and the lack of shift invariance."""

import numpy as np

from benchmarks.papers.pictures import locally_blurred, photographs, upper_triangle, with_noise
from benchmarks.papers.scores import AREA_DWT, FAST, Fuser, beside, fused
from benchmarks.papers.subsampled_contourlet import fuse_by_contourlet
from benchmarks.tables import print_table
from napari_multifocus import metrics
from napari_multifocus.methods import DwtSparse, Nsct

METHODS: dict[str, Fuser] = {
    "`ratio-pyramid`": "ratio-pyramid",
    "`dwt`": "dwt",
    "`dwt`, area rule": AREA_DWT,
    "`sidwt`": "sidwt",
    "`dwt-sparse`": DwtSparse(**FAST),
    "Subsampled contourlet": fuse_by_contourlet,
    "`nsct`, plain rules": Nsct(approximation="average", details="abs-max"),
    "`nsct`, `local-energy`": Nsct(details="local-energy"),
    "`nsct`": "nsct",
    "`morphological-wavelet`": "morphological-wavelet",
}
_INNER = np.s_[64:-64, 64:-64]  # a shift also moves the borders


def errors(truth: np.ndarray, method: Fuser) -> list[float]:
    pair = locally_blurred(truth, upper_triangle(truth.shape))
    image, shifted = fused(pair, method), fused(pair[:, 1:, 1:], method)
    return [
        metrics.rmse(truth, image),
        metrics.rmse(truth, fused(with_noise(pair), method)),
        metrics.rmse(image[1:, 1:][_INNER], shifted[_INNER]),
    ]


def artefacts() -> None:
    pictures = photographs().values()
    rows = (
        [label, *beside(np.mean([errors(truth, method) for truth in pictures], 0))]
        for label, method in METHODS.items()
    )
    print_table(["Method", "RMSE", "RMSE with noise", "Change after a shift"], rows)
