"""`surface` follows one sheet, and its options do what they say."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, ndimage

import napari_multifocus as mf
from benchmarks.simulation.scenes import psnr
from napari_multifocus.methods import Surface, Tile
from small_scenes import dome, exposed, layer, two_sheets
from support import DATA, Watched, needs_data, no_sheet

STACK, TRUTH, HEIGHT = two_sheets()


def on(result, height):
    return np.mean(np.abs(result.height - height) <= 1, axis=(-2, -1))


def at(stack, planes):
    return np.take_along_axis(stack, np.clip(planes, 0, len(stack) - 1).astype(int)[None], 0)[0]


def test_it_takes_the_one_sheet_and_is_cleaner_than_its_nearest_planes():
    result = mf.fuse(STACK, "surface")
    assert np.abs(result.height - HEIGHT).max() < 0.5
    assert psnr(TRUTH, result.image) > psnr(TRUTH, at(STACK, np.rint(HEIGHT))) + 1
    assert (result.image - 104.0).sum() == pytest.approx((TRUTH - 104).sum(), rel=0.07)
    assert result.confidence.min() > 0.5
    assert_array_equal(Surface().fuse_tile(Tile(STACK[None])).image[0], result.image)


@pytest.mark.parametrize(("name", "shift"), [("first", -7), ("last", 0)])
def test_the_first_and_the_last_sheet_but_no_granules(name, shift):
    assert on(mf.fuse(STACK, "surface", layer=name), HEIGHT + shift) > 0.95


def test_it_does_not_change_sheets_where_the_other_is_brighter():
    height = dome((128, 400), drop=2)
    gain = np.where(np.arange(400) < 260, 1.5, 0.6)
    stack = exposed(layer(height, gain=gain)[0] + layer(height - 6, seed=1, gain=2.1 - gain)[0])
    assert on(mf.fuse(stack, "surface"), height) > 0.99


def test_a_steep_sheet_is_followed_to_the_border():
    height = dome((200, 200), top=4, drop=30)
    assert on(mf.fuse(exposed(layer(height, 40, gain=2)[0]), "surface"), height) > 0.95


def test_a_very_dim_sheet_is_found():
    assert on(mf.fuse(exposed(layer(HEIGHT, gain=0.045)[0]), "surface"), HEIGHT) > 0.9


@pytest.mark.parametrize("photons", [60, 600])
def test_the_noise_of_a_bright_glow_is_no_sheet(photons):
    glow = photons * np.exp(-0.5 * (np.arange(24)[:, None, None] - HEIGHT + 6) ** 2)
    stack = exposed(layer(HEIGHT, cell=35, gain=photons**0.5 / 20)[0] + glow)
    assert on(mf.fuse(stack, "surface"), HEIGHT) > 0.95


@pytest.mark.parametrize("optics", ["confocal", "widefield"])
def test_texture_as_fine_as_the_pixels_is_no_noise(optics):
    grain, away = np.random.default_rng(0).uniform(0, 3000, (160, 160)), np.arange(-5, 15)
    if optics == "confocal":
        planes = [grain * np.exp(-0.5 * (z / 2) ** 2) for z in away]
    else:
        planes = [ndimage.gaussian_filter(grain, 1.5 * abs(z)) for z in away]
    stack = np.random.default_rng(1).normal(np.add(planes, 100), 3).astype(np.uint16)
    assert np.abs(mf.fuse(stack, "surface").height - 5).max() < 0.3


@no_sheet
def test_confidence_is_low_in_a_hole_that_shows_another_sheet_and_in_noise():
    height = dome((256, 256), drop=2)
    away = np.hypot(*(np.indices(height.shape) - 128))
    stack = exposed(layer(height, gain=away > 65)[0] + layer(height - 7, cell=30, seed=1)[0])
    result = mf.fuse(stack, "surface")
    assert result.confidence[away < 40].max() < 0.2 < 0.8 < np.median(result.confidence[away > 80])
    assert on(result, height) > 0.99
    assert mf.fuse(exposed(np.zeros((12, 160, 160))), "surface").confidence.max() < 0.1


def test_stiffness_trades_folds_against_smoothness():
    height = 10 + 1.5 * np.sin(np.indices((96, 240))[1] / 10)
    stack = exposed(layer(height)[0])
    soft, firm = (mf.fuse(stack, "surface", stiffness=s).height for s in (0.2, 10))
    assert np.std(soft - height) < 0.4
    assert firm.std() < 0.5 * soft.std()


@pytest.mark.parametrize("point", [(6, 80, 100), (9, 20, 20)])
def test_one_point_moves_it_to_that_sheet(point):
    result = mf.fuse(STACK, "surface", through=[point], planes="1:")
    assert result.height[point[1:]] == pytest.approx(point[0], abs=0.05)
    assert on(result, HEIGHT - 7) > 0.93


def test_a_point_on_no_sheet_bends_it_only_there():
    result = mf.fuse(STACK, "surface", through=np.array([[16.5, 80, 100], [18, 0, 199]]))
    assert_allclose(result.height[[80, 0], [100, 199]], [16.5, 18], atol=0.05)
    assert on(result, HEIGHT) > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"through": [(24, 5, 5)]}, r"\(24, 5, 5\).*outside the stack: Z runs from 0 to 23"),
        ({"through": [(3, -1, 5)]}, "Y runs from 0 to 159"),
        ({"through": [(1, 3, 5, 5)]}, "T runs from 0 to 0"),
        ({"through": [(3, 5, 5)], "planes": "5:"}, "planes that are used"),
        ({"through": (3, 5, 5)}, "list of points"),
        ({"through": [(3, 5, np.nan)]}, "list of points"),
        ({"offset": [1, 2]}, "2 numbers, and the stack has 1 channel"),
        ({"offset": [[1]]}, "one for each channel"),
    ],
)
def test_what_does_not_fit_is_refused_before_any_reading(options, message):
    source = Watched(STACK)
    with pytest.raises(mf.FusionError, match=message):
        mf.fuse(source.as_dask(-1), "surface", **options)
    assert not source.reads


@pytest.mark.parametrize(
    ("combine", "thickness", "reduce"),
    [("nearest", 1, np.max), ("max", 3, np.max), ("mean", 5, np.mean), ("max", 1, np.max)],
)
def test_thickness_and_combine_with_an_offset_for_each_channel(combine, thickness, reduce):
    both = np.stack([STACK, np.random.default_rng(0).integers(0, 999, STACK.shape, np.uint16)])
    given = thickness * (combine != "nearest")
    options = {"combine": combine, "thickness": given, "offset": [0, -3]}
    result = mf.fuse(both, "surface", axes="CZYX", reference_channel=0, **options)
    assert_array_equal(result.height, mf.fuse(STACK, "surface").height)
    for channel, image, offset in zip(both, result.image, options["offset"], strict=True):
        band = (
            np.rint(result.height + offset) + np.arange(thickness)[:, None, None] - thickness // 2
        )
        expected = reduce([at(channel, planes) for planes in band], 0)
        assert np.mean(np.abs(image - expected) <= 0.5) > 0.999
    assert combine == "mean" or (result.image[0] == at(STACK, result.decision)).all()


def test_without_a_reference_each_channel_has_its_own_sheet_and_offset():
    both = np.stack([STACK, np.roll(STACK, -2, 0)])
    result = mf.fuse(both, "surface", axes="CZYX", offset=(0, 1), combine="nearest")
    assert_array_equal(result.image[1], at(both[1], np.rint(result.height[1] + 1)))
    assert (on(result, [HEIGHT, HEIGHT - 2]) > 0.99).all()


@pytest.mark.parametrize("how", ["in memory", "compute", "dask alone"])
def test_an_offset_that_leaves_the_stack_is_clamped_with_one_warning(how):
    stack = STACK if how == "in memory" else da.from_array(STACK, 50)
    finish = {"in memory": lambda r: r.image, "compute": lambda r: r.compute().image}
    with pytest.warns(mf.FusionWarning, match=r"40 planes.*clamped.*last plane \(23\)") as caught:
        image = finish.get(how, lambda r: r.image.compute())(
            mf.fuse(stack, "surface", offset=40, combine="nearest", tile=64)
        )
    assert len(caught) == 1
    assert_array_equal(image, STACK[-1])


def movie(gains, shifts):
    height = dome((96, 128), top=11, drop=3)
    one, other = layer(height, 28)[0], layer(height - 6, 28, seed=1)[0]
    frames = [np.roll(a * one + b * other, s, 0) for (a, b), s in zip(gains, shifts, strict=True)]
    return exposed(np.array(frames)), height + np.reshape(shifts, (-1, 1, 1))


@no_sheet
def test_a_movie_stays_on_its_sheet_through_brightening_drift_and_a_blank_frame():
    stack, height = movie(
        [(1, 0), (1, 1), (0.7, 5), (0, 0), (0.7, 5), (0.7, 5)], [0, 1, 2, 2, 2, 8]
    )
    result = mf.fuse(stack, "surface", axes="TZYX")
    assert (on(result, height) > 0.99).all()
    assert result.confidence[3].max() == 0
    assert on(mf.fuse(stack[2], "surface"), height[2]) < 0.1


def test_a_point_in_one_frame_serves_the_whole_movie():
    stack, height = movie([(2, 1)] * 3, [0, 2, 4])
    result = mf.fuse(stack, "surface", axes="TZYX", through=[(1, 7, 48, 64)])
    assert (on(result, height - 6) > 0.99).all()


def test_settings_repeat_the_run_from_a_file(tmp_path):
    result = mf.fuse(STACK, "surface", through=np.array([[6, 80, 100]]), offset=[0.5], thickness=2)
    mf.write_settings(result.settings, tmp_path / "a.json")
    for path in (tmp_path / "a.json", mf.save(result, tmp_path / "a.ome.tif")):
        assert mf.read_settings(path) == result.settings
    assert_array_equal(mf.fuse(STACK, **result.settings).image, result.image)


@no_sheet
@needs_data
def test_the_real_wing_disc_and_the_sheet_over_it():
    stack = mf.open_stack(DATA / "stacks" / "wing-disc.tif")
    theirs = io.loadmat(DATA / "stacks" / "wing-disc-surfaces.mat")["Surfaces"][..., 0] - 1.0
    assert np.mean(np.abs(mf.fuse(stack, "surface").compute().height - theirs) > 3) < 0.01
    assert (mf.fuse(stack, "surface", layer="first").compute().height < theirs - 5).all()
