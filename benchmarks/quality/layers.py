"""`surface` on layered specimens, beside `adaptive` and EpiTools.

python -m benchmarks.quality.layers
"""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy import io, ndimage

import napari_multifocus as mf
from benchmarks.peers import stackers as peers
from benchmarks.simulation import scenes, specimens
from benchmarks.speed.timing import best_time
from benchmarks.tables import print_table
from napari_multifocus._engine import fuse_lazily
from napari_multifocus._engine.settings import Settings
from napari_multifocus._engine.sheets import SheetCache

STACKS = scenes.DATA / "stacks"
# The smoothing radius, the two smoothnesses and the cut-off distance. The first is the default.
EPITOOLS = [(1, 5, 5, 3), *((r, s, s, c) for r, s, c in product((0.2, 1), (10, 20), (2, 5)))]


def scored(image: np.ndarray, height: np.ndarray, scene: scenes.Scene) -> tuple[float, float]:
    return specimens.psnr_on_specimen(image, scene), specimens.within_a_plane(height, scene)


def quality_rows(with_peer: bool) -> Iterator[list[object]]:
    for name in specimens.LAYERED:
        scene = scenes.load(name)
        ours, default = mf.fuse(scene.stack, "surface"), mf.fuse(scene.stack, "adaptive")
        found = [scored(result.image, result.height, scene) for result in (ours, default)]
        if with_peer and scene.stack.ndim == 3:
            runs = [scored(*run, scene) for run in peers.epitools(scene.stack, EPITOOLS)]
            found += [runs[0], max(runs)]
        cells = [f"{psnr:.1f}, {share:.1f}%" for psnr, share in found]
        absent = ndimage.distance_transform_edt(np.isnan(scene.height)) > 16
        trust = [ours.confidence[at] for at in (np.isfinite(scene.height), absent)]
        medians = [float(np.median(each)) if each.size else "" for each in trust]
        yield [name, *cells, *[""] * (4 - len(cells)), *medians]


def wing_disc_rows() -> Iterator[list[object]]:
    stack = np.asarray(mf.open_stack(STACKS / "wing-disc.tif").data)
    theirs = io.loadmat(STACKS / "wing-disc-surfaces.mat")["Surfaces"][..., 0] - 1.0
    for method in ("surface", "adaptive"):
        yield [method, 100 * np.mean(np.abs(mf.fuse(stack, method).height - theirs) > 3)]


def speed_rows() -> Iterator[list[object]]:
    two_sheets = scenes.load("two-sheets").stack
    for name, stack in {
        "two-sheets, 36 x 512 x 512": two_sheets,
        "two-sheets mirrored to 36 x 2048 x 2048": np.pad(
            two_sheets, [(0, 0), *[(768, 768)] * 2], "reflect"
        ),
        "Grey, 24 x 2048 x 2048": scenes.large_grey(),
        "RGB, 14 x 2048 x 2048": scenes.large_rgb(),
    }.items():
        fusers = [partial(mf.fuse, stack, method) for method in ("surface", "adaptive")]
        times = np.array([[best_time(fuse, 1) for fuse in fusers] for _ in range(7)])
        yield [name, *np.median(times, 0), np.median(times[:, 0] / times[:, 1])]


def area_rows() -> Iterator[list[object]]:
    """With planes 0.5 µm apart, and pixels so small that the steepest slope is about 45 degrees."""
    for name, pixel in (("embryo", 0.06), ("steep-dome", 0.13), ("folds", 0.1)):
        scene = scenes.load(name)
        stack = mf.Stack(scene.stack, "ZYX", (0.5, pixel, pixel), ["µm"] * 3)
        down, across = np.gradient(0.5 * scene.height, pixel)
        true = pixel**2 * np.sqrt(1 + down**2 + across**2)
        found = mf.surface_area(mf.fuse(stack, "surface"))
        cells = [each.reshape(32, 16, 32, 16).sum((1, 3)) for each in (found, true)]
        worst = np.quantile(np.abs(cells[0] / cells[1] - 1), 0.95)
        yield [
            name,
            *(
                float(100 * x)
                for x in (true.mean() / pixel**2 - 1, found.sum() / true.sum() - 1, worst)
            ),
        ]


def solving_again() -> float:
    """The seconds from a new point to a new result in memory, on 40 x 1024 x 1024."""
    stack = np.pad(scenes.load("two-sheets").stack, [(2, 2), (256, 256), (256, 256)], "reflect")
    cache, first = SheetCache(), mf.fuse(stack, "surface", layer="first").height
    points = ([(round(first[y, 500]), y, 500)] for y in range(100, 900, 50))
    return best_time(
        lambda: fuse_lazily(
            stack, Settings.of({"method": "surface", "through": next(points)}), cache
        ).compute()
    )


def main() -> None:
    header = ["dB, heights within a plane", "surface", "adaptive", "EpiTools", "EpiTools, tuned"]
    print_table([*header, "Confidence on it", "Off it"], quality_rows(with_peer=True))
    if STACKS.is_dir():
        print_table(["Wing disc", "Over 3 planes from EpiTools, %"], wing_disc_rows())
    print_table(["", "surface, s", "adaptive, s", "Ratio"], speed_rows())
    print(f"Solving again through a new point takes {solving_again():.2f} s.\n")
    print_table(
        ["Area", "Larger than it looks, %", "Error, %", "In 95% of cells, under, %"], area_rows(), 1
    )


if __name__ == "__main__":
    main()
