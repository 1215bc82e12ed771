"""The two comparators in benchmarks/ are what the papers say they are."""

import numpy as np
import pytest
from skimage import data

from benchmarks.papers import block_network
from benchmarks.papers import subsampled_contourlet as contourlet
from benchmarks.papers.pictures import blurred, locally_blurred
from napari_multifocus import metrics

PICTURE = data.camera()[100:228, 180:308]


@pytest.mark.parametrize("splits", [1, 2, 3, 4])
def test_the_directional_bank_is_critically_sampled_and_inverts(splits):
    band = np.random.default_rng(0).normal(size=(32, 48))
    coefficients = contourlet.split_directions(band, splits)
    counts = np.bincount(contourlet.wedge_numbers(coefficients.shape, splits).ravel())
    assert counts.tolist() == [band.size // 2**splits] * 2**splits
    np.testing.assert_allclose(contourlet.merge_directions(coefficients, splits), band, atol=1e-12)


@pytest.mark.parametrize("count", [4, 8])
def test_a_grating_lands_in_its_own_wedge(count):
    y, x = np.indices((64, 64))
    splits = count.bit_length() - 1
    numbers = contourlet.wedge_numbers(y.shape, splits).ravel()
    for wedge in range(count):
        steep, place = divmod(wedge, count // 2)
        slope = (2 * place + 1) / (count // 2) - 1
        grating = np.cos((y + slope * x if steep else x + slope * y) * 0.75 * np.pi)
        energies = np.bincount(numbers, contourlet.split_directions(grating, splits).ravel() ** 2)
        assert energies[wedge] > 0.7 * energies.sum()


@pytest.mark.parametrize("shape", [(1, 1), (37, 53)])
def test_the_subsampled_contourlet_reconstructs(shape):
    picture = np.random.default_rng(0).integers(0, 256, shape)
    found = contourlet.synthesise(contourlet.analyse(picture), shape)
    np.testing.assert_allclose(found, picture, rtol=0, atol=1e-3)


def test_the_subsampled_contourlet_keeps_the_sharp_halves():
    pair = locally_blurred(PICTURE, np.arange(128) < 64)
    error = metrics.rmse(PICTURE, contourlet.fuse_by_contourlet(pair))
    assert error < 0.4 * metrics.rmse(PICTURE, pair.mean(0))


def test_the_network_takes_whole_sharp_blocks_and_partial_ones():
    picture = PICTURE[:120, :115]
    pair = locally_blurred(picture, np.arange(115) < 64)
    np.testing.assert_array_equal(block_network.fuse_by_network(pair), picture)


def test_the_network_s_vote_overrules_a_lone_block():
    lone = np.zeros(PICTURE.shape, bool)
    lone[32:64, 32:64] = True
    pair = locally_blurred(PICTURE, lone)
    voted = block_network.fuse_by_network(pair, vote=True)
    np.testing.assert_array_equal(voted, np.where(lone, blurred(PICTURE), PICTURE))
    np.testing.assert_array_equal(block_network.fuse_by_network(pair), PICTURE)
