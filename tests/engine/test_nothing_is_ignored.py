"""Arguments and pixels that must not be accepted and then ignored."""

import json

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_multifocus as mf
from napari_multifocus._engine.tiling import plan_tiles
from napari_multifocus._engine.volumes import volumes
from support import two_halves

S = two_halves()


@pytest.mark.parametrize("axes", ["XYCZ", "xyzc", "YXCZ"])
@pytest.mark.parametrize("named", [False, True])
def test_axes_in_fijis_order_are_refused(axes, named):
    data = np.zeros((10, 2, 96, 96), "u2")
    with pytest.raises(mf.FusionError, match="Fiji's XYCZT"):
        mf.fuse(mf.Stack(data, "ZCYX") if named else data, "max", axes=axes)


def test_a_stack_can_still_be_fused_from_the_side_or_with_its_planes_last():
    assert_array_equal(mf.fuse(mf.Stack(S), "max", axes="YXZ").image, S.max(2))
    stored_last = mf.Stack(S.transpose(2, 1, 0), "ZYX")
    assert_array_equal(mf.fuse(stored_last, "max", axes="XYZ").image, S.max(0).T)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"method": "max", "planes": "2:50"}, "beyond the stack's 5 planes, so planes 2 to 4"),
        ({"method": "max", "planes": slice(-9, 3)}, "beyond the stack"),
        ({"method": "max", "reference_channel": 0}, "reference channel has no effect"),
        ({"method": "surface", "combine": "nearest", "thickness": 3}, "thickness has no effect"),
        ({"method": "laplacian-pyramid", "approximation": "average", "block": 8}, "block has no"),
        ({"method": "dwt-sparse", "seed": 1}, "seed has no effect"),
    ],
)
def test_what_has_no_effect_is_named(settings, said):
    with pytest.warns(mf.FusionWarning, match=said):
        mf.fuse(da.from_array(S), **settings)


def test_a_range_that_leaves_one_plane_by_accident_is_refused():
    with pytest.raises(mf.FusionError, match="leaves just one"):
        mf.fuse(S, "max", planes="4:50")


def test_a_step_for_an_axis_that_is_not_there_is_named():
    with pytest.warns(mf.FusionWarning, match="entry for DZ"):
        mf.Stack(S, scale={"dz": 0.5})


@pytest.mark.parametrize("form", [lambda a: a, list, lambda a: da.from_array(a, (2, 20, 64))])
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_masked_pixels_are_missing(form, dtype):
    data = np.ma.array(S.astype(dtype))
    data[1, 10:30, 10:50] = 60000
    data[1, 10:30, 10:50] = data[:, 40, 5] = np.ma.masked
    expected = data.max(0).filled(0 if dtype == "u2" else np.nan)
    result = mf.fuse(form(data), "max", tile=16).compute()
    assert result.image.dtype == dtype
    assert_array_equal(result.image, expected)


def test_a_plane_that_was_not_recorded_is_never_used():
    data = S.copy()
    data[2] = 60000
    stack = mf.Stack(data, missing_planes=[2])
    assert_array_equal(mf.fuse(stack, "mean").image, S[[0, 1, 3, 4]].mean(0))
    assert_array_equal(mf.fuse(stack, "max", planes="1:").image, S[[1, 3, 4]].max(0))
    assert set(np.unique(mf.fuse(stack, "sharpest-plane").decision)) == {1, 3}


def test_a_stack_of_nothing_but_nan_is_refused(tmp_path):
    empty = np.full((2, 3, 20, 20), np.nan, "f4")
    with pytest.raises(mf.FusionError, match="nothing to fuse"):
        mf.save(mf.fuse(da.from_array(empty), "max", axes="TZYX", tile=16), tmp_path / "a.tif")
    assert not list(tmp_path.iterdir())
    empty[0, 1, 3, 3] = 1
    with pytest.warns(mf.FusionWarning, match="In 1 of the 2"):
        mf.fuse(empty, "max", axes="TZYX", tile=16)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('{"smoothing": ' + "9" * 400 + "}", "400 digits"),
        ('{"tile": ' + "9" * 5000 + "}", "5,000 digits"),
        ('{"smoothing": 1e999}', "smoothing must be"),
        (json.dumps({"format": 1, "settings": {}, "planes": "2:5"}), "planes would be ignored"),
        (" " * 2**20 + "{}", "1 MiB"),
    ],
    ids=range(5),
)
def test_odd_settings_files_get_a_message(tmp_path, text, said):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(mf.FusionError, match=said):
        mf.read_settings(tmp_path / "s.json")


def test_a_huge_number_in_a_script_gets_a_message():
    with pytest.raises(mf.FusionError, match="smoothing must be"):
        mf.fuse(S, smoothing=10**400)


def test_a_deep_stack_gets_fewer_tiles_at_once_and_not_smaller_ones():
    stack = mf.Stack(da.zeros((1600, 640, 640), dtype="u2"))
    tiling = plan_tiles(stack, next(volumes(stack, None)), mf.methods.Adaptive(), None)
    assert tiling.edge >= 2 * tiling.halo
    assert tiling.at_once
