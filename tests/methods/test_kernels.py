"""The compiled kernels under the default method and alignment, each against a plain slow twin."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_multifocus._engine.missing import nearest_measured
from napari_multifocus._jit import rows
from napari_multifocus._transforms import bands
from napari_multifocus._transforms.halving import halve
from napari_multifocus._transforms.warp import covered, mark_outside, warp
from napari_multifocus.methods import _finishing, _weights
from napari_multifocus.methods._scan import scan
from napari_multifocus.methods._tile import LUMINANCE

shapes = st.tuples(st.integers(1, 40), st.integers(1, 70))
quick = settings(max_examples=30)


def picture(shape):
    return np.random.default_rng(shape).uniform(0, 100, shape).astype(np.float32)


def along_both(image, weights, origin=0):
    for axis in (0, 1):
        image = ndimage.correlate1d(image, weights, axis, mode="nearest", origin=origin)
    return image


@pytest.mark.parametrize("taps", [bands.BINOMIAL, bands.SHARP, bands.BOX])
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


def halved_without_spikes(channels):
    odd = [(0, 0)] * (channels.ndim - 2) + [(0, size % 2) for size in channels.shape[-2:]]
    even = np.pad(channels.astype(float), odd, "edge")
    a, b, c, d = np.sort([even[..., y::2, x::2] for y in (0, 1) for x in (0, 1)], axis=0)
    above = np.clip(3 * (d - c - 6 * (c - a)), 0, d - c)
    below = np.clip(3 * (b - a - 6 * (d - b)), 0, b - a)
    return ((a + b + c + d - 255 / 256 * (above - below)) / 4).astype(np.float32)


@pytest.mark.parametrize("dtype", rows.DIRECT_DTYPES)
@quick
@given(shapes)
def test_halve(dtype, shape):
    channels = (2.5 * picture((2, 3, *shape))).astype(dtype)
    found = np.empty(bands.halved((2, *shape)), np.float32)
    halve(rows.as_rows(channels), 1, found)
    np.testing.assert_allclose(found, halved_without_spikes(channels[:, 1]), atol=1e-3)


@quick
@given(shapes)
def test_the_scan_does_in_one_pass_what_the_filters_do_in_turn(shape):
    channels = np.moveaxis(picture((2, *shape, 3)).astype(np.uint8), -1, 0)
    found, halves = scan(rows.as_rows(channels), (0, 1, 2)), halved_without_spikes(channels)
    guide = np.tensordot(LUMINANCE, halves, 1).astype(np.float32)
    energy = bands.smooth(bands.detail_energy(guide))
    np.testing.assert_allclose(found.energy, energy, 1e-3, 1e-3)
    np.testing.assert_allclose(found.reduced, bands.reduce(energy), 1e-3, 1e-3)
    np.testing.assert_allclose(found.quarter, bands.reduce(halves.copy()), atol=1e-3)


@quick
@given(shapes, st.integers(0, 3), st.sampled_from([0, 2, 18]))
def test_weighted_sums(shape, top, left):
    weights, whole = picture((shape[0], 3, shape[1])) / 100, (shape[0] + top, shape[1] + left)
    coarser = picture((2, 3, *bands.halved(whole)))
    planes = bands.expand(coarser, whole)[..., top:, left:].copy()
    expected, found = np.einsum("yzx,czyx->cyx", weights, planes), np.empty((2, *shape), np.float32)
    _weights.blend_expanded(weights, coarser, top, left, found, 0)
    np.testing.assert_allclose(found, expected, atol=1e-3)
    np.testing.assert_allclose(_weights.weighted_sum(weights, planes), expected, atol=1e-3)


@quick
@given(shapes)
def test_contrast_comes_back_as_an_unsharp_mask_that_adds_no_light(shape):
    image, uneven = picture((2, *shape)) / 100
    found = np.empty((1, *shape), np.float32)
    _finishing._undo_diffusion(image[None], np.full_like(image, 0.7), found)
    expected = 0.7 * (image - along_both(image, [0.25, 0.5, 0.25]))
    np.testing.assert_allclose(found[0], expected, atol=1e-5)
    _finishing._undo_diffusion(image[None], uneven, found)
    assert found.sum(dtype=float) == pytest.approx(0, abs=1e-4)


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
