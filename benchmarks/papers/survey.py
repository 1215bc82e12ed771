"""The metrics and the methods beside the survey of Liu, Wang, Cheng, Li and Chen."""

import csv
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.io import imread

from benchmarks.papers.pictures import ten_pairs
from benchmarks.papers.scores import AREA_DWT, FAST, Fuser, beside, fused
from benchmarks.tables import print_table
from napari_multifocus import metrics
from napari_multifocus.methods import DwtSparse


def _published(pairs: Path) -> list[dict[str, str]]:
    with (pairs / "published.csv").open() as file:
        return list(csv.DictReader(file))


def published_metrics(pairs: Path) -> None:
    def edges(picture: np.ndarray) -> np.ndarray:
        grey = np.rint(picture @ [0.298936, 0.587043, 0.114021]) if picture.ndim == 3 else picture
        return np.hypot(*(ndimage.prewitt(grey / 1.0, axis, mode="constant") for axis in (0, 1)))

    gaps = []
    for row in _published(pairs):
        a, b, image = (imread(pairs / row[key]) for key in ("a", "b", "fused"))
        found = metrics.evaluate([a, b], image)
        qe = found["piella_qw"] * metrics.piella_qw([edges(a), edges(b)], edges(image))
        ours = [found["qabf"], found["normalised_mutual_information"], qe]
        printed = [float(row[key]) for key in ("qabf", "normalised_mi", "piella_qe")]
        gaps.append(np.abs(np.subtract(ours, printed)))
    worst = [f"{gap:.1e}" for gap in np.max(gaps, 0)]
    print_table(["Q^AB/F", "Normalised MI", "QE"], [worst])


def published_dwt(pairs: Path) -> None:
    rows = []
    for row in _published(pairs):
        if row["fused"].endswith("_dwt.tif"):
            pair = np.stack([imread(pairs / row[key]) for key in "ab"])
            ours = [metrics.qabf(pair, fused(pair, method)) for method in ("dwt", AREA_DWT)]
            rows.append([Path(row["fused"]).stem[:4], *beside([*ours, float(row["qabf"])])])
    print_table(["Q^AB/F", "`dwt`", "`dwt`, area rule", "The survey's DWT"], rows)


def real_pairs(pairs: Path) -> None:
    sets = ten_pairs(pairs / "grey", "g"), ten_pairs(pairs / "lytro", "c")
    names = ["pixel-clarity", "nsct", "sidwt", "laplacian-pyramid", "ratio-pyramid", "dwt"]
    names += ["integer-wavelet", "haar", "morphological-wavelet", "morphological-haar"]
    methods: dict[str, Fuser] = {f"`{name}`": name for name in names}
    methods |= {"`dwt-sparse`": DwtSparse(**FAST), "`dwt`, area rule": AREA_DWT}
    means = {
        label: [np.mean([metrics.qabf(pair, fused(pair, method)) for pair in own]) for own in sets]
        for label, method in methods.items()
    }
    rows = ([label, *beside(means[label])] for label in sorted(means, key=means.get, reverse=True))
    print_table(["Mean Q^AB/F", "Ten grey pairs", "Ten Lytro pairs"], rows)
