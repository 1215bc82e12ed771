import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_multifocus as mf
from napari_multifocus import retouch
from napari_multifocus._interactive.retouch import AUTOMATIC, FEATHER, Retoucher
from support import Watched, two_halves

STACK = two_halves()
SPOT = np.s_[18:30, 10:22]


def painted(result, plane, where=SPOT):
    decision = result.decision.copy()
    decision[where] = plane
    return decision


def test_the_painted_plane_shows_and_the_rest_is_untouched():
    result = mf.fuse(STACK)
    before = result.image.copy()
    mended = retouch(STACK, result, painted(result, 4))
    assert_array_equal(mended.image[SPOT], STACK[4][SPOT])
    far = np.ones(before.shape, bool)
    far[18 - FEATHER : 30 + FEATHER, 10 - FEATHER : 22 + FEATHER] = False
    assert_array_equal(mended.image[far], before[far])
    assert (mended.decision[SPOT] == 4).all()
    assert (mended.height[SPOT] == 4).all()
    assert mended.retouched.sum() == 12 * 12
    assert_array_equal(result.image, before)


def test_there_is_no_seam_between_planes_of_different_brightness():
    stack = np.broadcast_to(np.float32([0, 1000, 2000])[:, None, None], (3, 48, 64))
    result = mf.fuse(stack, "mean")
    decision = painted(result, 0)
    decision[18:30, 22:34] = 2
    row = retouch(stack, result, decision).image[24]
    assert (row[12], row[32]) == (0, 2000)
    assert np.abs(np.diff(row)).max() < 0.2 * 2000


def test_sharpest_plane_is_never_blended():
    result = mf.fuse(STACK, "sharpest-plane")
    mended = retouch(STACK, result, painted(result, 0))
    assert_array_equal(mended.image, np.take_along_axis(STACK, mended.decision[None], 0)[0])
    assert (mended.decision[SPOT] == 0).all()


@pytest.mark.parametrize("axes", ["ZCYX", "XCYZ"])
def test_channels_that_share_the_decision_follow_it(axes):
    plain = np.stack([STACK, STACK // 2], 1)
    stack = plain.transpose(["ZCYX".index(letter) for letter in axes])
    result = mf.fuse(stack, axes=axes, reference_channel=0)
    where = SPOT if axes == "ZCYX" else SPOT[::-1]
    image = retouch(stack, result, painted(result, 4, where)).image
    image = image.transpose([result.axes.index(letter) for letter in "CYX"])
    assert_array_equal(image[(..., *SPOT)], plain[4][(..., *SPOT)])


def test_the_picture_does_not_depend_on_the_order_of_strokes_and_can_be_restored():
    stack, rng = mf.Stack(STACK), np.random.default_rng(0)
    stepwise, at_once = (Retoucher(mf.fuse(stack)) for _ in range(2))
    for y, x, plane in zip(*rng.integers(0, [[44], [60], [6]], (3, 25)), strict=True):
        region = {"Y": slice(y, y + 5), "X": slice(x, x + 5)}
        stepwise.choose(stack, region, np.array(plane - 1))
    at_once.choose(stack, {}, stepwise.chosen)
    assert_array_equal(stepwise.result.image, at_once.result.image)
    stepwise.choose(stack, {}, np.array(AUTOMATIC))
    assert_array_equal(stepwise.result.image, mf.fuse(stack).image)
    assert not stepwise.result.retouched.any()


def test_only_the_touched_region_is_read():
    data = two_halves((256, 256))
    watched = Watched(data)
    result = mf.fuse(data, "mean")
    retouch(watched.as_dask((1, 64, 64)), result, painted(result, 1))
    assert watched.reads
    assert all(np.arange(5)[z] == 1 and y.stop <= 64 and x.stop <= 64 for z, y, x in watched.reads)


def test_a_missing_pixel_in_the_painted_plane_does_not_show():
    stack = STACK.astype(np.float32)
    stack[4, 20, 12] = np.nan
    result = mf.fuse(stack)
    assert np.isfinite(retouch(stack, result, painted(result, 4)).image).all()


def test_a_wrong_decision_or_stack_is_refused():
    result = mf.fuse(STACK, "max")
    with pytest.raises(mf.FusionError, match="planes 0 to 4"):
        retouch(STACK, result, painted(result, 5))
    with pytest.raises(mf.FusionError, match="shape"):
        retouch(STACK, result, result.decision[1:])
    with pytest.raises(mf.FusionError, match="not the one that was fused"):
        retouch(STACK[:, 1:], result, painted(result, 0))
