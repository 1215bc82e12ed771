"""De and Chanda's Table 1, and their claims about blocks and running time."""

import time
from pathlib import Path

import numpy as np

from benchmarks.papers.pictures import blurred, locally_blurred, photographs, ten_pairs
from benchmarks.papers.scores import beside, fused, scores
from benchmarks.tables import print_table

PRINTED = {"morphological-wavelet": 0.929, "haar": 0.926, "morphological-haar": 0.930}
_COLUMNS = [f"`{name}`" for name in PRINTED]


def gradient_similarity(pairs: Path) -> None:
    grey = ten_pairs(pairs / "grey", "g")
    found = np.array([[scores(p, m, ["gradient_similarity"])[0] for m in PRINTED] for p in grey])
    pepsi = [
        f"{own:.4f} ({own_paper:.3f})"
        for own, own_paper in zip(found[1], PRINTED.values(), strict=True)
    ]
    rows = [
        ["pepsi", *pepsi],
        ["Mean of the ten grey pairs", *(f"{mean:.4f}" for mean in found.mean(0))],
        ["Pairs on which it beats `haar`", *map(str, (found > found[:, 1:2]).sum(0))],
    ]
    print_table(["Gradient similarity", *_COLUMNS], rows)


def blockiness(picture: np.ndarray, block: int = 8) -> float:
    """The mean step between pixels at the roughest place in a block, over that at the smoothest."""
    steps = [np.abs(np.diff(lines, axis=0)).mean(1) for lines in (picture / 1.0, picture.T / 1.0)]
    by_place = [sum(each[place::block].mean() for each in steps) for place in range(block)]
    return max(by_place) / min(by_place)


def blocks() -> None:
    pictures = photographs().values()
    cases = {
        "Sharp in one source": [locally_blurred(p, np.arange(p.shape[1]) < 250) for p in pictures],
        "Blurred in both": [np.stack([blurred(p, 2), blurred(p, 4)]) for p in pictures],
    }
    rows = []
    for label, pairs in cases.items():
        sources = np.mean([blockiness(picture) for pair in pairs for picture in pair])
        ours = [np.mean([blockiness(fused(pair, name)) for pair in pairs]) for name in PRINTED]
        rows.append([label, *beside([sources, *ours])])
    print_table(["Blockiness", "The sources", *_COLUMNS], rows)


def running_time() -> None:
    def nanoseconds(stack: np.ndarray, method: str) -> float:
        start = time.process_time_ns()
        fused(stack, method)
        return (time.process_time_ns() - start) / stack.size

    rows = []
    for shape in ((8, 1024, 1024), (32, 1024, 1024), (8, 2048, 2048)):
        stack = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
        best = [min(nanoseconds(stack, name) for _ in range(3)) for name in PRINTED]
        rows.append([" x ".join(map(str, shape)), *best])
    print_table(["Processor time in ns per source pixel", *_COLUMNS], rows, digits=1)
