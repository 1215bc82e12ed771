"""Small seeded stacks whose sharp image and height are known."""

from functools import cache

import numpy as np
from scipy import ndimage
from skimage.segmentation import find_boundaries

SHAPE = (96, 128)


def _field(seed, width):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), width)
    return (field - field.min()) / np.ptp(field)


def _defocused(light, height, planes, blur_a_plane):
    widths = np.arange(0, 12, 0.1)
    series = np.array([ndimage.gaussian_filter(light, np.hypot(0.7, width)) for width in widths])
    away = blur_a_plane * np.abs(np.arange(planes)[:, None, None] - height)
    index = np.minimum(np.rint(10 * away).astype(int), len(widths) - 1)
    return np.take_along_axis(series, index, 0), series[0]


def _exposed(planes, sharp, height, photons):
    stack = np.random.default_rng(1).poisson(planes * photons) + 100
    return stack.astype(np.uint16), sharp * photons + 100, height


def _sheet(planes, blur_a_plane, photons, grain=1.0):
    height = 1 + (planes - 3) * _field(2, 30)
    return _exposed(*_defocused(_field(3, grain), height, planes, blur_a_plane), height, photons)


def _step():
    height = np.where(np.arange(SHAPE[1]) < 61, 2.0, 9.0) * np.ones(SHAPE)
    return _exposed(*_defocused(_field(4, 1), height, 12, 0.7), height, 500)


def _beads():
    light, height = np.zeros(SHAPE), np.full(SHAPE, np.nan)
    light[16::32, 16::32], height[16::32, 16::32] = 30, np.arange(12).reshape(3, 4) * 0.7 + 2
    nearest = ndimage.distance_transform_edt(light == 0, return_indices=True)[1]
    return _exposed(*_defocused(light + 0.05, height[*nearest], 12, 0.7), height, 1000)


def _bad_camera():
    """Cosmic rays in a blurred plane, and a dropped frame, on a specimen beside bare glass."""
    specimen = np.arange(SHAPE[1]) < 48
    light = np.where(specimen, _field(5, 1), 0.8)
    planes, sharp = _defocused(light, np.full(SHAPE, 2.0), 8, 0.7)
    planes[6, 5::9, 3:48:7], planes[4] = 20, 0
    return _exposed(planes, sharp, np.where(specimen, 2.0, np.nan) * np.ones(SHAPE), 2000)


_MAKERS = {
    "bright": lambda: _sheet(10, 0.9, 3000),
    "dim": lambda: _sheet(20, 0.4, 100, grain=1.5),
    "very-dim": lambda: _sheet(20, 0.5, 25, grain=2),
    "step": _step,
    "beads": _beads,
    "bad-camera": _bad_camera,
}
NAMES = tuple(_MAKERS)


@cache
def scene(name):
    """The stack, its sharp image, and its height, which is NaN where there is no specimen."""
    return _MAKERS[name]()


def layer(height, planes=24, cell=14, seed=0, gain=1.0):
    """Confocal planes of a sheet of cell outlines, in photons, and its sharp picture."""
    rng = np.random.default_rng(seed)
    seeds = rng.random(height.shape) < 1 / cell**2
    y, x = ndimage.distance_transform_edt(~seeds, return_distances=False, return_indices=True)
    light = gain * ndimage.gaussian_filter(60.0 * find_boundaries(y * 10_000 + x), 0.9)
    return light * np.exp(-0.5 * (np.arange(planes)[:, None, None] - height) ** 2), light


def exposed(photons, seed=0):
    return (100 + np.random.default_rng(seed).poisson(photons + 4)).astype(np.uint16)


def dome(shape=(160, 200), top=13.0, drop=5.0):
    y, x = np.indices(shape) / np.reshape(shape, (2, 1, 1)) - 0.5
    return top + 2 * drop * (y**2 + x**2)


@cache
def two_sheets():
    """A dome of small cells under a brighter one of large cells, over granules; and its truth."""
    height = dome()
    (sheet, sharp), upper = layer(height), layer(height - 7, cell=45, seed=1, gain=1.6)[0]
    granules = np.zeros(sheet.shape)
    granules[22, 20::50, 30::60] = 12_000
    stack = exposed(sheet + upper + ndimage.gaussian_filter(granules, (0.8, 2.5, 2.5)))
    return stack, sharp + 104, height


def clear_cells():
    """Brightfield planes of something clear in plane 5, with opposite contrast on either side."""
    bends = ndimage.laplace(
        ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), 2)
    )
    planes = [z * ndimage.gaussian_filter(bends, 0.4 * abs(z)) / bends.std() for z in range(-5, 6)]
    return exposed(3000 + 100 * np.array(planes))
