import dataclasses

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_multifocus as mf
from napari_multifocus._mosaic import pasted as mosaics


@pytest.mark.parametrize("lazy", [False, True])
def test_tiles_cut_from_a_picture_give_it_back_at_every_level(monkeypatch, lazy):
    monkeypatch.setattr(mosaics, "_SMALLEST", 16)
    whole = np.random.default_rng(0).integers(1, 255, (2, 35, 53, 3), np.uint8)
    starts = np.array([(15, 23), (0, 0), (0, 23)])
    tiles = np.stack([whole[:, y : y + 20, x : x + 30] for y, x in starts], axis=1)
    whole[:, 20:, :23] = 0
    stack = mf.Stack(tiles[None], "ZTMYXS", tile_offsets=starts - starts[0] + 0.2)
    result = mf.fuse(stack, "max")
    if lazy:
        result = dataclasses.replace(result, image=da.from_array(result.image))
    levels = mosaics.mosaic_levels(lambda: result)
    assert (len(levels), mosaics.corner(result).tolist()) == (3, [-15, -23])
    for n, level in enumerate(levels):
        assert_array_equal(level, whole[:, :: 2**n, :: 2**n])
