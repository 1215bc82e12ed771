"""The pictures that the papers' experiments fuse."""

from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import color, data, img_as_ubyte
from skimage.io import imread


def read_pair(stem: Path) -> np.ndarray:
    return np.stack([imread(f"{stem}_{number}.tif") for number in (1, 2)])


def ten_pairs(folder: Path, letter: str) -> list[np.ndarray]:
    return [read_pair(folder / f"{letter}_{number:02}") for number in range(1, 11)]


def photographs() -> dict[str, np.ndarray]:
    coloured = {"astronaut": data.astronaut(), "coffee": data.coffee()}
    return {"camera": data.camera()} | {
        name: img_as_ubyte(color.rgb2gray(picture)) for name, picture in coloured.items()
    }


def blurred(picture: np.ndarray, sigma: float = 2) -> np.ndarray:
    return np.rint(ndimage.gaussian_filter(picture / 1.0, sigma)).astype(np.uint8)


def locally_blurred(picture: np.ndarray, region: np.ndarray) -> np.ndarray:
    """A pair, blurred by a Gaussian of 2 px inside the region and outside it."""
    soft = blurred(picture)
    return np.stack([np.where(region, soft, picture), np.where(region, picture, soft)])


def upper_triangle(shape: tuple[int, ...]) -> np.ndarray:
    y, x = np.indices(shape)
    return x / shape[1] > y / shape[0]


def with_noise(pair: np.ndarray) -> np.ndarray:
    """Gaussian noise of variance 0.004 on a scale of 0 to 1, as in the contourlet paper."""
    noise = np.random.default_rng(0).normal(0, 255 * 0.004**0.5, pair.shape)
    return np.clip(np.rint(pair + noise), 0, 255).astype(np.uint8)
