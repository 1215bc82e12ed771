"""The scores of the simulated tile scans, and the manual's picture of one.

python -m benchmarks.quality.stitching
"""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

import napari_multifocus as mf
from benchmarks.simulation.scans import SCANS, Scan, psnr_of_mosaic
from benchmarks.tables import print_table


def pasted(scan: Scan, tiles: np.ndarray) -> np.ndarray:
    corners = np.rint(scan.reported - scan.reported.min(0)).astype(int)
    picture = np.zeros(corners.max(0) + tiles.shape[1:], tiles.dtype)
    for tile, (y, x) in zip(tiles, corners, strict=True):
        picture[y : y + tile.shape[0], x : x + tile.shape[1]] = tile
    return picture


def draw(before: np.ndarray, after: np.ndarray) -> None:
    top = np.percentile(before, 99.9)
    grey = [(each[14:880, 14:1460] / top * 255).clip(0, 255) for each in (before, after)]
    both = np.hstack([grey[0], np.full((len(grey[0]), 16), 255), grey[1]])
    picture = Image.fromarray(both.astype(np.uint8))
    for left, text in ((20, "At the stage's positions"), (1482, "Stitched")):
        ImageDraw.Draw(picture).text((left, 16), text, "black", font_size=52)
    picture.thumbnail((1400, 1400), Image.Resampling.LANCZOS)
    picture.save(Path(__file__).parents[2] / "docs/images/stitching.jpg", quality=80)


def row(name: str) -> list[object]:
    scan = SCANS[name]()
    fused = mf.fuse(scan.stack(), "adaptive")
    result = mf.stitch(fused)
    if name == "section":
        draw(pasted(scan, fused.image), result.image)
    image = np.moveaxis(result.image, [*map(result.axes.index, "YX")], (0, 1))
    misses = result.tile_positions - scan.actual
    exact = (abs(misses - np.median(misses, 0)).max(1) <= 1).sum()
    score = psnr_of_mosaic(image[..., -1] if image.ndim > 2 else image, scan.truth)
    return [name, score, f"{exact} of {len(misses)}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", mf.FusionWarning)
    print_table(["Scan", "dB", "Tiles within a pixel"], map(row, SCANS), digits=1)
