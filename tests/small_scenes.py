"""Small seeded stacks whose sharp image and height are known."""

from functools import cache

import numpy as np
from scipy import ndimage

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
