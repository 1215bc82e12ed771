"""Scenes whose optics, noise, density, step and number of planes are drawn at random."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from skimage import data

from benchmarks.simulation import microscope, specimens
from benchmarks.simulation.microscope import FULL, Camera, Optics, Scene

Random = np.random.Generator


def _between(rng: Random, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _optics(rng: Random, confocal: bool = False) -> Optics:
    aberration = rng.choice([0, rng.uniform(0, 0.5)])
    return Optics(_between(rng, 0.2, 0.7), _between(rng, 0.15, 0.8), aberration, confocal)


def _camera(rng: Random, low: float, high: float) -> Camera:
    return Camera(photons := _between(rng, low, high), rng.uniform(400, 3000) / photons, 100)


def _picture(rng: Random) -> np.ndarray:
    pictures = data.grass, data.gravel, data.brick, data.camera, data.moon, data.coins
    return np.rot90(pictures[rng.integers(len(pictures))](), rng.integers(4))


def _planes(rng: Random, least: int = 7) -> int:
    return int(rng.integers(least, 25))


def _nuclei(rng: Random, seed: int) -> Scene:
    """Grainy balls at all depths, in a confocal stack that fades with depth or in widefield."""
    planes, radius, optics = _planes(rng, 12), rng.uniform(6, 22), _optics(rng, rng.random() < 0.6)
    grain = 1 + 1.2 * ndimage.gaussian_filter(rng.normal(size=(FULL, FULL)), 1.5)
    stack, sharp = np.zeros((planes, 1, FULL, FULL)), np.zeros((1, FULL, FULL))
    for depth in rng.uniform(2, planes - 3, 4):
        balls = specimens.discs(int(_between(rng, 2, 12000 / radius**2)), radius, rng) * grain
        own = microscope.image_surface(
            balls[None] / 3, np.full((FULL, FULL), depth), planes, optics
        )
        stack, sharp = stack + own[0], sharp + own[1]
    fading = np.exp(-rng.uniform(0, 0.08) * optics.confocal * np.arange(planes))
    stack = stack * fading[:, None, None, None] + 0.02
    return microscope.record(stack, sharp + 0.02, sharp[0] * np.nan, _camera(rng, 30, 2000), seed)


def _layered(rng: Random, seed: int) -> Scene:
    others = [specimens.BUSY, {"shell": 0.6, "granules": 0.8}, {"upper_sheet": 0.7}]
    height, camera = microscope.hills(14, 70, seed) + 9, Camera(_between(rng, 12, 200), 6, 100)
    cell, gap = rng.uniform(12, 40), rng.uniform(5, 8)
    return specimens.layered(height, 32, cell, camera, seed, gap=gap, **others[rng.integers(3)])


KINDS: dict[str, Callable[[Random, int], Scene]] = {
    "section": lambda rng, seed: microscope.section(
        _picture(rng),
        _planes(rng),
        rng.uniform(40, 90),
        _optics(rng),
        _camera(rng, 800, 9000),
        seed,
    ),
    "sheet": lambda rng, seed: microscope.surface(
        _picture(rng), _planes(rng), 60, _optics(rng, seed % 2), _camera(rng, 30, 3000), seed
    ),
    "fibres": lambda rng, seed: microscope.neurites(
        _planes(rng), _optics(rng, seed % 2), _camera(rng, 80, 3000), seed
    ),
    "spots": lambda rng, seed: specimens.spots(
        int(_between(rng, 100, 4000)), _planes(rng, 12), _optics(rng), _camera(rng, 150, 2000), seed
    ),
    "nuclei": _nuclei,
    "layers": _layered,
    "clear-cells": lambda rng, seed: specimens.unstained(
        int(rng.integers(9, 16)),
        _optics(rng),
        rng.uniform(0.2, 0.7),
        rng.uniform(0, 0.05),
        _camera(rng, 2000, 20000),
        seed,
    ),
}


def drawn(name: str) -> Scene:
    """`name` is a kind and a seed, as in "spots 3"."""
    kind, seed = name.split()
    return KINDS[kind](np.random.default_rng([int(seed), *kind.encode()]), int(seed))


def beads(seed: int) -> np.ndarray:
    """Optical sections through 2 to 150 beads, each of which lies in a few planes."""
    rng = np.random.default_rng(seed)
    planes, side = int(rng.integers(8, 32)), int(rng.choice([96, 160, 256]))
    count, light = int(10 ** rng.uniform(0.3, 2.2)), np.zeros((planes, side, side), np.float32)
    brightness = rng.lognormal(0, rng.choice([0, 0.5]), count)
    light[tuple(rng.integers(size, size=count) for size in light.shape)] = brightness
    width = rng.uniform(1.2, 4)
    light = ndimage.gaussian_filter(light, (rng.uniform(0.4, 1.5), width, width))
    photons = 10 ** rng.uniform(1.7, 3.3) * light / light.max() + rng.choice([0.2, 2, 20])
    return (rng.poisson(photons) + 100).astype(np.uint16)


def spheroid(seed: int) -> np.ndarray:
    """Optical sections through part of a grainy ball or shell, which may overhang the picture."""
    rng = np.random.default_rng(seed)
    planes, side = int(rng.integers(8, 36)), int(rng.choice([160, 256, 384]))
    radius = side * rng.uniform(0.2, 0.6)
    z = np.linspace(rng.uniform(-1.1, -0.5), rng.uniform(-0.4, 1.1), planes)[:, None, None] * radius
    (y, x), (row, column) = np.ogrid[:side, :side], side / 2 + rng.normal(0, side / 10, 2)
    outside = np.sqrt(z**2 + (y - row) ** 2 + ((x - column) * rng.uniform(0.6, 1)) ** 2) - radius
    body = 1.0 * (outside < 0)
    if kind := rng.integers(3):
        body = np.exp(-np.square(outside / rng.uniform(2, 10))) + 0.2 * (kind - 1) * body
    grain = ndimage.gaussian_filter(rng.normal(size=body.shape), (rng.uniform(0.5, 2), 2, 2))
    body = body * np.exp(grain / grain.std() * rng.uniform(0, 0.5))
    light = ndimage.gaussian_filter(body, (0.6, 1.2, 1.2))
    photons = 10 ** rng.uniform(1.5, 3) * light / light.max() + 2
    return (rng.poisson(photons) + 100).astype(np.uint16)


def thin_sheet(seed: int) -> np.ndarray:
    """A flat one in coarse optical sections, so that one plane can outshine the rest all over."""
    rng = np.random.default_rng(seed)
    count, width = rng.integers(3, 14), _between(rng, 0.15, 1.5)
    texture = ndimage.gaussian_filter(rng.normal(size=(128, 128)), rng.choice([0.5, 1, 2, 4]))
    picture = np.exp(rng.uniform(0.2, 1) * texture / texture.std())
    away = np.arange(count) - rng.integers(count) - rng.choice([0.1, 0.3]) * rng.normal()
    blur, tilt = rng.choice([0, 0.3, 1]), rng.choice([0, 0.1, 0.3]) * np.linspace(-1, 1, 128)
    squares = np.square((away[:, None, None] + tilt) / width)
    profile = (1 / (1 + squares), np.exp(-squares / 2))[rng.integers(2)]
    planes = np.array([ndimage.gaussian_filter(picture, blur * abs(z)) for z in away])
    light = planes / picture.mean() * profile + rng.choice([0, 0.02, 0.1, 0.5])
    counts = rng.poisson(_between(rng, 20, 2000) * light) + rng.normal(100, 1, light.shape)
    return np.rint(counts).clip(0, 65535).astype(np.uint16)
