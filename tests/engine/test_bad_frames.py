"""Frames that are too bright, partly dark, padded, skipped or unrelated."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import napari_multifocus as mf
from benchmarks.simulation.scenes import psnr
from napari_multifocus._model.planes import in_words
from small_scenes import scene
from support import texture

STACK, TRUTH, _ = scene("bright")


def score(stack, **settings):
    return psnr(TRUTH, mf.fuse(stack, **settings).image)


@pytest.mark.parametrize(("plane", "gain"), [(0, 2), (4, 1.5), (9, 1.5)])
def test_a_bright_frame_is_named_and_mended(plane, gain):
    stack = STACK.copy()
    stack[plane] = stack[plane] * gain
    with pytest.warns(UserWarning, match=f"Plane {plane} is much brighter.*match_brightness"):
        mf.fuse(stack, "adaptive")
    assert score(stack, match_brightness=True) > score(STACK) - 1.5
    assert score(stack) > score(STACK) - 1.5


@pytest.mark.parametrize("plane", [0, 4, 8])
@pytest.mark.parametrize(("rows", "gain"), [(30, 0.0), (48, 0.3), (70, 0.05)])
def test_a_partly_dark_frame_is_mended(plane, rows, gain):
    stack = STACK.copy()
    stack[plane, :rows] = 100 + (stack[plane, :rows] - 100) * gain
    lost = score(np.delete(STACK, plane, 0)) if plane == 4 else score(STACK)  # 4 is in focus
    assert score(stack, match_brightness=True) > lost - 1.5
    assert score(stack) > lost - 1.5


@pytest.mark.parametrize("method", ["adaptive", "sharpest-plane", "surface"])
def test_zero_padding_is_missing(method):
    padded = STACK.astype(np.float32)
    for z in range(1, len(padded)):
        padded[z, :z], padded[z, :, -2 * z :] = 0, 0
    expected = mf.fuse(np.where(padded == 0, np.nan, padded), method).image
    assert_array_equal(mf.fuse(padded, method).image, expected)
    counts = mf.fuse(padded.astype(np.uint16), method).image
    assert abs(counts[:6].mean() / TRUTH[:6].mean() - 1) < 0.03


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize(
    "move",
    [
        lambda plane, k, **how: ndimage.shift(plane, (0.77 * k, 1.54 * k), **how),
        lambda plane, k, **how: ndimage.shift(plane, (0.12 * k, -0.15 * k), **how),
        lambda plane, k, **how: ndimage.rotate(plane, 0.5 * k, reshape=False, **how),
    ],
    ids=["shift", "under a pixel", "rotation"],
)
def test_padding_with_an_interpolated_edge_leaves_no_dark_rim(move, order):
    ones = np.ones(TRUTH.shape)
    covered = np.array([move(ones, k, order=order, mode="grid-constant") for k in range(-5, 5)])
    padded = (STACK * covered.clip(0)).astype("u2")
    rim, image = (covered < 0.999).any(0), mf.fuse(padded).image
    assert np.mean(image[rim] < 0.8 * STACK.min(0)[rim]) < 0.01
    assert_array_equal(mf.fuse(padded, tile=32).image, image)


def test_a_black_ground_is_no_padding():
    spot = np.exp(-(np.hypot(*np.ogrid[-32:32, -32:32]) ** 2) / 50)
    stack = np.array([ndimage.gaussian_filter(4000 * spot, z) for z in range(5)]).astype(np.uint16)
    assert_array_equal(mf.fuse(stack, "mean").image, stack.mean(0).astype("f4"))


def test_a_channel_in_one_plane_is_passed_through():
    data = np.array([STACK, 0 * STACK])
    data[1, 7] = texture(TRUTH.shape)
    with pytest.warns(UserWarning, match="recorded in plane 7 alone"):
        image = mf.fuse(data, axes="CZYX", reference_channel=0).image
    assert_array_equal(image, [mf.fuse(STACK).image, data[1, 7]])


def test_unrelated_pictures_are_warned_of():
    fields = [ndimage.gaussian_filter(texture((128, 128), seed), 3) for seed in range(5)]
    with pytest.warns(UserWarning, match="unrelated pictures"):
        mf.fuse(np.array(fields))


def test_planes_are_named_in_ranges():
    assert in_words([4]) == "plane 4"
    assert in_words([0, 1, 2, 3, 7, 10, 11, 12]) == "planes 0 to 3, 7 and 10 to 12"
