"""Stacks and helpers that many tests share."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from scenes import DATA

needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="the public data of docs/data.md is absent"
)


def texture(shape=(48, 64), seed=0):
    return np.random.default_rng(seed).uniform(100, 4000, shape)


def two_halves(shape=(48, 64), planes=5, sharp=(1, 3), seed=0):
    """uint16 texture with each half sharp in one plane, and more blurred with each plane away."""
    picture, left = texture(shape, seed), np.arange(shape[1]) < shape[1] // 2
    stack = [
        np.where(left, *(ndimage.gaussian_filter(picture, abs(z - at)) for at in sharp))
        for z in range(planes)
    ]
    return np.rint(stack).astype(np.uint16)


class Watched:
    """An array that notes every read, as a file would feel it."""

    def __init__(self, array):
        self.array, self.reads = array, []
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, index):
        part = self.array[index]
        if part.size:
            self.reads.append(index)
        return part

    def as_dask(self, chunks):
        return da.from_array(self, chunks, name=False, meta=np.empty((0,), self.dtype))
