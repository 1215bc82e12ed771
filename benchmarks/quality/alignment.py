"""How well alignment undoes a known drift.

python -m benchmarks.quality.alignment
"""

import warnings
from collections.abc import Iterable

import numpy as np
from scipy import ndimage

import napari_multifocus as mf
from benchmarks.simulation import scenes
from benchmarks.tables import print_table

INTERIOR = (slice(48, -48), slice(48, -48))


def drift(stack: np.ndarray, seed: int, order: int = 3) -> tuple[np.ndarray, np.ndarray]:
    """The stack after a random walk of up to 3 px and 0.3% of scale a plane, and its transforms."""
    planes, centre = len(stack), (np.array(stack.shape[1:3]) - 1) / 2
    shifts = np.random.default_rng(seed).uniform(-3, 3, (planes, 2)).cumsum(0)
    transforms, moved = np.tile(np.eye(3), (planes, 1, 1)), np.empty(stack.shape)
    for z, matrix in enumerate(transforms):
        scale = 1.003 ** (z - planes // 2)
        matrix[:2, :2] *= scale
        matrix[:2, 2] = shifts[z] - shifts[planes // 2] + (1 - scale) * centre
        for sample in np.ndindex(stack.shape[3:]):
            plane = stack[(z, ..., *sample)].astype(float)
            back = np.linalg.inv(matrix)
            moved[(z, ..., *sample)] = ndimage.affine_transform(
                plane, back, order=order, mode="mirror"
            )
    return as_counts(moved, stack.dtype), transforms


def as_counts(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return np.clip(np.rint(values), 0, np.iinfo(dtype).max).astype(dtype)


def corner_error(found: np.ndarray, true: np.ndarray, shape: tuple[int, ...]) -> float:
    """RMS over the planes and the four corners, in pixels."""
    corners = [[0, 0, shape[0], shape[0]], [0, shape[1], 0, shape[1]], [1, 1, 1, 1]]
    return float(np.sqrt(np.square((found - true) @ corners).sum(1).mean()))


def motion_rows(names: Iterable[str]) -> Iterable[list[object]]:
    for seed, name in enumerate(names):
        scene = scenes.load(name)
        plain, still = (mf.fuse(scene.stack, "adaptive", align=a) for a in (None, "similarity"))
        moved, transforms = drift(scene.stack, seed)
        aligned = mf.fuse(moved, "adaptive", align="similarity")
        inside = [scenes.psnr(scene.truth[INTERIOR], r.image[INTERIOR]) for r in (aligned, plain)]
        yield [
            name,
            corner_error(aligned.transforms, transforms, scene.truth.shape),
            inside[0] - inside[1],
            scenes.psnr(scene.truth, still.image) - scenes.psnr(scene.truth, plain.image),
        ]


def main() -> None:
    warnings.simplefilter("ignore", mf.FusionWarning)
    header = ["Scene", "Drift: corner error, px", "Drift: change, dB", "No drift: change, dB"]
    print_table(header, motion_rows(scenes.SCENES))


if __name__ == "__main__":
    main()
