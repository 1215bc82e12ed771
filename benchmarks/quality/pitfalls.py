"""Transmitted light, crowded spots and hot pixels.

python -m benchmarks.quality.pitfalls
"""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

import napari_multifocus as mf
from benchmarks.quality.layers import STACKS
from benchmarks.simulation import scenes, specimens
from benchmarks.tables import print_table

METHODS = ("adaptive", "sharpest-plane", "unstained")


def islands(height: np.ndarray) -> float:
    """The percentage of heights over three planes from the median of the 44 pixels around."""
    some = height[::4, ::4]
    return float(100 * np.mean(np.abs(some - ndimage.median_filter(some, 11)) > 3))


def transmitted_rows() -> Iterator[list[object]]:
    found = {name: scenes.load(name) for name in ("smear", "culture", "unstained", "glints")}
    if STACKS.is_dir():
        hela = np.asarray(mf.open_stack(STACKS / "hela-brightfield.tif").data)
        found["hela-brightfield.tif"] = scenes.Scene(hela, 1.0 * hela[2], np.full(hela[2].shape, 2))
    for name, scene in found.items():
        results = [mf.fuse(scene.stack, method) for method in METHODS]
        scores = (
            (scenes.psnr(scene.truth, r.image), specimens.within_a_plane(r.height, scene))
            for r in results
        )
        yield [name, *(f"{a:.1f}, {b:.1f}%" for a, b in scores), islands(results[0].height)]


def spot_rows(name: str) -> Iterator[list[object]]:
    scene = scenes.load(name)
    for method in ("adaptive", "sharpest-plane", "max"):
        image = mf.fuse(scene.stack, method).image
        contrast = specimens.spot_contrasts(image, scene)
        lost, false = float(100 * np.mean(contrast < 0.6)), specimens.false_spots(image, scene)
        yield [method, lost, false, float(np.median(contrast))]


def hot_pixel_rows() -> Iterator[list[object]]:
    """Pixels that are raised by the specimen's whole range."""
    for name in ("epithelium", "dim-epithelium"):
        scene = scenes.load(name)
        clean, excess = (
            mf.fuse(scene.stack, "adaptive").image.astype(float),
            int(np.ptp(scene.truth)),
        )
        hot = np.zeros(clean.shape, bool)
        hot[8::17, 8::17] = True
        beside = ndimage.binary_dilation(hot, np.ones((5, 5))) & ~hot
        for where, planes in (("every plane", slice(None)), ("one plane", slice(12, 13))):
            stack = scene.stack.copy()
            stack[planes, hot] += excess
            change = 100 * (mf.fuse(stack, "adaptive").image - clean) / excess
            kept, spread = change[hot], np.sqrt(np.square(change[beside]).mean())
            yield [f"{name}, {where}", *map(float, (kept.mean(), kept.max(), spread))]


def main() -> None:
    warnings.simplefilter("ignore", mf.FusionWarning)
    header = ["dB, heights within a plane", *METHODS, "adaptive's islands, %"]
    print_table(header, transmitted_rows())
    for name in ("crowded-spots", "dim-crowded-spots"):
        print_table([name, "Lost, %", "False", "Median contrast"], spot_rows(name))
    header = ["Hot pixels in", "Kept, mean %", "Kept, most %", "Change within 2 px, RMS %"]
    print_table(header, hot_pixel_rows(), 1)


if __name__ == "__main__":
    main()
