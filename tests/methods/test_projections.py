"""`sum` and `mean` lose no counts, and `best-plane` finds the plane."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import napari_multifocus as mf
from support import DATA, needs_data, texture


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4"])
def test_a_sum_keeps_every_count(dtype):
    stack = np.random.default_rng(0).poisson(0.3, (300, 8, 8)).astype(dtype)
    stack[:, 0, :2] = np.iinfo(dtype).min, np.iinfo(dtype).max
    assert_array_equal(mf.fuse(stack, "sum").image, stack.sum(0))


def test_a_sum_invents_no_counts_for_a_missing_plane():
    stack = mf.Stack(np.ones((4, 8, 8), "u2"), missing_planes=[2])
    assert (mf.fuse(stack, "sum").image == 3).all()


@pytest.mark.parametrize(("given", "wide"), [("u1", "f4"), ("f2", "f4"), ("f8", "f8")])
def test_a_mean_keeps_fractions_of_a_count(given, wide):
    image = mf.fuse(np.tile(np.array([1, 0, 0, 0], given)[:, None, None], (8, 8)), "mean").image
    assert image.dtype == wide
    assert (image == 0.25).all()


@pytest.mark.parametrize("method", ["sum", "mean"])
@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
def test_a_wide_result_is_saved_shown_and_scored(tmp_path, method, name):
    stack = np.stack([texture(seed=n) for n in range(40)]).astype("u2")
    result = mf.fuse(stack, method)
    again = mf.open_result(mf.save(result, tmp_path / name)).compute()
    assert again.image.dtype == result.image.dtype
    assert_array_equal(again.image, result.image)
    assert np.ptp(mf.figure(again)) == 255


def blurred(picture, focus, planes=9):
    return np.stack([ndimage.gaussian_filter(picture, abs(z - focus)) for z in range(planes)])


def test_each_time_point_gets_the_plane_of_most_of_its_picture():
    picture, left = texture((96, 128)), np.arange(128) < 100
    stack = np.stack([np.where(left, blurred(picture, z), blurred(picture, 6)) for z in (4, 2)])
    result = mf.fuse(stack, "best-plane", axes="TZYX", tile=32)
    assert_array_equal(result.image, stack[[0, 1], [4, 2]])


def test_a_small_dim_specimen_is_found_in_a_corner_despite_bleaching_and_a_cosmic_ray():
    cell = ndimage.gaussian_filter(np.pad(np.full((10, 10), 25.0), 19), 1)
    light = np.full((7, 700, 700), 20.0)
    light[:, 5:53, 650:698] += blurred(cell, 4, 7) + blurred(cell, 4, 7)[[0, 0, 0, 2, 4, 2, 0]]
    stack = np.random.default_rng(0).poisson(light * 0.97 ** np.arange(7)[:, None, None])
    stack[1, 300, 300] = 60000
    assert (mf.fuse(stack.astype("u2"), "best-plane").decision == 4).all()


def test_clear_cells_are_in_focus_where_they_are_faintest():
    phase = ndimage.laplace(ndimage.gaussian_filter(texture((96, 96)).astype(float), 2))
    stack = [5000 + 40 * (z - 3) * ndimage.gaussian_filter(phase, abs(z - 3) / 2) for z in range(8)]
    noise = np.random.default_rng(0).normal(0, 10, (8, 96, 96))
    assert (mf.fuse(stack + noise, "best-plane").decision == 3).all()


@needs_data
def test_real_unstained_cells():
    result = mf.fuse(mf.open_stack(DATA / "stacks/hela-brightfield.tif"), "best-plane").compute()
    assert (result.decision == 2).all()
