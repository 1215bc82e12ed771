"""Time the papers' methods, and print the speed table of docs/methods.md.

    python -m benchmarks.papers.speed

It takes about two minutes on two idle cores, and fails if a method misses its limit.
"""

import sys
import time

import numpy as np
from skimage import data

import napari_multifocus as mf
from benchmarks.papers.pictures import locally_blurred
from benchmarks.papers.scores import FAST
from benchmarks.simulation.scenes import large_grey
from benchmarks.speed.timing import yardstick
from benchmarks.tables import print_table

# Method, options, stack, and the most that it may take in multiples of the yardstick.
RUNS = [
    ("morphological-wavelet", {}, "large", 5),
    ("laplacian-pyramid", {}, "large", 5),
    ("integer-wavelet", {}, "large", 5),
    ("pixel-clarity", {}, "large", 40),
    ("nsct", {}, "large", 120),
    ("dwt-sparse", FAST, "large", 120),
    ("dwt-sparse", {}, "pair", 15),
    ("dwt-sparse", {"dictionary": "k-svd"}, "pair", 15),
    *(
        (name, {}, "large", None)
        for name in ("haar", "morphological-haar", "ratio-pyramid", "dwt", "sidwt")
    ),
]


def noisy_pair() -> np.ndarray:
    """2 x 256 x 256, with a camera's noise, since patches without any need fewer atoms."""
    pair = locally_blurred(data.camera()[::2, ::2], np.arange(256) < 128)
    noise = np.random.default_rng(0).normal(0, 2, pair.shape)
    return np.clip(np.rint(pair + noise), 0, 255).astype(np.uint8)


def seconds(stack: np.ndarray, method: str, options: dict) -> float:
    """The best of three runs, or fewer once they have taken 10 s. Compiling is left out."""
    mf.fuse(stack[:2, :64, :64], method, **options)
    times: list[float] = []
    while len(times) < 3 and sum(times) < 10:
        start = time.perf_counter()
        mf.fuse(stack, method, **options)
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    stacks = {"large": large_grey(), "pair": noisy_pair()}
    unit, rows, missed = yardstick(stacks["large"]), [], []
    for method, options, which, limit in RUNS:
        taken = seconds(stacks[which], method, options)
        label = ", ".join(
            [f"`{method}`", *(f"`{name}={value!r}`" for name, value in options.items())]
        )
        size = " x ".join(map(str, stacks[which].shape))
        rows.append([label, size, f"{taken:.2f}", f"{taken / unit:.1f}", str(limit or "")])
        if limit and taken > limit * unit:
            missed.append(label)
    headings = ["Method", "Stack", "Seconds", "Yardsticks", "Limit"]
    print(f"The yardstick took {unit:.3f} s.\n")
    print_table(headings, rows)
    if missed:
        sys.exit(f"Over the limit: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
