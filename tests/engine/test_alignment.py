import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_multifocus as mf
from benchmarks.quality.alignment import corner_error, drift
from benchmarks.quality.choices import shifted
from napari_multifocus._engine.alignment.stacks import as_fused
from support import Watched

INSIDE = (slice(24, -24), slice(24, -24))


def still(shape=(160, 200), planes=7, seed=0):
    """A tilted, textured specimen whose focus passes from left to right."""
    random = np.random.default_rng(seed)
    grain = ndimage.gaussian_filter(random.normal(size=shape), 1.5)
    picture = 2000 + 400 * grain / grain.std()
    height = np.linspace(1, planes - 2, shape[1])
    blurs = np.array([ndimage.gaussian_filter(picture, 0.25 * n) for n in range(4 * planes)])
    away = np.rint(3 * np.abs(np.arange(planes)[:, None] - height)).astype(int)
    stack = np.array([blurs[steps, :, np.arange(shape[1])].T for steps in away])
    return np.rint(stack + random.normal(0, 8, stack.shape)).astype(np.uint16)


def rms(one, other):
    return np.sqrt(np.mean(np.square(one.astype(float) - other)))


def test_known_drift_is_found_and_undone():
    moved, transforms = drift(still(), 1)
    result, undisturbed = mf.fuse(moved, align="similarity"), mf.fuse(still()).image[INSIDE]

    assert corner_error(result.transforms, transforms, moved.shape[1:]) < 0.3
    np.testing.assert_array_equal(result.transforms[3], np.eye(3))
    unaligned = rms(mf.fuse(moved, "adaptive").image[INSIDE], undisturbed)
    assert rms(result.image[INSIDE], undisturbed) < unaligned / 5


def test_rotation_is_found():
    stack = still()
    turned = np.array(
        [
            ndimage.rotate(p, 0.4 * (z - 3), reshape=False, mode="mirror")
            for z, p in enumerate(stack)
        ]
    )
    found = mf.fuse(turned, align="similarity").transforms
    degrees = np.degrees(np.arctan2(found[:, 1, 0], found[:, 0, 0]))
    np.testing.assert_allclose(degrees, 0.4 * (np.arange(7) - 3), atol=0.1)


def test_translation_neither_scales_nor_turns():
    found = mf.fuse(drift(still(), 1)[0], align="translation").transforms
    np.testing.assert_array_equal(found[:, :2, :2], np.tile(np.eye(2), (7, 1, 1)))
    assert np.abs(found[:, :2, 2]).max() > 1


@pytest.mark.parametrize("mode", ["translation", "similarity"])
def test_a_still_stack_is_not_touched(mode):
    np.testing.assert_array_equal(mf.fuse(still(), align=mode).image, mf.fuse(still()).image)


def test_pure_noise_is_not_warped():
    noise = np.random.default_rng(0).poisson(100, (5, 128, 128)).astype(np.uint16)
    with pytest.warns(mf.FusionWarning):
        result = mf.fuse(noise, align="similarity")
    np.testing.assert_array_equal(result.image, mf.fuse(noise).image)


def test_a_blank_plane_moves_with_its_neighbours_and_the_user_is_told():
    moved = np.array([np.roll(plane, 2 * (z - 3), axis=1) for z, plane in enumerate(still())])
    moved[1] = 2000
    with pytest.warns(mf.FusionWarning, match="plane"):
        result = mf.fuse(moved, align="translation")
    assert np.flatnonzero(result.guessed).tolist() == [1]
    np.testing.assert_allclose(result.transforms[1, :2, 2], [0, -4], atol=0.3)


@pytest.mark.parametrize("method", ["adaptive", "sharpest-plane", "min", "mean", "dwt"])
def test_no_fill_value_reaches_the_border(method):
    moved = drift(still(), 2)[0]
    image = mf.fuse(moved, method, align="similarity").image
    assert moved.min() / 2 < image.min()
    assert image.max() < moved.max() * 1.5


@pytest.mark.parametrize(
    ("planes", "nearest"), [("1:6:2", [1, 1, 1, 3, 3, 5, 5]), ("0::3", [0, 0, 3, 3, 3, 6, 6])]
)
def test_a_plane_that_is_left_out_gets_the_motion_of_the_nearest_one_used(planes, nearest):
    transforms = mf.fuse(drift(still(), 2)[0], align="translation", planes=planes).transforms
    np.testing.assert_array_equal(transforms, transforms[nearest])
    assert len(np.unique(transforms, axis=0)) == 3


@pytest.mark.parametrize("kind", ["grey", "rgb", "float"])
def test_tiled_equals_whole(kind):
    moved = drift(still((150, 420), planes=5), 3)[0]
    if kind == "rgb":
        moved = (moved[..., None] // [17, 20, 31]).astype(np.uint8)
    if kind == "float":
        moved = moved.astype(np.float32)
        moved[1, 40:44, 200:230] = np.nan
    how = {"align": "similarity", "match_brightness": True}
    whole = mf.fuse(moved, tile=4096, **how)
    tiled = mf.fuse(da.from_array(moved, (2, 70, 90, 3)[: moved.ndim]), tile=96, **how).compute()
    np.testing.assert_allclose(tiled.image, whole.image, rtol=1e-5)
    np.testing.assert_array_equal(tiled.decision, whole.decision)


def test_channels_share_a_transform_and_time_points_do_not():
    (first, one), (second, other) = drift(still(), 1), drift(still(), 2)
    stack = np.array([[t, t // 3] for t in (first, second)])
    found = mf.fuse(stack, axes="TCZYX", align="similarity").transforms
    assert found.shape == (2, 7, 3, 3)
    assert corner_error(found, np.array([one, other]), first.shape[1:]) < 0.3


def test_flicker_is_undone():
    flicker = np.array([1.1, 0.9, 1.0, 1.05, 0.95, 1.08, 0.92])
    stack = np.rint(still() * flicker[:, None, None]).astype(np.uint16)
    result = mf.fuse(stack, match_brightness=True)
    np.testing.assert_allclose(result.gains, 1 / flicker, rtol=0.003)
    assert rms(result.image, mf.fuse(still()).image) < 6


def test_the_aligned_stack_by_itself():
    moved, transforms = drift(still(), 1)
    before = moved.copy()
    aligned = mf.align_stack(moved)

    assert (aligned.data.shape, aligned.data.dtype) == (moved.shape, moved.dtype)
    assert corner_error(aligned.transforms, transforms, moved.shape[1:]) < 0.3
    assert rms(aligned.data[:, *INSIDE], still()[:, *INSIDE]) < 25
    np.testing.assert_array_equal(aligned.data[3], moved[3])
    np.testing.assert_array_equal(moved, before)


def test_a_lazy_stack_is_not_read_until_it_is_computed():
    watched = Watched(drift(still(), 1)[0])
    lazy = watched.as_dask((1, 160, 200))
    results = mf.align_stack(lazy), mf.fuse(lazy, "adaptive", align="similarity")
    assert not watched.reads
    np.testing.assert_array_equal(*(result.compute().transforms for result in results))


def test_a_result_s_transforms_give_back_the_stack_that_it_saw():
    moved = drift(still(), 1)[0]
    result = mf.fuse(moved, "sharpest-plane", align="similarity")
    seen = np.asarray(as_fused(mf.Stack(moved, "ZYX"), result).data)
    np.testing.assert_array_equal(
        np.take_along_axis(seen, result.decision[None], 0)[0], result.image
    )


@pytest.mark.parametrize("how", [{"align": "affine"}, {"align": True}, {"match_brightness": "no"}])
def test_a_wrong_choice_is_named(how):
    with pytest.raises(mf.FusionError, match=next(iter(how))):
        mf.fuse(still(), **how)


def with_bare_planes(steps):
    """Ten planes of specimen that move by these steps, and ten in which there is none."""
    moved = shifted(still(planes=10), np.cumsum(steps, 0))
    return np.concatenate([moved, np.zeros_like(moved)])


@pytest.mark.filterwarnings("ignore::napari_multifocus.FusionWarning")
def test_stray_photons_in_bare_planes_are_not_matched():
    stack = with_bare_planes(np.resize([[2, -2], [-2, 2]], (10, 2)))
    stack[14, 60:62, 70:72] = stack[15, 90:92, 110:112] = stack[16, 70:72, 90:92] = 9
    assert np.abs(mf.fuse(stack, "adaptive", align="translation").transforms[:, :2, 2]).max() < 4


@pytest.mark.filterwarnings("ignore::napari_multifocus.FusionWarning")
@pytest.mark.parametrize(("jitter", "going_on"), [(0, 5), (2.5, 0)])
def test_bare_planes_go_on_with_a_steady_drift_but_not_with_jitter(jitter, going_on):
    stack = with_bare_planes(0.5 + jitter * np.resize([[0, 1], [1, -1], [-1, 0]], (10, 2)))
    shifts = mf.fuse(stack, "adaptive", align="translation").transforms[:, :2, 2]
    np.testing.assert_allclose(shifts[9] - shifts[19], going_on, atol=1)
