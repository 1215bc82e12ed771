"""Li, Jing and Sun's Tables 1 and 2: pixel clarity against a block-based neural network."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.papers.block_network import BLOCK, fuse_by_network
from benchmarks.papers.pictures import (
    locally_blurred,
    photographs,
    read_pair,
    ten_pairs,
    upper_triangle,
)
from benchmarks.papers.scores import AREA_DWT, Fuser, beside, fused, scores
from benchmarks.tables import print_table
from napari_multifocus import metrics
from napari_multifocus._transforms.filters import block_sum
from napari_multifocus.methods import PixelClarity

METHODS: dict[str, Fuser] = {
    "`pixel-clarity`": PixelClarity(),
    "Network": fuse_by_network,
    "Network, with a vote": partial(fuse_by_network, vote=True),
    "`pixel-clarity`, unverified": PixelClarity(verification_radius=0),
    "`dwt`, area rule": AREA_DWT,
}
TABLE_1 = {"`pixel-clarity`": (7.2791, 15.6208), "Network": (7.2746, 15.5596)}


def disk_pair(pairs: Path) -> None:
    disk, grey = read_pair(pairs / "grey" / "g_04"), ten_pairs(pairs / "grey", "g")
    rows = []
    for label, method in METHODS.items():
        found = scores(disk, method, ["entropy", "spatial_frequency", "qabf"])
        mean = np.mean([metrics.qabf(pair, fused(pair, method)) for pair in grey])
        rows.append([label, *beside([*found, mean], TABLE_1.get(label, ()))])
    print_table(["Method", "H", "SF", "Q^AB/F", "Mean Q^AB/F of the ten grey pairs"], rows)


def two_triangles() -> None:
    rows = []
    for name, truth in photographs().items():
        triangle = upper_triangle(truth.shape)
        pair = locally_blurred(truth, triangle)
        is_cut = (block_sum(triangle, BLOCK) > 0) & (block_sum(~triangle, BLOCK) > 0)
        for label, method in METHODS.items():
            image = fused(pair, method)
            found = metrics.entropy(image), metrics.spatial_frequency(image)
            errors = block_sum((image / 1.0 - truth) ** 2, BLOCK)
            shares = np.mean(image == truth), errors[is_cut].sum() / errors.sum()
            figures = beside([*found, metrics.rmse(truth, image)])
            rows.append([name, label, *figures, *(f"{share:.1%}" for share in shares)])
    headings = ["H", "SF", "RMSE", "Pixels exactly right", "Error on the diagonal"]
    print_table(["Picture", "Method", *headings], rows)


def block_sizes() -> None:
    sizes, rows = (8, 16, 64), []
    for name, truth in photographs().items():
        pair = locally_blurred(truth, upper_triangle(truth.shape))
        rows.append([name, *beside(metrics.rmse(truth, fuse_by_network(pair, s)) for s in sizes)])
    print_table(["The network's RMSE", *(f"Blocks of {size}" for size in sizes)], rows)
