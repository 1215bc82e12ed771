"""A pixel far outside all the others changes nothing but itself."""

import numpy as np
import pytest
from scipy import ndimage

import napari_multifocus as mf
from benchmarks.simulation.scenes import psnr
from small_scenes import scene

STACK = scene("dim")[0][6:14, :64, :80]
WILD = {
    "one": ("f4", 1e8, np.s_[2, 30, 40]),
    "saturated": ("u4", 2**32 - 1, np.s_[5, 31, 32]),
    "far below, in a corner": ("f8", -1e300, np.s_[0, 0, 0]),
    "in every plane": ("f4", 1e30, np.s_[:, 30, 40]),
    "a column": ("i4", 2**31 - 1, np.s_[3, :, 40]),
    "a patch of no data": ("f4", -3.4e38, np.s_[7, 20:29, 30:39]),
}


def fused(kind, method, **settings):
    """With the wild pixels and without them, and where the picture is away from them."""
    dtype, value, place = WILD[kind]
    clean, wild, at = STACK.astype(dtype), STACK.astype(dtype), np.zeros(STACK.shape, bool)
    wild[place], at[place] = value, True
    away = ~ndimage.binary_dilation(at.any(0), np.ones((5, 5)))
    return wild, mf.fuse(wild, method, **settings), mf.fuse(clean, method, **settings), away


@pytest.mark.parametrize("kind", WILD)
def test_the_rest_of_the_picture_is_as_without_it(kind):
    _, found, expected, away = fused(kind, "adaptive")
    assert psnr(expected.image[away], found.image[away]) > 45
    assert np.mean(found.decision == expected.decision) > 0.9


@pytest.mark.parametrize("method", ["pixel-clarity", "dwt-sparse", "nsct", "ratio-pyramid", "haar"])
def test_so_it_is_for_the_papers_methods(method):
    _, found, expected, away = fused("one", method)
    assert np.mean(np.abs(found.image - expected.image)[away] < 0.5) > 0.9


@pytest.mark.parametrize("settings", [{"align": "translation"}, {"match_brightness": True}])
def test_it_does_not_steer_alignment(settings):
    stack = np.array([np.roll(scene("bright")[0][5], z, 1) * (1 + z / 50) for z in range(5)], "f4")
    expected = mf.fuse(stack, **settings)
    stack[1, 40, 50] = 1e8
    assert np.median(np.abs(mf.fuse(stack, **settings).image - expected.image)) < 2


@pytest.mark.parametrize("kind", ["in every plane", "saturated"])
def test_measured_pixels_are_kept_whatever_the_tiles(kind):
    stack, found, _, _ = fused(kind, "sharpest-plane")
    assert (found.image == np.take_along_axis(stack, found.decision[None].astype(int), 0)).all()
    assert (mf.fuse(stack, "sharpest-plane", tile=32).image == found.image).all()


@pytest.mark.parametrize("noise", [0, 1])
def test_a_tiny_bright_bead_is_not_wild(noise):
    stack = np.zeros((7, 64, 64))
    stack[:, 22, 41] = 1e7
    stack = np.array([ndimage.gaussian_filter(p, 0.6 + abs(z - 3)) for z, p in enumerate(stack)])
    stack += np.random.default_rng(0).normal(0, noise, stack.shape)
    assert mf.fuse(stack).image.max() == pytest.approx(stack.max(), rel=0.02)
