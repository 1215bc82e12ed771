"""Lanes against numpy. The kernels are not cached, so they always follow the lanes' code."""

import math

import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal

from napari_multifocus._jit.simd import (
    LANES,
    NARROW,
    broadcast_narrow,
    evens,
    everywhere,
    first_pairs,
    last_pairs,
    least_size,
    load,
    load_even_floats,
    load_evens,
    load_narrow,
    load_odd_floats,
    load_odds,
    load_pairs,
    load_raw,
    load_sparse_evens,
    load_sparse_odds,
    mixture,
    odds,
    rint,
    store,
    store_raw,
    where,
)

DTYPES = [np.uint8, np.uint16, np.float32]


def counts(dtype, *shape):
    return (
        np.random.default_rng(0)
        .integers(0, 256 if dtype == np.uint8 else 65536, shape)
        .astype(dtype)
    )


@njit
def load_at(rows, x, out):
    store(out, 0, load(rows, 1, x))


@njit
def store_at(rows, x, values):
    store(rows, 1, x, load(values, 0))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("width", [1, 15, 16, 17, 40])
def test_a_rows_ends_repeat_and_nothing_is_stored_beyond_them(dtype, width):
    rows, values = counts(dtype, 3, width), np.arange(LANES, dtype=np.float32)
    for x in range(-LANES - 2, width + 2):
        places, found = np.arange(x, x + LANES), np.empty(LANES, np.float32)
        load_at(rows, x, found)
        assert_array_equal(found, rows[1].take(places, mode="clip"))

        stored, expected, inside = rows.copy(), rows.copy(), (places >= 0) & (places < width)
        store_at(stored, x, values)
        expected[1, places[inside]] = values[inside]
        assert_array_equal(stored, expected)


@njit
def loaded_raw(row, out):
    a, b = load_raw(row, 0), load_raw(row, LANES)
    store(out, 0, 0, 1.0 * min(a, b))
    store(out, 1, 0, 1.0 * max(a, b))
    store(out, 2, 0, 1.0 * (a - b))
    store(out, 3, 0, 1.0 * (a + b))
    store(out, 4, 0, evens(a, b))
    store(out, 5, 0, odds(a, b))


@pytest.mark.parametrize("dtype", DTYPES)
def test_raw_integers_neither_wrap_nor_turn_negative(dtype):
    row, found = counts(dtype, 2 * LANES), np.empty((6, LANES), np.float32)
    loaded_raw(row, found)
    a, b = row.astype(float).reshape(2, LANES)
    assert_array_equal(found[:4], [np.minimum(a, b), np.maximum(a, b), a - b, a + b])
    assert_array_equal(found[4:], [row[::2], row[1::2]])


@njit
def every_other(row, out):
    store(out, 0, 0, 0.5 * (load_evens(row, 0) - 2 * load_odds(row, 0)))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("width", [5, LANES + 5, 3 * LANES])
def test_every_other_byte_fills_two_sets_of_lanes(dtype, width):
    row, found = counts(dtype, 4 * LANES), np.zeros((2, width), np.float32)
    every_other(row, found)
    count, expected = min(width, 2 * LANES if dtype == np.uint8 else LANES), np.zeros_like(found)
    expected[0, :count] = (row[::2] / 2 - row[1::2])[:count]
    assert_array_equal(found, expected)


@pytest.mark.parametrize("dtype", DTYPES)
def test_pairs_keep_their_dtype_or_come_apart_as_floats(dtype):
    @njit
    def compute(rows, ends, floats):
        a, b = load_pairs(rows, 0, 0), load_pairs(rows, 1, 0)
        store_raw(ends, 0, 0, min(a, b))
        store_raw(ends, 1, 0, max(a, b))
        store(floats, 0, 0, load_even_floats(rows, 0, 0))
        store(floats, 1, 0, load_odd_floats(rows, 0, 0))

    rows, floats = counts(dtype, 2, 2 * LANES), np.empty((2, LANES), np.float32)
    ends = np.empty_like(rows)
    compute(rows, ends, floats)
    assert_array_equal(ends, np.sort(rows, 0))
    assert_array_equal(floats, [rows[0, ::2], rows[0, 1::2]])


@pytest.mark.parametrize("dtype", DTYPES)
def test_two_of_every_eight_values(dtype):
    @njit
    def compute(row, out):
        store(out, 0, 0, load_sparse_evens(row, 0))
        store(out, 1, 0, load_sparse_odds(row, 0))

    row, found = counts(dtype, 8 * LANES), np.empty((2, LANES), np.float32)
    compute(row, found)
    assert_array_equal(found, [row[::8], row[1::8]])


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_mixture_does_not_overflow(dtype):
    mixed = mixture(256, -255, 1024)

    @njit
    def compute(row, out):
        a, b = load_evens(row, 0), load_odds(row, 0)
        store(out, 0, mixed(4 * a, a - b))

    row, found = counts(dtype, 4 * LANES), np.zeros(2 * LANES, np.float32)
    compute(row, found)
    count, (a, b) = 2 * LANES if dtype == np.uint8 else LANES, row.astype(float).reshape(-1, 2).T
    assert_allclose(found[:count], (a - 255 / 1024 * (a - b))[:count], rtol=1e-6)


def test_narrow_lanes_stay_narrow():
    @njit
    def compute(row, out):
        a, b = load_narrow(row, 0), load_narrow(row, NARROW)
        store_raw(out, 0, 0, first_pairs(a, b))
        store_raw(out, 0, NARROW, last_pairs(a, b))
        store_raw(out, 1, 0, where(a < b, 2 * a, broadcast_narrow(7)))

    row, found = counts(np.float32, 2 * NARROW), np.zeros((2, 2 * NARROW), np.float32)
    compute(row, found)
    a, b = row.reshape(2, -1)
    assert_array_equal(found[0], np.transpose([a, b]).ravel())
    assert_array_equal(found[1], [*np.where(a < b, 2 * a, 7), *[0] * NARROW])


def test_the_least_of_sizes_from_zero_to_huge():
    @njit
    def compute(values, out):
        store(out, 0, 0, least_size(load(values, 0, 0), load(values, 1, 0)))
        store(out, 1, 0, least_size(load(values, 0, 0), 3.2))

    sizes = np.r_[0, np.geomspace(1e-40, 1e38, LANES - 1)].astype(np.float32)
    values, found = np.array([sizes, sizes[::-1]]), np.empty((2, LANES), np.float32)
    compute(values, found)
    assert_array_equal(found, [values.min(0), np.minimum(sizes, np.float32(3.2))])


def test_any_one_lane_spoils_everywhere():
    holds = njit(lambda row: everywhere(load(row, 0) > 0))
    rows = 1 - np.eye(LANES + 1, LANES, dtype=np.float32)
    assert [holds(row) for row in rows] == [False] * LANES + [True]


def test_arithmetic_is_numpys():
    @njit
    def compute(values, out):
        a, b = load(values, 0, 0), load(values, 1, 0)
        store(out, 0, 0, (2 - a) * b / 3 + math.sqrt(abs(a)))
        store(out, 1, 0, where(a < b, rint(a / 2), 7))
        store(out, 2, 0, (a < b) + 2 * (a <= b) + 4 * (a == b) + 8 * (a >= b) + 16 * (a > b))

    a, b = values = np.array([np.arange(LANES) - 8, np.full(LANES, 3)], np.float32)
    found = np.empty((3, LANES), np.float32)
    compute(values, found)
    assert_allclose(found[0], (2 - a) * b / 3 + np.sqrt(np.abs(a)), atol=1e-5)
    assert_array_equal(found[1], np.where(a < b, np.rint(a / 2), 7))
    assert_array_equal(found[2], np.select([a < b, a == b], [3, 14], 24))
