"""The general filters and the kernels of alignment, each against a plain slow twin."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_multifocus import FusionError
from napari_multifocus._engine.alignment.agreement import _products
from napari_multifocus._engine.frames.hot_pixels import _mark_suspects
from napari_multifocus._engine.frames.missing import nearest_measured
from napari_multifocus._jit import rows
from napari_multifocus._transforms import bands
from napari_multifocus._transforms.warp import covered, mark_outside, warp
from napari_multifocus.methods import Tile
from napari_multifocus.methods.adaptive._kernels.measure import _lower_quartile

shapes = st.tuples(st.integers(1, 40), st.integers(1, 70))
quick = settings(max_examples=30)


def picture(shape):
    return np.random.default_rng(shape).uniform(0, 100, shape).astype(np.float32)


def along_both(image, weights, origin=0):
    for axis in (0, 1):
        image = ndimage.correlate1d(image, weights, axis, mode="nearest", origin=origin)
    return image


@pytest.mark.parametrize("taps", [bands.BINOMIAL, bands.BOX])
@quick
@given(shapes)
def test_reduce(taps, shape):
    image = picture(shape)
    expected = along_both(image, [*taps, *taps[::-1]], origin=-1)[::2, ::2]
    np.testing.assert_allclose(bands.reduce(image, taps), expected, atol=1e-4)


@quick
@given(shapes)
def test_expand_is_linear_interpolation_between_cell_centres(shape):
    coarse = picture(bands.halved(shape))
    places = (np.indices(shape) - 0.5) / 2
    expected = ndimage.map_coordinates(coarse, places, order=1, mode="nearest")
    np.testing.assert_allclose(bands.expand(coarse, shape), expected, atol=1e-4)


@quick
@given(shapes)
def test_smooth(shape):
    image = picture(shape)
    expected = along_both(image, [0.2, 0.6, 0.2])
    np.testing.assert_allclose(bands.smooth(image, 0.2), expected, atol=1e-4)


def test_detail_energy_sees_texture_but_no_slope_even_at_the_edge():
    image, slope = picture((20, 30)), np.add.outer(np.arange(20), 3 * np.arange(30))
    expected = np.square(image - along_both(image, [0.25, 0.5, 0.25]))
    np.testing.assert_allclose(
        bands.detail_energy(image)[1:-1, 1:-1], expected[1:-1, 1:-1], 1e-3, 1e-3
    )
    np.testing.assert_allclose(bands.detail_energy(slope.astype(np.float32)), 0, atol=1e-8)


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
def test_take_reads_any_layout(samples):
    stack = np.random.default_rng(0).integers(0, 999, (5, 21, 33, samples), np.uint16)
    channels = np.moveaxis(stack, -1, 0)[:, ::-1, 2:, 1:-1]
    planes = np.random.default_rng(1).integers(0, 5, channels.shape[2:])
    expected = np.take_along_axis(channels, planes[None, None], 1)[:, 0]
    np.testing.assert_array_equal(rows.take(channels, planes), expected)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float64])
def test_pick_reads_any_layout(dtype):
    stack = np.random.default_rng(0).integers(0, 99, (5, 21, 33, 3)).astype(dtype)
    channels, down, across = np.moveaxis(stack, -1, 0)[1:, :, 2:, ::2], [0, 7, 18], [3, 3, 16, 0]
    found = rows.pick(channels, np.array(down), np.array(across))
    np.testing.assert_array_equal(found, channels[:, :, down][..., across], strict=True)


def test_the_reading_order_goes_through_one_plane_after_another():
    order = rows.reading_order(planes=2, step=100, width=40, count=16)
    assert order.tolist() == [[0, 16], [32, 100], [116, 132]]


@quick
@given(st.integers(1, 60) | st.integers(126, 132), shapes)
def test_quartiles_along_z_even_with_ties(count, shape):
    curves = picture((count, *shape)) // 10
    np.testing.assert_array_equal(_lower_quartile(curves), np.sort(curves, 0)[(count - 1) // 4])


@quick
@given(shapes, st.floats(0, 100))
def test_nearest_measured(shape, percent):
    missing, places = picture(shape) < percent, range(shape[0])
    expected = [
        [min(np.flatnonzero(~column), key=lambda at: abs(at - z), default=z) for z in places]
        for column in missing.T
    ]
    np.testing.assert_array_equal(nearest_measured(missing).T, expected)


def lanczos(image, y, x):
    """One pixel, from the 6 x 6 around it, with the edge repeated."""
    weights, indices = [], []
    for place, size in zip((y, x), image.shape, strict=True):
        taps = np.floor(place) + np.arange(-2, 4)
        kernel = np.sinc(taps - place) * np.sinc((taps - place) / 3)
        weights.append(kernel / kernel.sum())
        indices.append(np.clip(taps, 0, size - 1).astype(int))
    return weights[0] @ image[np.ix_(*indices)] @ weights[1]


@quick
@given(st.floats(0.9, 1.1), st.floats(-0.02, 0.02), st.floats(-9, 9), st.floats(-9, 9))
def test_warp(scale, turn, down, right):
    image = ndimage.gaussian_filter(picture((24, 45)), 1)
    matrix = np.array([[scale, turn, down], [-turn, scale, right], [0, 0, 1]])
    window, out = (slice(3, 20), slice(2, 44)), np.empty((1, 17, 42), np.float32)
    warp(image[None], (0, 0), matrix, window, out)

    y, x, _ = np.tensordot(matrix, [*np.mgrid[window], np.ones(out.shape[1:])], 1)
    outside = (y < -0.5) | (y > 23.5) | (x < -0.5) | (x > 44.5)
    expected = np.vectorize(lambda *place: lanczos(image, *place))(y, x)
    np.testing.assert_allclose(out[0][~outside], expected[~outside], atol=0.3)
    found = np.zeros(out.shape, bool)
    mark_outside(covered(matrix, window, image.shape), found)
    np.testing.assert_array_equal(found[0], outside)


def test_a_warp_by_whole_pixels_keeps_every_count():
    image = np.random.default_rng(0).integers(0, 65536, (2, 20, 30), np.uint16)
    out = np.empty((2, 10, 20), np.uint16)
    warp(
        image,
        (0, 0),
        np.array([[1, 0, 4], [0, 1, 7], [0, 0, 1.0]]),
        (slice(0, 10), slice(0, 20)),
        out,
    )
    np.testing.assert_array_equal(out, image[:, 4:14, 7:27])


@pytest.mark.parametrize("plane", [-1, 5, 60_000, 2**16, np.nan])
def test_a_method_that_takes_a_plane_out_of_range_gets_an_exception(plane):
    tile = Tile(np.zeros((1, 5, 6, 7), np.uint16))
    with pytest.raises(FusionError, match="from 0 to 4"):
        tile.take(np.full((6, 7), plane))
    with pytest.raises(FusionError, match=r"shape \(6, 7\)"):
        tile.take(np.zeros((600, 700), int))


@quick
@given(st.integers(1, 9), st.integers(1, 5))
def test_the_products_of_planes(count, sets):
    rows = picture((count, 16 * sets))
    np.testing.assert_allclose(_products(rows), rows @ rows.T, rtol=1e-5)


@quick
@given(st.integers(3, 20), st.integers(3, 50))
def test_suspected_hot_pixels(height, width):
    plane, found = picture((height, width)) ** 8 / 1e12, np.zeros((1, height, width), np.uint8)
    _mark_suspects(plane[None], found)
    ring = np.arange(9).reshape(3, 3) != 4
    low, high = (f(plane, footprint=ring) for f in (ndimage.minimum_filter, ndimage.maximum_filter))
    expected = np.maximum(plane - high, low - plane) > 2 * (high - low)
    np.testing.assert_array_equal(found[0, 1:-1, 1:-1], expected[1:-1, 1:-1])
