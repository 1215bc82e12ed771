"""`sharpest-plane` cuts no holes where a sharp edge lies beside a smooth thing at another depth."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import napari_multifocus as mf
from support import DATA, needs_data


def holes(stack):
    top = stack.max(0)
    return np.mean((mf.fuse(stack, "sharpest-plane").image < top / 4)[top > 0.3 * top.max()])


def sections():
    y, x = np.ogrid[:160, :200]
    light = np.full((6, 160, 200), 5.0)
    light[1] += 1000 * ndimage.gaussian_filter(1.0 * ((y % 40 < 8) & (x % 40 < 8)), 1)
    light[4] += 700 * ndimage.gaussian_filter(1.0 * (np.hypot(y - 80, x - 100) < 60), 3)
    return np.random.default_rng(0).poisson(light).astype("u2")


def test_a_smooth_body_stays_whole_under_sharp_specks():
    assert holes(sections()) < 0.02


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_the_pixels_are_measured_ones_and_tiles_do_not_show(dtype):
    stack = np.tile(sections(), (1, 1, 3)).astype(dtype)
    whole, tiled = (mf.fuse(stack, "sharpest-plane", tile=edge) for edge in (1024, 112))
    assert_array_equal(whole.image, np.take_along_axis(stack, whole.decision[None], 0)[0])
    assert_array_equal(tiled.decision, whole.decision)


@needs_data
def test_real_chromatin():
    assert holes(np.asarray(mf.open_stack(DATA / "stacks/mitosis.tif").data)) < 0.005


def test_a_flash_is_not_taken_for_a_body():
    stack = sections()
    stack[0] += 900
    with warnings.catch_warnings(action="ignore", category=mf.FusionWarning):
        assert np.mean(mf.fuse(stack, "sharpest-plane").decision == 0) < 0.2


def test_the_glow_of_a_glint_is_not_taken_for_a_body():
    light = np.random.default_rng(0).uniform(20, 120, (160, 160))
    light[78:82, 78:82] = 400_000
    blurs = 3.0 * np.abs(np.arange(9) - 4)
    stack = np.array([ndimage.gaussian_filter(light, blur) for blur in blurs]).clip(0, 1023)
    away = np.hypot(*np.ogrid[-80:80, -80:80])
    decision = mf.fuse(stack.astype("u2"), "sharpest-plane").decision
    assert np.mean(decision[(away > 12) & (away < 24)] == 4) > 0.9
