import numpy as np
import pytest
from scipy import ndimage

import napari_multifocus as mf
from support import texture, two_halves


@pytest.mark.parametrize("dtype", [np.uint16, np.int32, np.float64])
def test_pixels_are_measured_ones_from_the_sharp_plane(dtype):
    stack = two_halves().astype(dtype)
    result = mf.fuse(stack, "sharpest-plane", hide_seams=True)
    assert (result.decision[:, :28] == 1).all()
    assert (result.decision[:, 36:] == 3).all()
    np.testing.assert_array_equal(
        result.image, np.take_along_axis(stack, result.decision[None], 0)[0]
    )


def test_the_seam_runs_where_the_planes_agree():
    picture, column = texture((64, 96)), np.arange(96)
    blurred = ndimage.gaussian_filter(picture, 3)
    stack = np.array(
        [np.where(column < 30, picture, blurred), np.where(column < 66, blurred, picture)]
    )
    stack += np.outer([-3, 3], column - 56)[:, None]  # only at this column is a seam unseen
    decision = mf.fuse(stack, "sharpest-plane", hide_seams=True).decision
    assert (decision[:, :54] == 0).all()
    assert (decision[:, 59:] == 1).all()


@pytest.mark.parametrize("shape", [(2, 1, 1), (3, 1, 9), (2, 7, 2), (2, 5, 5, 3)])
def test_tiny_and_flat_pictures(shape):
    result = mf.fuse(np.full(shape, 7, np.uint8), "sharpest-plane", hide_seams=True)
    assert (result.image == 7).all()
