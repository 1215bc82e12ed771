"""Every registered method gives the right result for the awkward arrays that users bring."""

import numpy as np
import pytest

import napari_multifocus as mf
from support import no_sheet, texture, two_halves

S = two_halves()
TIMES = {"std": 0, "sum": len(S)}  # how often an offset counts
pytestmark = [pytest.mark.parametrize("method", ["auto", *mf.methods.METHODS]), no_sheet]


def assert_is_plane(image, plane, method):
    if method == "dwt-sparse":  # lossy by design
        span = float(plane.max()) - float(plane.min())
        np.testing.assert_allclose(image, plane, rtol=0, atol=max(span / 255, 1e-12))
    elif method == "std":
        np.testing.assert_allclose(image, 0, atol=1e-9)
    else:
        np.testing.assert_array_equal(image, plane)


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [
        ("u2", 1, 60000),
        ("i2", 1, -2000),
        (">u2", 1, 0),
        ("u4", 1, 4_000_000_000),
        ("i8", 1000, -(10**12)),
        ("f4", 1e-30, 0),
        (">f8", 1e-3, 1e6),
        ("f8", 1e200, 0),
    ],
)
def test_other_ranges_and_types_decide_alike(method, dtype, gain, offset):
    plain, native = mf.fuse(S, method), np.dtype(dtype).newbyteorder("=")
    result = mf.fuse((S * float(gain) + offset).astype(dtype), method)
    assert result.image.dtype == mf.methods.METHODS.get(method, mf.methods.Adaptive)().result_dtype(
        native
    )
    assert np.mean(result.decision == plain.decision) > 0.97
    counts = (result.image.astype(float) - offset * TIMES.get(method, 1)) / gain
    assert np.median(np.abs(counts - plain.image)) < 4


def test_eight_bit_values_decide_alike_in_either_dtype(method):
    narrow = mf.fuse((S // 16).astype(np.uint8), method)
    wide = mf.fuse(S // 16, method)
    np.testing.assert_array_equal(wide.decision, narrow.decision)
    most = 255 * max(TIMES.get(method, 1), 1)
    np.testing.assert_array_equal(np.minimum(wide.image, most), narrow.image)


@pytest.mark.parametrize("low", [0, 245])
def test_nothing_wraps(method, low):
    stack = np.random.default_rng(1).integers(low, low + 11, (5, 48, 64)).astype(np.uint8)
    image = mf.fuse(stack, method).image
    assert np.abs(image.astype(int) - (low + 5) * TIMES.get(method, 1)).max() < 100


@pytest.mark.parametrize("shape", [(1, 1), (1, 37), (31, 1), (47, 53), (3, 1501)])
def test_any_shape_keeps_its_size_and_the_source_is_untouched(method, shape):
    stack = two_halves(shape, planes=3, sharp=(0, 2))
    strided = np.repeat(stack, 2, axis=2)[:, :, ::2]
    strided.flags.writeable = False
    result = mf.fuse(strided, method, axes="ZYX")
    assert result.image.shape == result.decision.shape == shape
    np.testing.assert_array_equal(result.image, mf.fuse(stack, method, axes="ZYX").image)
    np.testing.assert_array_equal(strided, stack)
    assert not np.shares_memory(result.image, strided)


@pytest.mark.parametrize(
    ("plane", "planes", "dtype"),
    [
        (texture(), 1, "f4"),
        *((texture(), 3, t) for t in ("u2", "f4", "f8")),
        (0 * S[0], 3, "u2"),
        (0 * S[0], 3, "f4"),
    ],
)
def test_equal_planes_give_that_plane(method, plane, planes, dtype):
    plane = plane.astype(dtype)
    expected = plane.astype(float) * planes if method == "sum" else plane
    assert_is_plane(mf.fuse([plane] * planes, method).image, expected, method)


def test_missing_pixels_do_not_spread(method):
    stack = S.astype(np.float32)
    stack[1, 10, 10], stack[3, 20, 50], stack[0, 30, 30] = np.nan, np.inf, -np.inf
    stack[:, 40, 5] = np.nan
    result = mf.fuse(stack, method)
    assert np.argwhere(~np.isfinite(result.image)).tolist() == [[40, 5]]
    assert result.decision[10, 10] != 1
    clean = mf.fuse(S.astype(np.float32), method)
    assert np.mean(np.abs(result.image - clean.image) < 100) > 0.9


def test_plane_numbers_above_255_do_not_wrap(method):
    picture = texture((16, 24))
    stack = np.full((300, 16, 24), picture.mean()).astype(np.uint16)
    stack[290] = picture
    if method == "mean":  # it decides for the plane nearest to the mean
        stack[:290:2], stack[1:290:2], stack[290:] = 0, 4000, 2000
    elif method == "median":
        stack[:145], stack[145:290], stack[290:] = 0, 4000, 2000
    elif method == "unstained":  # for the plane that the contrast reverses in
        stack[289], stack[290], stack[291] = picture, picture.mean(), 4100 - picture
    decision = mf.fuse(stack, method).decision
    assert decision.dtype == np.uint16
    assert np.mean(decision == 290) > 0.35


def test_axis_order_and_axes_of_length_one_do_not_matter(method):
    plain = mf.fuse(S, method)
    turned = mf.fuse(S.transpose(2, 0, 1)[None, :, :, None], method, axes="txzcy")
    assert turned.axes == "TXCY"
    np.testing.assert_array_equal(turned.image[0, :, 0].T, plain.image)
    np.testing.assert_array_equal(turned.decision[0, :, 0].T, plain.decision)


def test_alpha_does_not_change_the_colours(method):
    rgb = (S[..., None] // [16, 20, 31]).astype(np.uint8)
    rgba = np.concatenate([rgb, np.full((*S.shape, 1), 255, np.uint8)], axis=-1)
    result = mf.fuse(rgba, method)
    np.testing.assert_array_equal(result.image[..., :3], mf.fuse(rgb, method).image)
    assert (result.image[..., 3] == 255).all()
    assert result.decision.shape == S.shape[1:]
