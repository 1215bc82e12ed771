"""Each transform inverts, and its compiled kernels match the papers' equations written plainly."""

import itertools

import numpy as np
import pytest
from scipy import ndimage, signal

from napari_multifocus._transforms.contourlet import Contourlet
from napari_multifocus._transforms.filters import block_sum, filter_twice
from napari_multifocus._transforms.lifting import Lifting53
from napari_multifocus._transforms.morphological import MaximumWavelet, MorphologicalHaarWavelet
from napari_multifocus._transforms.pyramid import BandPyramid, ContrastPyramid, expanded, reduced
from napari_multifocus._transforms.wavelets import (
    WAVELETS,
    DiscreteWavelet,
    HaarWavelet,
    ShiftInvariantHaar,
)

SHAPES = [(1, 1), (2, 7), (32, 32), (37, 53)]


def picture(shape, dtype=np.float32, top=256):
    return np.random.default_rng(0).integers(0, top, shape).astype(dtype)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("transform", [MaximumWavelet(3), Lifting53(1), Lifting53(4)], ids=repr)
@pytest.mark.parametrize(("dtype", "top"), [(np.int32, 3), (np.int32, 2**16), (np.int64, 2**48)])
def test_integer_transforms_reconstruct_exactly(transform, shape, dtype, top):
    image = picture(shape, dtype, top)
    bands = transform.analyse(image)
    assert all(band.dtype == dtype for band in bands)
    np.testing.assert_array_equal(transform.synthesise(bands, shape), image, strict=True)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "transform",
    [
        *(kind(3) for kind in (HaarWavelet, MorphologicalHaarWavelet, ShiftInvariantHaar)),
        *(kind(4) for kind in (BandPyramid, ContrastPyramid)),
        *(DiscreteWavelet(3, wavelet) for wavelet in WAVELETS),
        *(Contourlet(3, splits) for splits in (1, 2, 3, 4)),
    ],
    ids=repr,
)
def test_float_transforms_reconstruct_to_rounding(transform, shape):
    image = picture(shape)
    found = transform.synthesise(transform.analyse(image), shape)
    np.testing.assert_allclose(found, image, rtol=0, atol=1e-3)


def test_the_morphological_wavelet_follows_equations_10_to_14():
    image = picture((20, 38), np.int32, top=5)  # few levels, so that maxima often tie
    low, details = MaximumWavelet(1).split(image, 0)
    for r, c in np.ndindex(low.shape):
        first, *others = image[2 * r : 2 * r + 2, 2 * c : 2 * c + 2].ravel()
        top = max(first, *others)
        assert low[r, c] == top
        assert list(details[:, r, c]) == [top - x if top - x > 0 else first - top for x in others]


def test_the_morphological_wavelet_stays_within_the_picture_s_range():
    image = 255 * picture((64, 64), np.int32, top=2)
    *details, low = MaximumWavelet(6).analyse(image)
    assert max(abs(level).max() for level in details) == low.max() == 255
    assert low.min() >= 0


def test_the_morphological_wavelet_follows_gain_offset_and_shifts_of_whole_blocks():
    transform, image = MaximumWavelet(3), picture((32, 32), np.int32)
    *details, low = transform.analyse(image)
    *moved_details, moved_low = transform.analyse(3 * image[8:] + 7)
    np.testing.assert_array_equal(moved_low, 3 * low[:, 1:] + 7)
    for before, after, rows in zip(details, moved_details, (4, 2, 1), strict=True):
        np.testing.assert_array_equal(after, 3 * before[:, rows:])


def test_the_morphological_wavelet_keeps_an_edge_sharp_where_haar_s_blurs_it():
    edge = np.tile(np.where(np.arange(32) < 12, 0, 200), (8, 1)).astype(np.int32)
    assert MaximumWavelet(3).analyse(edge)[-1].ravel().tolist() == [0, 200, 200, 200]
    assert HaarWavelet(3).analyse(edge)[-1].ravel().tolist() == [0, 100, 200, 200]


def lifted(samples):
    a, b, n = samples[0::2], samples[1::2], len(samples) // 2
    d = [b[k] - (a[k] + a[min(k + 1, n - 1)]) // 2 for k in range(n)]
    return np.array([a[k] + (d[max(k - 1, 0)] + d[k] + 2) // 4 for k in range(n)] + d)


def test_lifting_follows_equations_1_and_2():
    image = picture((20, 38), np.int32) - 100
    expected = np.apply_along_axis(lifted, 0, np.apply_along_axis(lifted, 1, image))
    low, (across, down, diagonal) = Lifting53(1).split(image, 0)
    np.testing.assert_array_equal(np.block([[low, across], [down, diagonal]]), expected)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_pyramid_filters_decimates_and_inserts_zeros(shape):
    image, taps = picture(shape), np.outer(*[[1, 4, 6, 4, 1]] * 2) / 256
    low = ndimage.correlate(image, taps, mode="nearest")[::2, ::2]
    np.testing.assert_allclose(reduced(image), low, atol=1e-4)
    spaced = np.kron(np.pad(low, 1, "edge"), [[1, 0], [0, 0]])
    expected = 4 * ndimage.correlate(spaced, taps)[2 : 2 + shape[0], 2 : 2 + shape[1]]
    np.testing.assert_allclose(expanded(low, shape), expected, atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("taps", "first", "second"),
    [([1, 2, 5], (1, 0), (0, 1)), ([3, -1, 2, 7], (1, 1), (1, -1)), ([1, 2], (-2, 4), (2, 0))],
)
def test_two_passes_equal_one_two_dimensional_filter(shape, taps, first, second):
    image, full = picture(shape), np.zeros((21, 21))
    for (i, a), (j, b) in itertools.product(enumerate(taps), repeat=2):
        middle = (len(taps) - 1) / 2
        at = 10 + (i - middle) * np.array(first) + (j - middle) * np.array(second)
        full[tuple(at.astype(int))] += a * b
    expected = signal.correlate2d(np.pad(image, 10, "symmetric"), full, "valid")
    found = filter_twice(image, taps, first, second, gain=2, own=3)
    np.testing.assert_array_equal(found, 2 * expected + 3 * image)


def test_partial_blocks_are_summed_too():
    assert block_sum(np.ones((5, 3)), 2).tolist() == [[4, 2], [4, 2], [2, 1]]


def test_the_contourlet_is_shift_invariant():
    transform, image = Contourlet(3, 3), picture((170, 170))
    inner = slice(transform.reach, -transform.reach)
    still, moved = transform.analyse(image), transform.analyse(image[3:, 5:])
    assert [len(bands) for bands in still] == [8, 8, 4, 1]
    for before, after in zip(still, moved, strict=True):
        np.testing.assert_array_equal(before[:, 3:, 5:][:, inner, inner], after[:, inner, inner])


@pytest.mark.parametrize(("level", "count"), [(0, 8), (1, 8), (2, 4)])
def test_a_grating_lands_in_its_own_scale_and_wedge(level, count):
    y, x = np.indices((160, 160))
    for wedge in range(count):
        steep, place = divmod(wedge, count // 2)
        slope = (2 * place + 1) / (count // 2) - 1
        phase = (y + slope * x if steep else x + slope * y) * 0.7 * np.pi / 2**level
        bands = Contourlet(3, 3).analyse(np.cos(phase).astype(np.float32))
        energies = [np.square(band[:, 64:-64, 64:-64]).sum((1, 2)) for band in bands]
        assert energies[level][wedge] > 0.7 * np.concatenate(energies).sum()
