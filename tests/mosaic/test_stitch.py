import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_multifocus as mf
from benchmarks.simulation import scans
from benchmarks.simulation.scenes import DATA
from napari_multifocus._io.opening import open_levels
from napari_multifocus._io.write.pyramid import halved
from napari_multifocus._mosaic import blending, matching
from small_scans import TILE, assert_placed, covered, cut, grid, in_focus_at, picture
from support import Watched, needs_data

WHOLE, (SAID, ACTUAL) = picture(), grid(3, 3)
TILES = cut(WHOLE, ACTUAL)
Y, X = np.mgrid[-1 : 1 : TILE[0] * 1j, -1 : 1 : TILE[1] * 1j]
LAMP = np.exp(-0.2 * Y**2 - 0.25 * (X - 0.2) ** 2 + 0.05 * X * Y)
LAMP /= LAMP.mean()


def said(result, kind):
    return " ".join(note.message for note in result.notes if note.kind == kind)


def test_a_simulated_scan_with_a_mirrored_stage_reaches_its_score():
    scan = scans.SCANS["mirrored"]()
    result = mf.stitch(mf.fuse(scan.stack(), "adaptive"))
    assert_placed(result, scan.actual)
    assert scans.psnr_of_mosaic(result.image, scan.truth) > 35
    assert (result.axes, result.scale, result.z_step) == ("YX", (0.5, 0.5), 2)
    assert "X reversed" in said(result, "stitched")


@pytest.mark.parametrize("stage", [SAID, SAID * (-1, 1), SAID[:, ::-1] * (1, -1)])
def test_evenly_lit_tiles_give_back_their_picture_whichever_way_the_stage_runs(stage):
    result = mf.stitch(TILES, positions=stage)
    assert_placed(result, ACTUAL)
    assert_array_equal(*covered(result, WHOLE, ACTUAL))
    assert result.flat_field is None
    assert 0 < (result.confidence == 0).sum() == (result.image == 0).sum()


@pytest.mark.parametrize("order", [range(9), [0, 1, 2, 5, 4, 3, 6, 7, 8]])
def test_a_grid_needs_neither_its_overlap_nor_its_order(order):
    assert_placed(mf.stitch([TILES[n] for n in order], grid=(3, 3)), ACTUAL[list(order)])


def test_a_binned_search_is_exact(monkeypatch):
    monkeypatch.setattr(matching, "_SEARCHED_SIDE", 64)
    whole = picture((300, 500))
    result = mf.stitch([whole[:280, :300], whole[7:287, 183:483]], positions=[(0, 0), (0, 190)])
    assert result.tile_positions.tolist() == [[0, 0], [7, 183]]


def test_a_bare_tile_follows_the_lattice_of_a_turned_camera_and_is_named():
    actual = np.rint(SAID + 0.03 * SAID[:, ::-1] * (1, -1) + 8).astype(int)
    tiles = cut(WHOLE, actual)
    tiles[8] = np.random.default_rng(0).poisson(2000, TILE).astype(np.uint16)
    result = mf.stitch(tiles, positions=SAID)
    assert_allclose(result.tile_positions, actual - actual.min(0), atol=1)
    assert said(result, "unmatched-tiles").endswith(": tile 8.")


@pytest.mark.parametrize("flat", ["auto", (400 + 3000 * LAMP).astype(np.uint16)])
def test_each_channel_s_shading_is_corrected_above_the_camera_s_offset(flat):
    light = (WHOLE - 1000.0).clip(0) * np.linspace(0.1, 2, WHOLE.shape[1])
    lamps = np.stack([LAMP, LAMP[::-1, ::-1] if isinstance(flat, str) else LAMP])
    tiles = [mf.Stack((400 + t * lamps).astype(np.uint16), "CYX") for t in cut(light, ACTUAL)]
    result = mf.stitch(tiles, positions=SAID, flat_field=flat)
    found, expected = covered(result, 400 + light, ACTUAL)
    assert abs(found / expected - 1).mean() < 0.01
    assert_allclose(result.dark_levels, 400, atol=40)
    plain = mf.stitch(tiles, positions=SAID, flat_field=None)
    assert abs(covered(plain, light, ACTUAL)[0] / expected - 1).mean() > 0.03


def test_two_tiles_with_dark_edges_get_no_bowl_in_their_middle():
    lamp = np.exp(-0.3 * (X - 0.05) ** 6)
    light = 2000 + 0.1 * (WHOLE - 2000.0)
    result = mf.stitch([t * lamp for t in cut(light, ACTUAL[:2])], positions=SAID[:2])
    assert np.divide(*covered(result, light, ACTUAL[:2])).std() < 0.015


def test_one_brighter_tile_is_evened_out():
    tiles = [(tile * (1.2 if n == 2 else 1)).astype(np.uint16) for n, tile in enumerate(TILES)]
    result = mf.stitch(tiles, positions=SAID)
    assert np.ptp(np.divide(*covered(result, WHOLE, ACTUAL))) < 0.04
    assert result.tile_gains[0].argmin() == 2


def test_measured_pixels_are_kept_unless_correction_is_asked_for():
    tiles = np.stack([(tile * LAMP).astype(np.uint16) // 2 * 2 for tile in TILES])
    fused = mf.fuse(mf.Stack(tiles[:, None], "MZYX", tile_offsets=SAID), "max")
    result, is_measured = mf.stitch(fused), False
    for tile, (y, x) in zip(tiles, result.tile_positions.astype(int), strict=True):
        alone = np.zeros_like(result.image)
        alone[y : y + TILE[0], x : x + TILE[1]] = tile
        is_measured |= alone == result.image
    assert is_measured.all()
    assert (mf.stitch(fused, flat_field="estimate").image % 2).any()


@pytest.mark.parametrize("stated", [True, False])
def test_height_runs_on_across_tiles_that_began_at_different_heights(stated):
    starts = np.arange(9) % 3
    tiles = [in_focus_at(tile, 3 - start) for tile, start in zip(TILES, starts, strict=True)]
    places = {"tile_offsets": SAID, "tile_z_offsets": 2.0 * starts * stated}
    stack = mf.Stack(np.stack(tiles), "MZYX", {"Z": 2}, dict.fromkeys("ZYX", "µm"), **places)
    result = mf.stitch(mf.fuse(stack, "adaptive"))
    inside = result.confidence > 0
    assert_allclose(result.height[inside], 3, atol=0.3)
    assert (result.decision[inside] == 3).all()
    assert mf.surface_area(result)[inside].max() < 1.01


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
def test_lazy_tiles_are_read_once_and_saved_as_a_pyramid(tmp_path, monkeypatch, name):
    tiles = np.stack([[(t * LAMP).astype(np.uint16)] * 2 for t in TILES])[:, :, None]
    expected = mf.stitch(mf.fuse(mf.Stack(tiles, "MTZYX", tile_offsets=SAID), "adaptive"))
    monkeypatch.setattr(blending, "_CHUNK", {"Y": 128, "X": 128})
    monkeypatch.setattr("napari_multifocus._mosaic.stitch.MOST_BYTES_IN_MEMORY", 0)
    source = Watched(tiles)
    stack = mf.Stack(source.as_dask((1, 1, 1, *TILE)), "MTZYX", tile_offsets=SAID)
    saved = mf.open_result(mf.save(mf.stitch(mf.fuse(stack, "adaptive")), tmp_path / name))
    assert len(source.reads) == 18
    for kept in ("image", "height", "confidence", "tile_positions", "flat_field", "dark_levels"):
        assert_array_equal(getattr(saved, kept), getattr(expected, kept), kept)
    assert saved.notes == expected.notes
    _, smaller = open_levels(tmp_path / name)
    assert_array_equal(smaller, halved(expected.image, "TYX", labels=False))


def test_tiles_that_do_not_overlap_stay_where_the_stage_put_them():
    with pytest.warns(mf.FusionWarning, match="overlap no other"):
        result = mf.stitch(TILES[:2], positions=[(0, 0), (0, 130)])
    assert result.tile_positions.tolist() == [[0, 0], [0, 130]]


def test_tiles_that_match_only_each_other_are_named():
    result = mf.stitch(TILES[:5], positions=[*SAID[:3], *np.add(SAID[3:5], (60, 0))])
    assert said(result, "unmatched-tiles").endswith("not the rest: tile 3, tile 4.")


PAIR = [mf.Stack(tile, "YX") for tile in TILES[:2]]


@pytest.mark.parametrize(
    ("tiles", "how", "message"),
    [
        (PAIR, {}, "Nothing says where.*--grid"),
        (PAIR, {"grid": (2, 2)}, "4 tiles, and there are 2"),
        (PAIR, {"grid": (1, 2), "overlap": 10}, "0.1 for 10%"),
        (PAIR, {"positions": [(0, 0), (9e4, 9e4)]}, "pixels apart"),
        (PAIR, {"grid": (1, 2), "flat_field": np.ones((5, 5))}, "as large as a tile"),
        ([PAIR[0], dataclasses.replace(PAIR[1], scale=(2, 2))], {"grid": (1, 2)}, "pixel size"),
        ([PAIR[0], mf.Stack(np.stack(TILES[:2]), "CYX")], {"grid": (1, 2)}, "channels"),
        ([np.stack(TILES)] * 2, {"grid": (1, 2)}, "Fuse them first"),
    ],
)
def test_bad_input(tiles, how, message):
    with pytest.raises(mf.FusionError, match=message):
        mf.stitch(tiles, **how)


@needs_data
def test_a_real_scan_lies_where_mist_put_it():
    lines = sorted((DATA / "tiles/phase-positions.txt").read_text().splitlines())
    places = np.array([line.split("(")[1].split(")")[0].split(",")[::-1] for line in lines], int)
    tiles = [mf.open_stack(path) for path in sorted((DATA / "tiles/phase").glob("*.tif"))]
    misses = mf.stitch(tiles, grid=(5, 5)).tile_positions - places
    assert (abs(misses - np.median(misses, 0)).max(1) <= 1).sum() >= 23
