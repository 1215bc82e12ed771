"""Liu, Cheng, Chen, Wang and Xiang's Tables 1 to 4, and the differences of their Figure 6."""

from pathlib import Path

import numpy as np

from benchmarks.papers.pictures import read_pair, with_noise
from benchmarks.papers.scores import AREA_DWT, HEADINGS, beside, fused, scores
from benchmarks.papers.subsampled_contourlet import fuse_by_contourlet
from benchmarks.tables import print_table
from napari_multifocus import metrics
from napari_multifocus.methods import Dwt, Nsct


def contourlet_rules(pairs: Path) -> None:
    disk, pepsi = (read_pair(pairs / "grey" / stem) for stem in ("g_04", "g_02"))
    noisy = with_noise(pepsi)
    names = ["mutual_information", "qabf", "spatial_frequency"]

    def table(pair: np.ndarray, rows: dict, truth: np.ndarray | None = None) -> None:
        shown = names if truth is None else [*names, "psnr"]
        lines = (
            [label, *beside(scores(pair, method, shown, truth), printed)]
            for label, (method, printed) in rows.items()
        )
        print_table(["Rule", *map(HEADINGS.get, shown)], lines)

    def lowpass(rules: dict) -> dict:
        return {f"`{r}`": (Nsct(approximation=r, details="abs-max"), p) for r, p in rules.items()}

    def highpass(*printed: tuple[float, ...]) -> dict:
        rules = zip(
            ("contrast", "local-energy", "variance", "vector-contrast"), printed, strict=True
        )
        return {f"`{r}`": (Nsct(approximation="average", details=r), p) for r, p in rules}

    first = {
        "average": (5.906, 0.5615, 5.027),
        "direction-vector": (5.906, 0.5615, 5.017),
        "leog": (7.031, 0.7127, 6.001),
        "leov": (7.454, 0.7164, 5.938),
    }
    second = (
        (6.701, 0.660, 4.742),
        (6.700, 0.660, 4.745),
        (6.700, 0.660, 4.742),
        (6.722, 0.662, 4.785),
    )
    third = (
        (3.167, 0.338, 13.208, 15.05),
        (3.152, 0.329, 13.244, 15.07),
        (3.153, 0.330, 13.234, 15.08),
        (3.221, 0.348, 13.404, 15.14),
    )
    fourth = {
        "`dwt`": (Dwt(), (5.300, 0.631, 6.087)),
        "`dwt`, area rule": (AREA_DWT, ()),
        "Subsampled contourlet": (fuse_by_contourlet, (5.521, 0.632, 5.895)),
        "`nsct`, plain rules": (
            Nsct(approximation="average", details="abs-max"),
            (5.645, 0.655, 5.246),
        ),
        "`nsct`": (Nsct(), (7.456, 0.721, 6.111)),
    }
    table(disk, lowpass(first))
    table(pepsi, highpass(*second))
    table(noisy, highpass(*third), truth=noisy[0])  # equation 25 measures against A
    table(disk, fourth)


def difference_from_the_sharp_source(pairs: Path) -> None:
    pepsi = read_pair(pairs / "grey" / "g_02")
    card = np.s_[:280, 260:]  # sharp in the second source
    rules = ("contrast", "local-energy", "variance", "vector-contrast")
    images = (fused(pepsi, Nsct(approximation="average", details=rule)) for rule in rules)
    row = beside(metrics.rmse(pepsi[1][card], image[card]) for image in images)
    print_table(["Rule", *(f"`{rule}`" for rule in rules)], [["RMSE on the card", *row]])
