"""The kernels of `surface`, each against a plain slow twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_multifocus.methods.surface import matching, sampling

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("planes", [2, 7, 37])
def test_scores(planes):
    evidence = RNG.exponential(5, (6, 5, planes)).astype(np.float32)
    allowed = RNG.random(evidence.shape) > 0.2
    curves = evidence * allowed
    for *cell, start in np.argwhere(~allowed):
        for way in (-1, 1):
            z = start + way
            while 0 <= z < planes and evidence[*cell, z] < evidence[*cell, z - way]:
                curves[*cell, z], z = 0, z + way
    expected = np.where(
        allowed, np.sqrt(curves / (curves.max(-1, keepdims=True) + matching.HALF_SCORE)), -1
    )
    assert_allclose(matching.scores_of(evidence, allowed) / matching.FULL - 1, expected, atol=0.005)


def best_paths(scores, slopes, stiffness):
    """Along the first axis."""
    paths, planes = scores.copy(), np.arange(scores.shape[2])
    for i, j in np.ndindex(len(scores) - 1, scores.shape[1]):
        slope = (slopes[i, j] + slopes[i + 1, j]) / 2
        steps = np.floor(slope + 0.5).astype(int) + np.arange(-3, 4)[:, None]
        before = paths[i, j].take(planes - steps, mode="clip") - stiffness * (steps - slope) ** 2
        paths[i + 1, j] += before.max(0)
    return paths


@pytest.mark.parametrize("shape", [(1, 1, 3), (9, 12, 21), (1, 8, 5)])
def test_match(shape):
    scores = RNG.integers(0, 255, shape, np.uint8)
    slopes, total = RNG.normal(0, 1.5, (2, *shape[:2])).astype(np.float32), np.zeros(shape)
    for axis in (0, 1):
        own, slope, out = (
            a.swapaxes(0, axis) for a in (scores / matching.FULL - 1, slopes[axis], total)
        )
        out += best_paths(own, slope, 0.3) + best_paths(own[::-1], -slope[::-1], 0.3)[::-1]
    found = np.take_along_axis(total, matching.match(scores, 0.3, slopes)[..., None], -1)
    assert_allclose(found[..., 0], total.max(-1), atol=1e-3)


@pytest.mark.parametrize("dtype", ["u1", "i4", "f8"])
def test_the_weighted_sum(dtype):
    channels = np.moveaxis(RNG.uniform(0, 255, (9, 10, 11, 3)).astype(dtype), -1, 0)
    height = RNG.uniform(0, 8, (10, 11)).astype(np.float32)
    first, weights = sampling.plane_weights(9, 4.5, "weighted")
    steps = (height * 32).astype(int)
    planes = np.minimum(first[steps] + np.arange(weights.shape[1])[:, None, None], 8)
    band = np.take_along_axis(channels, planes[None], 1)
    expected = np.einsum("czyx,yxz->cyx", band, weights[steps]).clip(band.min(1), band.max(1))
    found = sampling.sample(channels, height, 4.5, "weighted")[0]
    assert_allclose(found, expected, atol=0.501 if dtype == "u1" else 1e-9)
