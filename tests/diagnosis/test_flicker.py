"""Flicker and odd frames, in scenes drawn at random and with a camera's offset."""

import numpy as np
import pytest
from scipy import ndimage

import napari_multifocus as mf
import small_scenes
from benchmarks.quality import choices
from benchmarks.quality.alignment import as_counts
from benchmarks.simulation import drawn
from support import DATA, needs_data

pytestmark = pytest.mark.filterwarnings("ignore::napari_multifocus.FusionWarning")


def lit(stack, gains, black=0):
    return np.rint((stack - float(black)) * np.reshape(gains, (-1, 1, 1)) + black).astype("u2")


def left_over(stack, clean):
    mended = mf.align_stack(stack, None, match_brightness="flicker").data
    return np.std(mended - 1.0 * clean) / np.std(stack - 1.0 * clean)


@pytest.fixture(scope="module")
def crowded():
    clean = drawn.drawn("spots 2").stack + 1000
    return clean, lit(clean, np.where(np.arange(len(clean)) == 6, 1.6, 1), black=1100)


@pytest.mark.parametrize("name", ["clear-cells 404", "sheet 204", "section 206"])
def test_flicker_in_a_few_planes_that_keep_their_light_is_undone_however_it_falls(name):
    clean = drawn.drawn(name).stack[:, ::2, ::2]
    draws = np.random.default_rng(0).uniform(0.92, 1.08, (20, len(clean)))
    draws /= draws.mean(1, keepdims=True)
    assert sum(left_over(lit(clean, gains), clean) > 0.3 for gains in draws) <= 1


def test_flicker_does_not_make_clear_cells_pass_for_fluorescence():
    clean = drawn.drawn("clear-cells 2").stack
    gains = np.random.default_rng(0).uniform(0.9, 1.1, len(clean))
    assert mf.fuse(lit(clean, gains)).settings["method"] == "unstained"


def test_a_flickering_ground_shows_the_gains_and_the_specimen_keeps_its_course():
    clean = drawn.drawn("fibres 5").stack
    gains = np.resize([1.07, 1.07, 0.93, 1.04, 0.93, 1.01, 1, 0.96, 0.98, 1.06, 0.98, 0.95], 13)
    assert left_over(lit(clean, gains), clean) < 0.2


def test_a_bright_frame_is_matched_above_a_high_offset(crowded):
    clean, stack = crowded
    assert left_over(stack, clean) < 0.05


def test_a_dim_plane_that_peaks_at_255_by_chance_burns_out_nothing():
    rng = np.random.default_rng(0)
    clean = np.repeat(rng.integers(200, 240, (1, 96, 96), np.uint16), 9, 0)
    clean[0, 5, 5], clean[4, 40:42, 40:42] = 255, 400
    stack = lit(clean, np.where(np.arange(9) == 4, 1.6, 1))
    result = mf.fuse(stack, "max", match_brightness="flicker")
    assert result.image[40, 40] == pytest.approx(400, abs=3)


def test_retouching_paints_an_odd_frame_as_it_was_fused(crowded, tmp_path):
    clean, stack = crowded
    result = mf.fuse(stack, "adaptive", match_brightness="flicker")
    stored = mf.open_result(mf.save(result, tmp_path / "fused.ome.tif"))
    painted = mf.retouch(stack, stored, np.full_like(result.decision, 6))
    assert np.abs(painted.image - 1.0 * clean[6])[result.decision != 6].mean() < 3


def test_a_slanting_sheet_that_leaves_the_first_plane_is_no_shutter():
    height = np.linspace(0.3, 2.2, 96) + np.zeros((96, 1))
    away = (np.arange(7)[:, None, None] - height) / 1.2
    light = 400 / (1 + away**2) + 300 * (np.arange(7) > 0)[:, None, None] + 100
    stack = np.random.default_rng(0).poisson(light).astype("u2")
    assert not mf.fuse(stack).settings["match_brightness"]


@pytest.mark.parametrize(("name", "plane"), [("fibres 103", 4), ("sheet 1", 6), ("nuclei 602", 12)])
def test_a_bright_frame_is_found_where_the_specimen_is_brightest(name, plane):
    clean = drawn.drawn(name).stack
    assert left_over(lit(clean, np.where(np.arange(len(clean)) == plane, 1.6, 1)), clean) < 0.2


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("nuclei 301", [-5, -6, 8, -3, 3, -5, -8, 7, 3, 3, 5, -3, -1, -2, 6, -3, -3, 4, 2]),
        ("section 506", [2, -1, 7, -1, 7, -2, 3, 7, -5, -4, 5, -5, -7, -4]),
    ],
)
def test_the_ground_gives_the_gains_in_sections_and_the_whole_in_transmitted_light(name, changes):
    clean = drawn.drawn(name).stack
    assert left_over(lit(clean, 1 + np.divide(changes, 100)), clean) < 0.2


@pytest.mark.parametrize(("most", "fading"), [(0.3, 0.02), (0.1, 0.1)])
def test_flicker_is_undone_in_fluorescence_though_it_is_strong_or_the_light_fades(most, fading):
    rng = np.random.default_rng(0)
    spots = ndimage.gaussian_filter(1.0 * (rng.random((30, 96, 96)) < 4e-3), (3, 2, 2))
    clean = lit(3e5 * spots, np.exp(-fading * np.arange(30)))
    draws = rng.uniform(1 - most, 1 + most, (6, 30))
    assert np.median([left_over(lit(clean, gains), clean) for gains in draws]) < 0.7


def test_strong_flicker_is_not_taken_for_a_few_odd_frames():
    rng = np.random.default_rng(0)
    clean = rng.poisson(ndimage.gaussian_filter(rng.uniform(0, 6000, (1, 64, 64)), 3), (50, 64, 64))
    draws = rng.uniform(0.7, 1.3, (12, 50))
    draws /= draws.mean(1, keepdims=True)
    assert max(left_over(lit(clean, gains), clean) for gains in draws) < 0.3


def with_one_frame(clean, plane, gain):
    stack = clean.copy()
    stack[plane] = as_counts(gain * clean[plane].astype(float), clean.dtype)
    return stack


def cells_in_sections():
    """Eight bits, with two layers of bright things that saturate where they are sharp."""
    rng, z = np.random.default_rng(0), np.arange(20)[:, None, None]
    things = ndimage.gaussian_filter(rng.normal(size=(20, 128, 128)), (1.5, 3, 3))
    course = np.exp(-np.square((z - 7) / 3)) + np.exp(-np.square((z - 14) / 2.5))
    return as_counts(rng.poisson(3 + 160 * course * (things / things.std()).clip(0) ** 1.5), "u1")


@pytest.mark.parametrize("gain", [0.5, 2])
def test_an_odd_frame_is_matched_wherever_it_lies_among_saturated_sections(gain):
    clean = cells_in_sections()
    assert not mf.fuse(clean).settings["match_brightness"]
    for plane in range(4, 17):
        gains = mf.fuse(with_one_frame(clean, plane, gain)).gains
        assert gains[plane] * gain == pytest.approx(1, abs=0.15)
        assert (np.delete(gains, plane) == 1).all()


@pytest.mark.parametrize(("planes", "odd"), [(np.s_[:], 0), (np.s_[:], -1), (np.s_[4:8], 1)])
def test_a_dark_frame_in_widefield_fluorescence_is_matched_at_an_end_or_among_few(planes, odd):
    clean = drawn.drawn("fibres 800").stack[planes]
    assert left_over(with_one_frame(clean, odd, 0.6), clean) < 0.2


def test_a_thin_sheet_that_fills_one_section_is_not_dimmed():
    for seed in range(120):
        stack = drawn.thin_sheet(seed)
        assert mf.fuse(stack, "max", match_brightness="flicker").gains.min() == 1, seed


def test_a_frame_many_times_too_bright_is_matched():
    clean = cells_in_sections().astype("u2")
    assert left_over(with_one_frame(clean, 10, 6), clean) < 0.05


@pytest.mark.filterwarnings("ignore:Alignment found nothing")
@pytest.mark.parametrize("level", [0, 100, 1500])
@pytest.mark.parametrize("kind", ["clear cells", "drifting"])
def test_a_dropped_frame_leaves_no_dark_patch(kind, level):
    if kind == "drifting":
        clean = small_scenes.scene("bright")[0] + 2000
        clean, plane = choices.shifted(clean, np.outer(np.arange(len(clean)), [1.5, 1])), 0
    else:
        clean = small_scenes.clear_cells()
        plane = np.bincount(mf.fuse(clean).decision.ravel()).argmax()
    stack = clean.copy()
    stack[plane] = np.random.default_rng(0).poisson(level, clean.shape[1:])
    result = mf.fuse(stack)
    assert result.image.min() > 0.9 * clean.min()
    assert any(f"stand in for plane {plane}," in note.message for note in result.notes)


def test_planes_in_which_a_thick_specimen_fades_out_are_no_dropped_frames():
    picture = ndimage.gaussian_filter(np.random.default_rng(0).normal(1, 0.5, (96, 96)), 2)
    levels = np.array([30, 60, 130, 590, 640, 620, 580])[:, None, None]
    assert not mf.fuse(np.random.default_rng(0).poisson(levels * picture)).settings[
        "match_brightness"
    ]


def test_a_burnt_out_frame_is_left_out_of_three():
    clean = np.full((3, 96, 96), 200, "u1")
    clean[0, 20:30, 20:30], clean[1, 60:70, 60:70] = 90, 90
    assert mf.fuse(with_one_frame(clean, 0, 1.4)).image.max() < 215


@needs_data
@pytest.mark.parametrize(
    ("name", "plane", "gain"),
    [
        ("nuclei-layers.tif", 18, 2),
        ("microtubules.czi", 7, 2),
        ("mitosis.tif", 3, 0.5),  # which is dark all over, and not in part
        ("smear.tif", 0, 1.4),  # which drifts too
    ],
)
def test_an_odd_frame_in_a_real_stack_is_mended(name, plane, gain):
    clean = np.asarray(mf.open_stack(DATA / "stacks" / name).data)[:, :400, :400]
    wanted, result = mf.fuse(clean), mf.fuse(stack := with_one_frame(clean, plane, gain))
    left = mf.fuse(stack, **wanted.settings).image
    after, before = (np.std(image - 1.0 * wanted.image) for image in (result.image, left))
    assert after < 0.65 * before
