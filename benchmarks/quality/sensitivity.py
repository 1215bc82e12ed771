"""How the default method's scores move when each constant is halved and doubled.

python -m benchmarks.quality.sensitivity [CONSTANT ...]

It runs the reference, on the middle of each scene. With no names it takes every constant, which
needs about half an hour. The first row is the scores themselves, and the rest are changes.
"""

import sys
from collections.abc import Iterator, Sequence
from unittest.mock import patch

import numpy as np

import napari_multifocus as mf
from benchmarks.simulation import scenes
from benchmarks.tables import print_table
from napari_multifocus.methods.adaptive import parameters, reference

MIDDLE = np.s_[160:352, 160:352]
CONSTANTS = [name for name in vars(parameters) if name.isupper()]
HEADER = [
    "Constant",
    "Value",
    "Image, mean dB",
    "Image, worst scene",
    "Chosen pixels, mean dB",
    "Heights within half a plane, %",
    "Confidence in those less the rest, %",
]


def scores(scene: scenes.Scene, seams: bool) -> list[float]:
    stack, truth = scene.stack[:, *MIDDLE], scene.truth[MIDDLE]
    result = mf.fuse(stack, "sharpest-plane", hide_seams=True) if seams else reference.fuse(stack)
    chosen = stack[result.decision, *np.indices(result.decision.shape)]
    right = np.abs(result.height - scene.height[MIDDLE]) <= 0.5
    trust = [result.confidence[at].sum() / max(at.sum(), 1) for at in (right, ~right)]
    share = right.sum() / np.isfinite(scene.height[MIDDLE]).sum()
    pictures = (scenes.psnr(truth, image) for image in (result.image, chosen))
    return [*pictures, 100 * share, 100 * (trust[0] - trust[1])]


def scaled(name: str, factor: float) -> float | tuple[float, ...]:
    value = getattr(parameters, name)
    if name == "VOTE_SPACINGS":
        return tuple(max(round(factor * spacing), 1) for spacing in value)
    return tuple(factor * each for each in value) if isinstance(value, tuple) else factor * value


def rows(names: Sequence[str], loaded: Sequence[scenes.Scene]) -> Iterator[list[object]]:
    def table(seams: bool) -> np.ndarray:
        return np.array([scores(scene, seams) for scene in loaded])

    def cells(found: np.ndarray) -> list[float]:
        return [found[:, 0].mean(), found[:, 0].min(), *found[:, 1:].mean(0)]

    kinds = {False} | {name.startswith("SEAM_") for name in names}
    fitted = {seams: table(seams) for seams in kinds}
    yield ["As fitted", "", *cells(fitted[False])]
    for name in names:
        seams = name.startswith("SEAM_")
        for value in (scaled(name, 0.5), scaled(name, 2)):
            with patch.object(parameters, name, value):
                change = table(seams) - fitted[seams]
            yield [name, str(value), *cells(change)]


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CONSTANTS):
        sys.exit(f"There is no {', '.join(unknown)}. Choose from: {', '.join(CONSTANTS)}.")
    print_table(HEADER, rows(sys.argv[1:] or CONSTANTS, [*map(scenes.load, scenes.SCENES)]))
