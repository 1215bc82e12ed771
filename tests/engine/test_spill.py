"""Slabs that are parked on disk."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_multifocus as mf
from napari_multifocus._engine.spill import Scratch

SCRATCH = Scratch()
SIZES = {"C": 2, "Z": 19, "Y": 5, "X": 520, "S": 3}


def read(parked, *region):
    out = np.zeros([span.stop - span.start for span in region], parked.dtype)
    parked.read(region, out)
    return out


@given(st.permutations("CZYXS"), st.sampled_from(["u1", ">u2", "f4"]), st.data())
def test_any_region_comes_back_as_it_was(axes, dtype, data):
    shape = [data.draw(st.sampled_from([SIZES[letter], 1, 2])) for letter in axes]
    pixels = np.random.default_rng(0).integers(1, 255, shape).astype(dtype)
    chunks = np.array_split(pixels, min(3, shape[axes.index("Z")]), axes.index("Z"))
    ends = (sorted(data.draw(st.sets(st.integers(0, n), min_size=2, max_size=2))) for n in shape)
    region = tuple(slice(*pair) for pair in ends)
    np.testing.assert_array_equal(
        read(SCRATCH.park(chunks, "".join(axes)), *region), pixels[region]
    )


def test_the_first_column_is_read_without_the_rest():
    pixels = np.arange(4 * 5 * 6, dtype=np.uint16).reshape(4, 5, 6)
    parked = SCRATCH.park([pixels], "ZYX")
    os.truncate(parked.path, pixels[..., 0].nbytes)
    np.testing.assert_array_equal(read(parked, *np.s_[0:4, 0:5, 0:1]), pixels[..., :1])


@pytest.mark.parametrize("damage", [os.remove, lambda path: os.truncate(path, 239)])
def test_a_lost_or_short_file_is_an_error(damage):
    parked = SCRATCH.park([np.ones((4, 5, 6), np.uint16)], "ZYX")
    damage(parked.path)
    with pytest.raises(mf.FusionError, match="DASK_TEMPORARY_DIRECTORY"):
        read(parked, *np.s_[0:4, 0:5, 0:6])


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="the system takes no such advice")
@pytest.mark.parametrize(("rows", "below"), [(np.s_[0:40], range(40, 64)), (np.s_[60:100], ())])
def test_a_tile_has_the_rows_below_it_fetched(rows, below, monkeypatch):
    row_numbers = np.broadcast_to(np.arange(100, dtype=np.uint8)[:, None], (3, 100, 600))
    parked, asked = SCRATCH.park([row_numbers], "ZYX"), bytearray()
    stored = parked.path.read_bytes()

    def note(_file, start, size, _advice):
        asked.extend(stored[start : start + (size or len(stored))])

    monkeypatch.setattr(os, "posix_fadvise", note)
    read(parked, slice(0, 3), rows, slice(300, 400))
    assert sorted(asked) == np.repeat(below, 3 * 256).tolist()
