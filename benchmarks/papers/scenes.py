"""Score the methods on the simulated specimens, and print the quality table of docs/methods.md.

python -m benchmarks.papers.scenes [METHOD...]
"""

import sys

import numpy as np

import napari_multifocus as mf
from benchmarks.papers.scores import FAST
from benchmarks.simulation.scenes import SHARED, load, psnr
from benchmarks.tables import print_table


def main() -> None:
    names = [*SHARED, "confocal"]
    scenes, rows = [load(name) for name in names], []
    for method in sys.argv[1:] or mf.methods.METHODS:
        options = FAST if method == "dwt-sparse" else {}
        found = [psnr(s.truth, mf.fuse(s.stack, method, **options).image) for s in scenes]
        rows.append([f"`{method}`", *(f"{value:.1f}" for value in (*found, np.mean(found)))])
    rows.sort(key=lambda row: -float(row[-1]))
    print_table(["PSNR in dB", *names, "Mean"], rows)


if __name__ == "__main__":
    main()
