"""Flattening, true areas, and previews of a sheet."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_multifocus as mf
from napari_multifocus._engine import fuse_lazily
from napari_multifocus._engine.settings import Settings
from napari_multifocus._engine.sheets import SheetCache
from napari_multifocus._interactive.on_demand import OnDemand
from napari_multifocus.methods.surface import cues
from small_scenes import dome, exposed, layer, two_sheets
from support import Watched

STACK, _, HEIGHT = two_sheets()
SIZES, UNITS = {"Z": 2.0, "Y": 0.25, "X": 0.2}, dict.fromkeys("ZYX", "µm")


@pytest.mark.parametrize("axes", ["CZYX", "XZYC"])
@pytest.mark.parametrize("lazy", [False, True])
def test_flatten_interpolates_along_the_user_s_own_map(axes, lazy):
    ramp = np.arange(10.0)[:, None, None] * np.ones((2, 10, 30, 600)) * [[[[100]]], [[[200]]]]
    height = np.random.default_rng(0).uniform(2, 6, (30, 600))
    order = ["CZYX".index(letter) for letter in axes]
    source = Watched(ramp.astype(np.uint16).transpose(order))
    stack = mf.Stack(source.as_dask(17) if lazy else source.array, axes, SIZES, UNITS)
    flat = mf.flatten(stack, height if axes == "CZYX" else height.T, [-2, 0.5, 3])
    assert (flat.is_lazy, flat.dtype, flat.axes, source.reads) == (lazy, np.uint16, axes, [])
    expected = (height + np.reshape([-2, 0.5, 3], (3, 1, 1))) * [[[[100]]], [[[200]]]]
    assert_allclose(flat.data, expected.transpose(order), atol=0.501)
    assert flat.scale[1] == 5


def test_a_lazy_result_flattens_its_stack_with_the_sheets_in_planes_of_their_own():
    stack = da.from_array(STACK, (1, -1, -1))
    flat = mf.flatten(stack, mf.fuse(stack, "surface", tile=64), range(-9, 3))
    light = np.asarray(flat.data).mean((1, 2))
    assert (light.argmax(), light[:5].argmax()) == (9, 2)


def test_flatten_clamps_with_a_warning():
    with pytest.warns(mf.FusionWarning, match="-30 planes.*clamped"):
        assert_array_equal(mf.flatten(STACK, HEIGHT, [-30]).data[0], STACK[0])


@pytest.mark.parametrize(
    ("height", "offsets", "message"),
    [
        (HEIGHT[1:], [0], r"shape \(160, 200\)"),
        (HEIGHT * np.nan, [0], "NaN"),
        (HEIGHT, [], "offsets must be"),
        (mf.fuse(STACK, "max"), [0], "gives no height"),
    ],
)
def test_flatten_refuses(height, offsets, message):
    with pytest.raises(mf.FusionError, match=message):
        mf.flatten(STACK, height, offsets)


@pytest.mark.parametrize(("method", "within"), [("surface", 0.02), ("adaptive", 0.05)])
@pytest.mark.parametrize("lazy", [False, True])
def test_the_area_of_a_known_dome(method, within, lazy):
    height = dome((200, 240), top=4, drop=12)
    down, across = np.gradient(height * SIZES["Z"], SIZES["Y"], SIZES["X"])
    true = SIZES["Y"] * SIZES["X"] * np.sqrt(1 + down**2 + across**2)
    pixels = exposed(layer(height, cell=10, gain=2)[0])
    stack = mf.Stack(da.from_array(pixels) if lazy else pixels, "ZYX", SIZES, UNITS)
    area = mf.surface_area(mf.fuse(stack, method, tile=64))
    assert isinstance(area, da.Array) == lazy
    assert true.mean() > 1.2 * SIZES["Y"] * SIZES["X"]
    assert float(area.sum()) == pytest.approx(true.sum(), rel=within)
    assert float(area[20:60, 20:60].sum()) == pytest.approx(true[20:60, 20:60].sum(), rel=within)


def test_a_slope_of_45_degrees_whatever_the_units_and_the_direction():
    stack = mf.Stack(STACK, "ZYX", (-2000, 0.5, 0.5), ("nm", "µm", "µm"))
    slope = np.indices(HEIGHT.shape, np.float32)[1] / 4
    assert_allclose(
        mf.surface_area(replace(mf.fuse(stack, "surface"), height=slope)), 0.25 * 2**0.5
    )


@pytest.mark.parametrize(("known", "lacks"), [("", "z step and the pixel size"), ("YX", "z step")])
def test_an_uncalibrated_stack_is_told_how_to_give_the_sizes(known, lacks):
    stack = mf.Stack(STACK, "ZYX", dict.fromkeys(known, 0.2), dict.fromkeys(known, "µm"))
    with pytest.raises(mf.FusionError, match=rf"lacks the {lacks}\..*mf\.Stack\(.*scale="):
        mf.surface_area(mf.fuse(stack, "surface"))


def test_solving_again_uses_the_evidence_that_was_kept(monkeypatch):
    cache, points = SheetCache(), [(6, 80, 100)]
    expected = mf.fuse(STACK, "surface", through=points)
    fuse_lazily(STACK, Settings.of({"method": "surface"}), cache).compute()
    monkeypatch.delattr(cues, "texture")
    found = fuse_lazily(
        STACK, Settings.of({"method": "surface", "through": points}), cache
    ).compute()
    assert_array_equal(found.image, expected.image)


def test_a_preview_and_a_time_point_on_demand_show_the_sheet_of_the_whole_run():
    frames = [layer(HEIGHT)[0] + layer(HEIGHT - 6, seed=1, gain=gain)[0] for gain in (0.3, 4)]
    stack = mf.Stack(exposed(np.array(frames)), "TZYX")
    settings = {"method": "surface", "through": [(13, 80, 100)]}
    whole = mf.fuse(stack, **settings)
    part = mf.preview(stack, slice(0, 30), slice(150, 200), position={"T": 1}, **settings)
    assert_array_equal(part.result.image[0], whole.image[1, :30, 150:])
    assert_array_equal(OnDemand(stack, Settings.of(settings)).result.image[1], whole.image[1])
