"""A domed epithelium in a confocal stack, under a sheet of large cells and over yolk."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from .microscope import inside, line, mottle

PLANES, SHAPE = 40, (400, 520)
PHOTONS, GAIN, OFFSET = 120, 4, 100


def photograph() -> np.ndarray:
    """uint16 (channel, Z, Y, X): junctions, and nuclei four planes below them."""
    rng = np.random.default_rng(7)
    y, x = np.indices(SHAPE, np.float32)
    dome = 12 + ((y - 190) ** 2 + 0.6 * (x - 270) ** 2) / 5000 + 0.4 * mottle(rng, SHAPE, 40)
    walls, centres = _cells(rng, 20)
    junctions = _sectioned(0.5 * line(walls, 1.8) + 0.03, dome, 1.0)
    junctions += _sectioned(0.8 * line(_cells(rng, 75)[0], 2.0), dome - 7, 1.0)
    junctions += _sectioned(1.1 * inside(5 * (mottle(rng, SHAPE, 4) - 1.9)), dome + 9, 1.5)
    nuclei = _sectioned(0.7 * inside(np.minimum(5.5 - centres, walls - 3)), dome + 4, 1.4)
    photons = rng.poisson(PHOTONS * (np.array([junctions, nuclei]) + 0.01))
    return (OFFSET + GAIN * photons + rng.integers(-8, 9, photons.shape)).astype(np.uint16)


def _cells(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
    """How much nearer each pixel is to its own cell's centre than to the next, and how near."""
    seeds = np.mgrid[-size : SHAPE[0] + size : size, -size : SHAPE[1] + size : size].reshape(2, -1)
    tree = KDTree(seeds.T + rng.normal(0, size / 5, seeds.T.shape))
    distances = tree.query(np.moveaxis(np.indices(SHAPE), 0, -1), 2)[0]
    return distances[..., 1] - distances[..., 0], distances[..., 0]


def _sectioned(light: np.ndarray, height: np.ndarray, depth: float) -> np.ndarray:
    away = (height - np.arange(PLANES, dtype=np.float32)[:, None, None]) / depth
    return ndimage.gaussian_filter((light * line(away, 1.41)).astype(np.float32), (0, 0.8, 0.8))
