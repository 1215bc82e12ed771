"""Slabs that are spilled on disk."""

import math
import os

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_multifocus as mf
from napari_multifocus._engine.spill import Scratch, Spilled, fetch_ahead

SCRATCH = Scratch()
SIZES = {"C": 2, "Z": 19, "Y": 5, "X": 520, "S": 3}


def read(spilled, *region):
    out = np.zeros([span.stop - span.start for span in region], spilled.dtype)
    spilled.read(region, out)
    return out


@given(st.permutations("CZYXS"), st.sampled_from(["u1", ">u2", "f4"]), st.data())
def test_any_region_comes_back_as_it_was(axes, dtype, data):
    shape = [data.draw(st.sampled_from([SIZES[letter], 1, 2])) for letter in axes]
    pixels = np.random.default_rng(0).integers(1, 255, shape).astype(dtype)
    chunks = np.array_split(pixels, min(3, shape[axes.index("Z")]), axes.index("Z"))
    ends = (sorted(data.draw(st.sets(st.integers(0, n), min_size=2, max_size=2))) for n in shape)
    region = tuple(slice(*pair) for pair in ends)
    cuts = data.draw(st.lists(st.integers(0, shape[axes.index("X")]), max_size=4))
    spilled = SCRATCH.spill(chunks, "".join(axes), cuts)
    np.testing.assert_array_equal(read(spilled, *region), pixels[region])


def test_the_first_columns_are_read_without_the_rest():
    pixels = np.arange(4 * 5 * 6, dtype=np.uint16).reshape(4, 5, 6)
    spilled = SCRATCH.spill([pixels], "ZYX")
    os.truncate(spilled.path, pixels[..., :3].nbytes)
    np.testing.assert_array_equal(read(spilled, *np.s_[0:4, 0:5, 0:3]), pixels[..., :3])


@pytest.mark.parametrize("damage", [os.remove, lambda path: os.truncate(path, 239)])
def test_a_lost_or_short_file_is_an_error(damage):
    spilled = SCRATCH.spill([np.ones((4, 5, 6), np.uint16)], "ZYX")
    damage(spilled.path)
    with pytest.raises(mf.FusionError, match="DASK_TEMPORARY_DIRECTORY"):
        read(spilled, *np.s_[0:4, 0:5, 0:6])


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="the system takes no such advice")
@pytest.mark.parametrize(
    ("rows", "fetched"),
    [
        (np.s_[10:50], range(50, 74)),
        (np.s_[50:90], range(90, 114)),  # on into the next slab
        (np.s_[0:40], range(64)),  # no tile lies above
        (np.s_[80:120], range(100, 144)),
        (np.s_[160:200], ()),
    ],
)
def test_a_tile_has_the_rows_below_it_fetched(rows, fetched, monkeypatch):
    row_numbers = np.broadcast_to(np.arange(200, dtype=np.uint8)[:, None], (3, 200, 600))
    slabs = [SCRATCH.spill([half], "ZYX") for half in np.split(row_numbers, 2, 1)]
    asked = bytearray()
    monkeypatch.setattr(os, "posix_fadvise", lambda f, at, n, _: asked.extend(os.pread(f, n, at)))
    fetch_ahead(slabs, [(0, 0, 0), (0, 100, 0)], (slice(0, 3), rows, slice(300, 400)))
    assert sorted(asked) == np.repeat(fetched, 3 * 256).tolist()


def test_tiles_read_no_column_that_they_do_not_need(monkeypatch):
    monkeypatch.setattr("napari_multifocus._engine.source.MOST_BYTES_HELD", 0)
    stack = da.ones((3, 40, 1500), dtype=np.uint16, chunks=(1, 40, 700))
    read_bytes, runs = [], Spilled._runs

    def counted(slab, region):
        wanted = 2 * math.prod(span.stop - span.start for span in region)
        read_bytes.append(sum(size for *_, size in runs(slab, region)) / wanted)
        return runs(slab, region)

    monkeypatch.setattr(Spilled, "_runs", counted)
    mf.fuse(stack, tile=288).compute()
    assert set(read_bytes) == {1}
