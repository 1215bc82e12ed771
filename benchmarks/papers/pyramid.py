"""The Laplacian pyramid against the integer wavelet: the paper's Table 1 and its circuit board."""

from pathlib import Path

import numpy as np
from skimage.io import imread

import napari_multifocus as mf
from benchmarks.papers.pictures import blurred, locally_blurred, photographs
from benchmarks.papers.scores import beside, scores
from benchmarks.tables import print_table
from napari_multifocus import metrics
from napari_multifocus._transforms.pyramid import BandPyramid
from napari_multifocus.methods import IntegerWavelet, LaplacianPyramid
from napari_multifocus.methods.published._rules import block_edge_energy


def pyramid_against_wavelet() -> None:
    rows = []
    for name, truth in photographs().items():
        y, x = np.indices(truth.shape)
        middle = np.hypot(y / truth.shape[0] - 0.5, x / truth.shape[1] - 0.5) < 0.35
        pair = locally_blurred(truth, middle)
        for method in ("laplacian-pyramid", "integer-wavelet"):
            results = [
                mf.fuse(pair, method, levels=levels, approximation=rule).image
                for rule in ("edge-energy", "average")
                for levels in (1, 2, 3)
            ]
            rows.append([name, f"`{method}`", *beside(metrics.snr(truth, r) for r in results)])
    levels = ["1 level", "2", "3", "1 level, `average`", "2, `average`", "3, `average`"]
    print_table(["Picture", "Method", *levels], rows)


def edge_energy() -> None:
    def energies(picture: np.ndarray, levels: int) -> np.ndarray:
        low = BandPyramid(levels).analyse(picture.astype(np.float32))[-1][0]
        return block_edge_energy(low, LaplacianPyramid().block).ravel()

    pictures, shares = photographs().values(), []
    for levels in (1, 2, 3):
        wins = [energies(sharp, levels) > energies(blurred(sharp), levels) for sharp in pictures]
        shares.append(f"{np.concatenate(wins).mean():.1%}")
    print_table(["Levels", "1", "2", "3"], [["Blocks where the sharp picture wins", *shares]])


def circuit_board(folder: Path) -> None:
    planes = np.stack([imread(file) for file in sorted(folder.glob("pcb_*.jpg"))])
    stack = np.asarray(mf.align_stack(planes).data)
    cases = {"Planes 1 and 5": stack[[0, 4]], "Planes 3 and 7": stack[[2, 6]], "All seven": stack}
    methods = [kind(levels=n) for kind in (LaplacianPyramid, IntegerWavelet) for n in (1, 2, 3)]
    names = ["qabf", "piella_qw", "spatial_frequency"]
    rows = (
        [label, f"`{method.name}`", method.levels, *beside(scores(sources, method, names))]
        for label, sources in cases.items()
        for method in methods
    )
    print_table(["Sources", "Method", "Levels", "Q^AB/F", "Qw", "SF"], rows)
