"""Stage position and channel colours, from a stack to each output and back."""

import dataclasses

import numpy as np
import ome_types
import pytest

import napari_multifocus as mf
from napari_multifocus._io.formats.files import file_scenes
from support import two_halves

STACK = mf.Stack(
    np.stack([two_halves(), two_halves(seed=1)]),
    "CZYX",
    {"Z": 2, "Y": 0.5, "X": 0.5},
    dict.fromkeys("ZYX", "µm"),
    origin={"Z": 7, "Y": -300, "X": 1200},
    channel_colours=["blue", (255, 128, 0)],
)


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
def test_they_are_in_the_record_and_in_the_format_s_own_metadata(tmp_path, name):
    path = mf.save(mf.fuse(STACK, "max"), tmp_path / name)
    assert mf.open_result(path).z_origin == 7
    for found in (mf.open_result(path), mf.open_stack(path), file_scenes(path)[0].load().stack("")):
        assert (found.origin, found.channel_colours) == ((0, -300, 1200), ("#0000FF", "#FF8000"))


def test_each_plane_of_a_stack_has_its_place(tmp_path):
    ome = ome_types.from_tiff(mf.save(STACK, tmp_path / "a.ome.tif"), validate=True)
    assert [plane.position_z for plane in ome.images[0].pixels.planes] == [7, 9, 11, 13, 15] * 2


@pytest.mark.parametrize("colours", [["blue"], ["blue", "bleu"], ["blue", (0.5, 0, 0)]])
def test_wrong_colours(colours):
    with pytest.raises(mf.FusionError, match="colour"):
        mf.Stack(STACK.data, "CZYX", channel_colours=colours)


def test_a_program_that_does_not_know_of_them_can_still_take_a_channel():
    changes = {"data": STACK.data[0], "axes": "ZYX", "scale": None, "units": None}
    assert dataclasses.replace(STACK, **changes).channel_colours == ()


MOSAIC = mf.Stack(
    np.stack([STACK.data] * 3),
    "TMZYX",
    {"Y": 0.5, "X": 0.5},
    dict.fromkeys("YX", "µm"),
    origin={"X": 100},
    tile_offsets=[(0, 0), (-4, 50)],
)


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
def test_each_fused_tile_keeps_its_place(tmp_path, name):
    path = mf.save(mf.fuse(MOSAIC, "max"), tmp_path / name)
    assert mf.open_result(path).tile_offsets == ((0, 0), (-4, 50))
    first, second = mf.open_stack(path).tiles()
    assert (first.origin, second.origin) == ((0, 0, 100), (0, -2, 125))
    assert (second.data == MOSAIC.data[:, 1].max(axis=1)).all()


def test_other_programs_find_each_tile_s_place_in_an_ome_tiff(tmp_path):
    ome = ome_types.from_tiff(mf.save(mf.fuse(MOSAIC, "max"), tmp_path / "a.ome.tif"))
    assert [plane.position_x for plane in ome.images[0].pixels.planes] == [100, 125] * 3


@pytest.mark.parametrize("offsets", [[(0, 0)], [(0, 0), (1, np.nan)], ["ab", "cd"], [1, 2]])
def test_wrong_tile_offsets(offsets):
    with pytest.raises(mf.FusionError, match=r"tile_offsets (for 2 tiles|needs two numbers)"):
        mf.Stack(MOSAIC.data, MOSAIC.axes, tile_offsets=offsets)
