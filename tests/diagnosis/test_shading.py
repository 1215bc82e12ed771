"""A frame that is dark in part is brightened, whatever the shape of the shade."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage
from scipy.special import expit

import napari_multifocus as mf
import small_scenes
from benchmarks.quality import choices
from benchmarks.simulation.scenes import psnr
from napari_multifocus._engine.alignment.shutter import spoilt_parts
from napari_multifocus._model.errors import collected_warnings
from support import DATA, needs_data

SHEET, TRUTH, _ = small_scenes.scene("bright")
DARK = {  # how far each place lies in the shade
    "soft": lambda y, x: expit((0.4 - y) * 50),
    "curved": lambda y, x: expit((0.7 - np.hypot(y, x)) * 50),
    "band": lambda y, x: abs(y - 0.4) < 0.13,
    "side": lambda y, x: x > 0.56,
}


def shaded(stack, plane, shape, black=100):
    stack, (y, x) = stack.copy(), np.indices(stack.shape[1:3])
    kept = 1 - 0.7 * DARK[shape](y / len(y), x / x.shape[1])
    stack[plane] = np.rint((stack[plane].T - float(black)) * kept.T + black).T
    return stack


def rms(image, clean):
    return np.sqrt(np.mean(np.square(image - 1.0 * clean)))


def sections():
    """A smooth sheet that shows in about three planes, and is brightest in plane 4."""
    height = 4 + np.sin(np.arange(320) / 40) / 2
    picture = ndimage.gaussian_filter(np.random.default_rng(0).normal(1, 0.5, (320, 320)), 2)
    away = np.arange(9)[:, None, None] - height
    return small_scenes.exposed(2000 * picture / (1 + away**2))


@pytest.mark.parametrize("shape", DARK)
def test_the_sharpest_frame_is_mended_in_any_shade(shape):
    clean = mf.fuse(SHEET)
    plane = np.bincount(clean.decision.ravel()).argmax()
    result = mf.fuse(stack := shaded(SHEET, plane, shape))
    assert psnr(TRUTH, result.image) > psnr(TRUTH, clean.image) - 1
    assert f"plane {plane} was dark or burnt out, and was brightened" in result.notes[1].message
    assert_array_equal(mf.fuse(stack, **result.settings | {"tile": 64}).image, result.image)


@pytest.mark.parametrize("shape", ["band", "side"])
def test_in_optical_sections_the_edge_tells_the_gain_and_leaves_no_bar(shape):
    clean = sections()
    mended = mf.align_stack(shaded(clean, 4, shape), None, match_brightness="flicker").data
    assert np.abs(ndimage.gaussian_filter(mended[4] / clean[4], 3) - 1).max() < 0.1
    assert_array_equal(np.delete(mended, 4, 0), np.delete(clean, 4, 0))


@pytest.mark.parametrize("shape", ["curved", "side"])
def test_a_shade_is_followed_over_a_ground_that_is_saturated_in_the_other_planes(shape):
    clean = (SHEET // 14).astype(np.uint8)
    clean[:, 20:45] = 255
    mended = mf.align_stack(shaded(clean, 4, shape, 0), None, match_brightness="flicker").data
    assert np.quantile(mended[4, 20:45], 0.02) > 220


@needs_data
def test_a_shade_over_the_plane_of_focus_does_not_hide_clear_cells():
    stack = np.array(mf.open_stack(DATA / "stacks" / "hela-brightfield.tif").data)
    stack[2, :300] //= 3
    assert mf.fuse(stack).settings["method"] == "unstained"


@pytest.mark.filterwarnings("ignore::napari_multifocus.FusionWarning")
@settings(max_examples=40)
@given(
    st.sampled_from([*DARK]),
    st.integers(0, 9),
    st.sampled_from([(1, 0), (1e-20, 0), (1e200, 0), (1, -900), (1, -1e5)]),
    st.sampled_from([np.s_[0], np.s_[3], np.s_[4, :50], np.s_[:, 30:45], np.s_[..., 20:]]),
    st.sampled_from([0, np.nan]),
)
def test_no_values_or_gaps_spoil_the_mending(shape, plane, levels, place, value):
    stack = shaded(SHEET, plane, shape) * float(levels[0]) + levels[1]
    stack[place] = value
    image = mf.fuse(stack, "max", match_brightness="flicker").image
    assert_array_equal(np.isfinite(image), np.isfinite(stack).any(0))
    assert np.nanmax(image) <= max(4 * np.nanmax(stack), 0)


@needs_data
@pytest.mark.parametrize("shape", DARK)
@pytest.mark.parametrize(
    ("name", "plane"), [("adipose-section.tif", 8), ("mouse-embryo-brightfield.tif", 25)]
)
def test_real_stacks_keep_their_method_and_most_of_their_picture(name, plane, shape):
    clean = np.asarray(mf.open_stack(DATA / "stacks" / name).data)
    stack, wanted = shaded(clean, plane, shape, 0), mf.fuse(clean)
    result = mf.fuse(stack)
    with collected_warnings():
        left = mf.fuse(stack, wanted.settings["method"])
    assert result.settings["method"] == wanted.settings["method"]
    assert rms(result.image, wanted.image) < rms(left.image, wanted.image) / 2


def test_a_few_stray_photons_make_no_shade():
    photons = np.random.default_rng(0).poisson(0.5, (60, 12, 64, 64))
    assert not any(spoilt_parts(1.0 * planes).any() for planes in photons)


@needs_data
@pytest.mark.parametrize("name", ["nuclei-layers.tif", "epithelium-timelapse.tif"])
def test_the_dark_ground_of_real_sections_has_no_bands(name):
    stack = np.asarray(mf.open_stack(DATA / "stacks" / name).data)
    stack = stack[0] if stack.ndim > 3 else stack
    for first, y in np.ndindex(3, 4):
        part = stack[first::3, 15 * y : 15 * y + 60, 10 * y :]
        assert "matched" not in choices.chosen(mf.Stack(part, "ZYX"))
