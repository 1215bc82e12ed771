"""How close `adaptive`, `sharpest-plane` and the peers come to the truth of simulated scenes.

python -m benchmarks.quality.scores
"""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice, pairwise

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage.io import imread

import napari_multifocus as mf
from benchmarks.peers import stackers as peers
from benchmarks.simulation import scenes
from benchmarks.tables import print_table

OURS = ("adaptive", "sharpest-plane")
PAIRS = scenes.DATA / "pairs"
EXPOSURES = 32
CONFIDENCE_BINS = (0, 0.2, 0.4, 0.6, 0.8, 1.01)
SPOT_RADIUS, GROUND_RADII = 8, (20, 28)
CROP, ZOOM = 128, 2


@cache
def fused(scene: str, stacker: str) -> np.ndarray:
    stack = scenes.load(scene).stack
    if stacker in peers.PEERS:
        return peers.fuse(stacker, stack)[0]
    return mf.fuse(stack, stacker).image


def psnr_rows(names: Iterable[str]) -> Iterator[list[object]]:
    table = []
    for name in names:
        truth = scenes.load(name).truth
        scores = [scenes.psnr(truth, fused(name, s)) for s in (*OURS, *peers.PEERS, "max", "mean")]
        table.append([*scores, scores[0] - max(scores[len(OURS) :])])
        yield [name, *table[-1]]
    yield ["**Mean**", *np.mean(table, axis=0)]


def height_rows() -> Iterator[list[object]]:
    for name in scenes.SCENES:
        scene = scenes.load(name)
        result, specimen = mf.fuse(scene.stack, "adaptive"), np.isfinite(scene.height)
        error = np.abs(result.height - scene.height)[specimen]
        confidence = result.confidence[specimen]
        bins = [error[(confidence >= a) & (confidence < b)] for a, b in pairwise(CONFIDENCE_BINS)]
        empty = ndimage.distance_transform_edt(~specimen) > 16
        yield [
            name,
            f"{100 * np.mean(error <= 0.5):.1f}",
            *(float(errors.mean()) if len(errors) >= 100 else "" for errors in bins),
            float(np.median(confidence)),
            float(np.median(result.confidence[empty])) if empty.any() else "",
        ]


def spot_sums(image: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Each spot's counts within a disk, above the mean of a ring around it."""
    sums = []
    for y, x in centres:
        distance = np.hypot(*np.ogrid[-y : image.shape[0] - y, -x : image.shape[1] - x])
        ground = image[(distance >= GROUND_RADII[0]) & (distance <= GROUND_RADII[1])].mean()
        sums.append((image[distance <= SPOT_RADIUS] - ground).sum())
    return np.array(sums)


def spot_errors(scene: scenes.Scene, images: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each spot's error in percent, in these images and in the recorded plane nearest to it."""
    labels, count = ndimage.label(np.isfinite(scene.height))
    centres = np.rint(ndimage.center_of_mass(labels > 0, labels, range(1, count + 1))).astype(int)
    true = spot_sums(scene.truth, centres)
    nearest = np.rint(scene.height[*centres.T]).astype(int)
    found = {stacker: spot_sums(image, centres) for stacker, image in images.items()}
    found["Each spot's nearest plane"] = np.array(
        [spot_sums(scene.stack[z], centres[[i]])[0] for i, z in enumerate(nearest)]
    )
    return {stacker: 100 * (sums / true - 1) for stacker, sums in found.items()}


def spot_rows(name: str) -> Iterator[list[object]]:
    images = {stacker: fused(name, stacker) for stacker in (*OURS, "max", *peers.PEERS)}
    for stacker, error in spot_errors(scenes.load(name), images).items():
        within = f"{np.sum(np.abs(error) <= 5)} of {len(error)}"
        yield [stacker, error.mean(), error.min(), error.max(), within]


def repeated_spot_rows() -> Iterator[list[object]]:
    """The same dim spots exposed many times, which tells a method's bias from the noise."""
    runs = [
        spot_errors(scene, {method: mf.fuse(scene.stack, method).image for method in OURS})
        for scene in islice(scenes.dim_spots(), EXPOSURES)
    ]
    for stacker in runs[0]:
        errors = np.array([run[stacker] for run in runs])
        bias = errors.mean(0)
        yield [stacker, bias.mean(), bias.min(), bias.max(), 100 * np.mean(np.abs(errors) <= 5)]


def mean_qabf(folder: str, method: mf.methods.Method) -> float:
    files = sorted((PAIRS / folder).glob("*.tif"))
    pairs = [np.stack([imread(a), imread(b)]) for a, b in zip(files[::2], files[1::2], strict=True)]
    return float(np.mean([mf.metrics.qabf(pair, mf.fuse(pair, method).image) for pair in pairs]))


def photograph_rows() -> Iterator[list[object]]:
    for name, method in {
        "adaptive": mf.methods.Adaptive(),
        "sharpest-plane": mf.methods.SharpestPlane(),
        "sharpest-plane, hide_seams": mf.methods.SharpestPlane(hide_seams=True),
    }.items():
        yield [name, mean_qabf("lytro", method), mean_qabf("grey", method)]


def busiest_window(truth: np.ndarray) -> tuple[slice, slice]:
    starts = range(0, len(truth) - CROP + 1, CROP // 2)
    windows = [(slice(y, y + CROP), slice(x, x + CROP)) for y in starts for x in starts]
    return max(windows, key=lambda window: np.abs(np.diff(truth[window], axis=0)).mean())


def side_by_side() -> Image.Image:
    """The busiest part of each shared scene, enlarged, with the truth's range as black to white."""
    columns = ("truth", *OURS, "openfocus GFG-FGF", "openfocus B", "focusweave")
    edge = CROP * ZOOM
    sheet = Image.new("RGB", (len(columns) * (edge + 4), len(scenes.SHARED) * (edge + 22)), "white")
    for row, name in enumerate(scenes.SHARED):
        truth = scenes.load(name).truth
        for column, stacker in enumerate(columns):
            image = truth if stacker == "truth" else fused(name, stacker)
            shown = (
                np.clip((image[busiest_window(truth)] - truth.min()) / np.ptp(truth), 0, 1) * 255
            )
            crop = Image.fromarray(shown.astype(np.uint8))
            left, top = column * (edge + 4), row * (edge + 22)
            sheet.paste(crop.resize((edge, edge), Image.Resampling.NEAREST), (left, top + 20))
            score = name if stacker == "truth" else f"{scenes.psnr(truth, image):.1f} dB"
            ImageDraw.Draw(sheet).text(
                (left, top + 3), f"{stacker}: {score}", "black", font_size=14
            )
    return sheet


def main() -> None:
    header = ["PSNR, dB", *OURS, *peers.PEERS, "max", "mean", "Lead"]
    print_table(header, psnr_rows(scenes.SHARED))
    print_table(header, psnr_rows(scenes.WIDER))
    print_table(header, psnr_rows(scenes.HAIRS))
    bins = [f"{low:g} to {min(high, 1):g}" for low, high in pairwise(CONFIDENCE_BINS)]
    print_table(["Scene", "Within half a plane, %", *bins, "Specimen", "Empty"], height_rows())
    for name in ("spots", "bright-spots"):
        header = [f"Brightness in {name}", "Mean error, %", "Least, %", "Most, %", "Within 5%"]
        print_table(header, spot_rows(name), digits=1)
    header = [f"{EXPOSURES} exposures", "Mean bias, %", "Least, %", "Most, %", "Within 5%, %"]
    print_table(header, repeated_spot_rows(), digits=1)
    if PAIRS.is_dir():
        print_table(["Mean Q^AB/F", "Lytro pairs", "Grey pairs"], photograph_rows(), digits=4)
    picture = scenes.OUT / "side-by-side.jpg"
    side_by_side().save(picture, quality=90)
    print(f"The side-by-side picture is {picture}\n")


if __name__ == "__main__":
    main()
