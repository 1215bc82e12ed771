"""Tiles that write straight into the result, against the same tiles computed by dask alone."""

from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_multifocus as mf
from napari_multifocus._engine.tiles import TileFuser
from napari_multifocus._model.running import run

SIZES = {"T": 2, "C": 2, "Z": 4, "Y": 83, "X": 101, "S": 3}


def noise(axes, dtype=np.uint8):
    return np.random.default_rng(0).integers(1, 200, [SIZES[a] for a in axes]).astype(dtype)


def lazily(stack, **options):
    return mf.fuse(da.from_array(stack), tile=48, **options)


@pytest.mark.parametrize(
    ("axes", "dtype", "options"),
    [
        ("ZYX", np.uint16, {}),
        ("ZXY", np.uint16, {}),
        ("ZYX", np.int16, {"planes": "1:4"}),
        ("ZYX", np.float32, {}),
        ("ZYXS", np.uint8, {}),
        ("ZSYX", np.uint8, {}),
        ("TZCYX", np.uint16, {}),
        ("ZYXC", np.uint16, {}),
        ("ZYCX", np.uint16, {"reference_channel": 1}),
        ("CZYXS", np.uint8, {"reference_channel": 1}),
    ],
)
def test_any_layout_gives_what_dask_gives(axes, dtype, options):
    stack = noise(axes, dtype)
    (expected,) = dask.compute(lazily(stack, axes=axes, **options).arrays())
    np.testing.assert_equal(mf.fuse(stack, axes=axes, tile=48, **options).arrays(), expected)


@pytest.mark.parametrize("axes", ["ZYX", "ZYXS"])
def test_nothing_is_left_to_copy(axes, monkeypatch):
    made, fuse_tile = [], TileFuser.__call__
    monkeypatch.setattr(TileFuser, "__call__", lambda *a: made.append(fuse_tile(*a)) or made[-1])
    result = mf.fuse(noise(axes), tile=48)
    for name in ("image", "decision", "height", "confidence"):
        assert [np.shares_memory(tile[name], getattr(result, name)) for tile in made] == [True] * 6


def test_an_array_may_be_kept_twice_and_beside_one_made_from_it():
    height = lazily(noise("ZYX")).height
    first, again, flipped = run([height, height, height[::-1]])
    for found in (first, again, flipped[::-1]):
        assert_array_equal(found, height.compute())


def test_a_subclass_may_change_the_whole_of_its_tile():
    @dataclass(frozen=True, kw_only=True)
    class Inverted(mf.methods.Adaptive):
        def fuse_tile(self, tile):
            fused = super().fuse_tile(tile)
            np.invert(fused.image, fused.image)
            return fused

    stack = noise("ZYX")
    assert_array_equal(mf.fuse(stack, Inverted(), tile=48).image, ~mf.fuse(stack).image)
