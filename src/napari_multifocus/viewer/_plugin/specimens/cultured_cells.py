"""Cells spread over a curved surface, stained for tubulin and for DNA."""

import numpy as np
from scipy import ndimage

from .microscope import CANVAS, MARGIN, SHAPE, Scene, inside, mottle, patch

PLANES = 16
CENTRES = [
    (130, 135),
    (105, 420),
    (150, 680),
    (335, 290),
    (375, 555),
    (480, 95),
    (545, 380),
    (520, 730),
]
PHOTONS, GAIN, OFFSET = 900, 3, 100


def photograph() -> np.ndarray:
    """uint16 (channel, Z, Y, X)."""
    rng = np.random.default_rng(5)
    scene = Scene(PLANES, 2)
    y, x = np.mgrid[: CANVAS[0], : CANVAS[1]].astype(np.float32) - MARGIN
    ground = 12.8 - ((y - 220) ** 2 + (x - 540) ** 2) / 38_000
    # Each cell takes the ground nearest to its centre, with a wavy gap between neighbours.
    wavy = [axis + 9 * mottle(rng, CANVAS, 20) for axis in (y, x)]
    distances = np.array([np.hypot(wavy[0] - cy, wavy[1] - cx) for cy, cx in CENTRES])
    for number, centre in enumerate(CENTRES):
        others = np.delete(distances, number, 0).min(0)
        room = np.minimum((others - distances[number]) / 2 - 7, 175 - distances[number])
        _microtubules(scene, rng, centre, room, ground)
        _nucleus(scene, rng, centre, ground)
    stack = np.empty((2, PLANES, *SHAPE), np.uint16)
    for z, light in enumerate(scene.planes(blur_a_plane=0.75)):
        photons = PHOTONS * np.maximum(light, 0)
        noise = np.sqrt(photons + 6) * rng.standard_normal(light.shape, np.float32)
        stack[:, z] = np.rint(OFFSET + GAIN * (photons + noise))
    return stack


def _microtubules(
    scene: Scene,
    rng: np.random.Generator,
    centre: tuple[int, int],
    room: np.ndarray,
    ground: np.ndarray,
) -> None:
    """Fibres that wander outwards from beside the nucleus, until they near the cell's edge."""
    count, steps, stride = 130, 420, 0.5
    outwards = rng.uniform(0, 2 * np.pi, (count, 1))
    bends = ndimage.gaussian_filter1d(rng.normal(0, 0.042, (count, steps)), 10)
    heading = outwards + rng.normal(0, 0.75, (count, 1)) + bends.cumsum(1)
    start = complex(centre[1], centre[0]) + rng.uniform(24, 50, (count, 1)) * np.exp(1j * outwards)
    path = start + MARGIN * (1 + 1j) + (stride * np.exp(1j * heading)).cumsum(1)
    y, x = path.imag.clip(0, CANVAS[0] - 2), path.real.clip(0, CANVAS[1] - 2)
    rows, columns = y.astype(np.intp), x.astype(np.intp)
    growing = np.minimum.accumulate(room[rows, columns] > rng.uniform(0, 14, (count, 1)), axis=1)
    light = growing * rng.uniform(0.35, 0.75, (count, 1)) * np.minimum(np.arange(steps) / 30, 1)
    fibres = np.zeros(CANVAS, np.float32)
    for down, share_y in enumerate((rows + 1 - y, y - rows)):
        for right, share_x in enumerate((columns + 1 - x, x - columns)):
            np.add.at(fibres, (rows + down, columns + right), light * share_y * share_x * stride)
    beside_nucleus = np.hypot(*(np.indices(CANVAS) - MARGIN - np.reshape(centre, (2, 1, 1))))
    fibres *= np.clip(beside_nucleus / 45, 0, 1) ** 3
    scene.add(fibres + 0.045 * inside(room / 5), (1, 0), ground + np.clip(room, 0, 100) / 100)


def _nucleus(
    scene: Scene, rng: np.random.Generator, centre: tuple[int, int], ground: np.ndarray
) -> None:
    """An oval of mottled chromatin, with bright clumps and dark nucleoli."""
    window, along, across = patch(*centre, 55, rng.uniform(0, np.pi))
    shape, size = along.shape, rng.uniform(29, 35)
    oval = inside(size - np.hypot(along / 1.25, across / 0.92) + 0.7 * mottle(rng, shape, 9))
    clumps = inside(3 * (mottle(rng, shape, 1.9) - 1.6))
    nucleoli = inside(2.5 * (mottle(rng, shape, 4.5) - 1.4))
    chromatin = (0.55 + 0.09 * mottle(rng, shape, 1.0) + 0.5 * clumps) * (1 - 0.6 * nucleoli)
    scene.add(oval * chromatin, (0, 1), ground[window] + 1, window)
