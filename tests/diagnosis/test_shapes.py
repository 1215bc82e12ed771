"""In optical sections, a specimen's own shape can pass for drift or an odd frame."""

import numpy as np
import pytest
from scipy import ndimage

import napari_multifocus as mf
import small_scenes
from benchmarks.quality import choices
from benchmarks.simulation import drawn, scenes
from support import DATA, needs_data


def done_to(stack):
    return choices.chosen(mf.Stack(stack, "ZYX")) - {"offered"}


def spots(shape, share, widths):
    light = ndimage.gaussian_filter(1.0 * (np.random.default_rng(0).random(shape) < share), widths)
    return small_scenes.exposed(2000 * light / light.max())


@pytest.mark.parametrize("seed", [106, 246, 289, 345, 770])
def test_one_bead_is_not_moved_onto_another(seed):
    assert not done_to(drawn.beads(seed))


@pytest.mark.filterwarnings("ignore::napari_multifocus.FusionWarning")
@pytest.mark.parametrize("seed", [33, 196])
def test_nor_is_it_when_aligning_is_asked_for(seed):
    result = mf.fuse(drawn.beads(seed), "adaptive", align="similarity")
    assert np.abs(result.transforms - np.eye(3)).max() < 1.5


@pytest.mark.parametrize("seed", [3, 52, 128, 145])
def test_a_plane_with_more_or_fewer_beads_is_no_odd_frame(seed):
    assert not done_to(drawn.beads(seed))


@pytest.mark.parametrize("seed", [10109, 10169, 10247])
def test_beads_that_come_and_go_are_no_flicker(seed):
    assert not done_to(drawn.beads(seed))


def test_a_few_dim_beads_are_no_clear_cells():
    assert not done_to(drawn.beads(285))


@pytest.mark.parametrize("seed", [3, 19, 28, 59, 79, 90, 97, 127, 176, 179, 20078, 20105, 20172])
def test_a_spheroid_keeps_its_size_and_place(seed):
    assert not done_to(drawn.spheroid(seed))


def test_a_layer_of_nuclei_with_bright_rims_is_no_sheet_of_cells():
    rng, (z, y, x) = np.random.default_rng(0), np.ogrid[:40, :200, :200]
    light = np.zeros((40, 200, 200))
    for row, column in 25 + 50 * np.indices((4, 4)).reshape(2, -1).T + rng.normal(0, 2, (16, 2)):
        radius = np.sqrt((2 * (z - 20)) ** 2 + (y - row) ** 2 + (x - column) ** 2)
        light += (radius < 21) * (1 + 2 * (radius > 18))
    grain = np.exp(4 * ndimage.gaussian_filter(rng.normal(size=light.shape), 1.5))
    stack = small_scenes.exposed(300 * ndimage.gaussian_filter(light * grain, 1))
    assert not choices.chosen(mf.Stack(stack, "ZYX"))


@pytest.mark.parametrize("name", ["fibres 31", "sheet 1"])
def test_crossing_fibres_and_a_lone_sheet_with_bare_parts_have_no_layers(name):
    assert not choices.chosen(mf.Stack(drawn.drawn(name).stack, "ZYX"))


def test_an_uneven_slant_is_left_and_an_even_creep_is_undone():
    still = spots((8, 192, 192), 1e-3, (2, 1.5, 1.5))
    still = (still * np.sin(np.linspace(0.3, 2.8, 8))[:, None, None]).astype(np.uint16)
    slower, even, faster = (
        choices.shifted(still, np.outer(np.arange(8) * pace, [0.6, 0.8]))
        for pace in (0.3, 0.6, 0.9)
    )
    assert not done_to(np.where(np.arange(192) < 96, slower, faster))
    assert done_to(even) == {"aligned"}


@pytest.mark.filterwarnings("ignore:Alignment found nothing")
@pytest.mark.parametrize("name", ["fibres 1", "fibres 405", "fibres 701", "nuclei 4", "spots 5"])
def test_a_creep_is_followed_through_thin_sections_and_noise(name):
    stack = drawn.drawn(name).stack
    path = np.outer(np.linspace(0, 6, len(stack)), [0.6, 0.8])
    result = mf.fuse(choices.shifted(stack, path))
    assert result.settings["align"] == "translation"
    assert np.abs(result.transforms[:, :2, 2] - (path[len(path) // 2] - path)).max() < 0.7


@pytest.mark.parametrize("name", ["clear-cells 3", "clear-cells 7"])
def test_jitter_is_followed_across_a_reversal_of_contrast(name):
    stack = drawn.drawn(name).stack
    path = np.random.default_rng(0).uniform(-2, 2, (len(stack), 2)).cumsum(0)
    found = mf.align_stack(choices.shifted(stack, path), "translation").transforms
    assert np.abs(found[:, :2, 2] - (path[len(path) // 2] - path)).max() < 0.5


@pytest.mark.filterwarnings("ignore:Alignment found nothing")
@pytest.mark.parametrize(
    ("name", "last"), [("fibres 3", 8), ("sheet 3", 7), ("clear-cells 204", 4), ("nuclei 301", 7)]
)
def test_a_bump_between_planes_that_are_little_alike_is_undone(name, last):
    stack = drawn.drawn(name).stack
    bump = np.outer(np.arange(len(stack)) > last, [3, 2])
    result = mf.fuse(choices.shifted(stack, bump))
    assert result.settings["align"] == "translation"
    assert np.abs(result.transforms[:, :2, 2] - (bump[len(bump) // 2] - bump)).max() < 1


@pytest.mark.filterwarnings("ignore:Alignment found nothing")
@pytest.mark.parametrize(("name", "last"), [("nuclei 604", 8), ("nuclei 605", 5)])
def test_a_bump_between_two_layers_is_undone_though_no_planes_gain_by_it(name, last):
    stack = drawn.drawn(name).stack
    bump = np.outer(np.arange(len(stack)) > last, [3, 2])
    result = mf.fuse(choices.shifted(stack, bump))
    assert result.settings["align"] == "translation"
    assert np.abs(result.transforms[:, :2, 2] - (bump[len(bump) // 2] - bump)).max() < 1


@pytest.mark.filterwarnings("ignore:Alignment found nothing")
def test_jitter_is_seen_in_sections_so_thin_that_only_neighbours_are_alike():
    stack = drawn.drawn("fibres 601").stack
    assert done_to([*choices.spoilt(stack, np.random.default_rng(29))][1]) == {"aligned"}


@needs_data
def test_only_the_bump_of_a_round_clear_embryo_is_undone():
    stack = np.asarray(mf.open_stack(DATA / "stacks" / "mouse-embryo-brightfield.tif").data)
    result = mf.fuse(choices.shifted(stack, np.outer(np.arange(51) > 20, [3, 2])))
    assert np.ptp(result.transforms[:, :2, 2], axis=0) == pytest.approx([3, 2], abs=0.3)


@needs_data
@pytest.mark.parametrize("step", [2, 3])
@pytest.mark.parametrize("name", ["wing-disc.tif", "microtubules.czi"])
def test_real_sections_need_nothing_at_a_coarser_step(name, step):
    stack = np.asarray(mf.open_stack(DATA / "stacks" / name).data)
    assert not any(done_to(stack[first::step]) for first in range(step))


@needs_data
def test_thick_algae_that_never_blur_much_are_still_aligned():
    assert choices.chosen(mf.open_stack(DATA / "stacks" / "algae")) == {"aligned"}


@needs_data
def test_a_round_clear_embryo_keeps_its_size():
    stack = np.asarray(mf.open_stack(DATA / "stacks" / "mouse-embryo-brightfield.tif").data)
    for y, x in [(20, 15), (15, 25), (25, 10)]:
        assert done_to(stack[:, y : y + 110, x : x + 120]) == {"unstained"}


def test_one_plane_has_no_creep():
    plane = spots((1, 256, 256), 1e-3, (0, 1.5, 1.5))
    assert (mf.fuse(plane, "adaptive", align="translation").transforms == np.eye(3)).all()


@needs_data
@pytest.mark.parametrize("fault", ["Jitter", "Part-dark frame"])
def test_a_fault_does_not_hide_that_an_embryo_is_clear(fault):
    stack = np.asarray(mf.open_stack(DATA / "stacks" / "mouse-embryo-brightfield.tif").data)
    faulty = dict(zip(choices.FAULTS, choices.spoilt(stack, np.random.default_rng(1)), strict=True))
    assert "unstained" in done_to(faulty[fault])


@needs_data
@pytest.mark.filterwarnings("ignore:Alignment found nothing")
def test_a_bump_does_not_let_a_round_embryo_be_scaled():
    stack = np.asarray(mf.open_stack(DATA / "stacks" / "worm-embryo-membranes.tif").data)
    result = mf.fuse(choices.shifted(stack, np.outer(np.arange(len(stack)) > 13, [3, 2])))
    assert result.settings["align"] == "translation"
    assert result.transforms[13, :2, 2] == pytest.approx([3, 2], abs=0.5)


def test_a_camera_s_wandering_pattern_in_bare_planes_is_no_jitter():
    rng, light = np.random.default_rng(0), np.zeros((44, 128, 200))
    specimen = 4 * (spots((16, 128, 200), 2e-3, (3, 2, 2)) - 104.0)
    light[28:] = choices.shifted(specimen, np.outer(range(16), [0.1, 0]))
    pattern = ndimage.gaussian_filter(rng.normal(0, 900, (128, 200)), (1, 4), mode="wrap")
    light += [np.roll(pattern, rows, 0) for rows in rng.integers(-3, 4, 44)]
    assert not done_to(rng.normal(3000 + light, 60).astype(np.uint16))


def padded(stack):
    """As another program leaves a stack that it has aligned."""
    stack, widths = stack.copy(), np.random.default_rng(0).integers(0, 12, (len(stack), 2))
    for plane, (rows, columns) in zip(stack, widths, strict=True):
        plane[:rows] = plane[:, :columns] = 0
    return stack


@pytest.mark.filterwarnings("ignore:Alignment found nothing")
def test_the_padding_of_an_aligned_stack_is_not_aligned_in_its_turn():
    stack = padded(drawn.drawn("section 1").stack[:, :256, :256])
    assert not done_to(stack)
    assert np.abs(mf.fuse(stack, "adaptive", align="translation").transforms - np.eye(3)).max() < 1


@pytest.mark.parametrize(
    ("spoil", "also"),
    [
        (padded, []),
        (lambda stack: stack * (np.hypot(*np.indices(stack.shape[1:]) - 80) < 77), []),
        (lambda stack: np.pad(stack, [(0, 4), (0, 0), (0, 0)]), ["matched"]),
    ],
    ids=["padding", "black corners", "frames never taken"],
)
def test_zeros_that_are_no_measurement_do_not_hide_clear_cells(spoil, also):
    assert done_to(spoil(small_scenes.clear_cells())) == {"unstained", *also}


def test_the_dark_rim_of_the_field_does_not_hide_clear_cells():
    field = ndimage.gaussian_filter(1.0 * (np.hypot(*np.indices((160, 160)) - 80) < 80), 1.5)
    faint = 3000 + (small_scenes.clear_cells() - 3104.0) / 8
    assert done_to(small_scenes.exposed(faint * field)) == {"unstained"}


@needs_data
def test_a_stack_does_not_follow_one_bright_thing_that_swims():
    stack = np.asarray(mf.open_stack(DATA / "stacks" / "nucleus.tif").data)[:, 1]
    path = 65 + np.random.default_rng(13).normal(0, 3, (len(stack), 2, 1, 1)).cumsum(0)
    swimmer = np.exp(-np.square(np.indices(stack.shape[1:]) - path).sum(1) / 8)
    assert not done_to((stack + np.ptp(stack) * swimmer).astype(np.uint16))


def test_planes_that_were_stored_twice_are_no_flicker():
    stack = drawn.drawn("sheet 701").stack
    assert not done_to(stack.repeat(2, 0))


@needs_data
@pytest.mark.parametrize("name", ["wing-disc.tif", "centrioles.tif"])
def test_nor_are_they_jitter_in_a_slanting_specimen(name):
    stack = np.asarray(mf.open_stack(DATA / "stacks" / name).data)
    assert not done_to(stack[::2].repeat(2, 0))


@needs_data
@pytest.mark.filterwarnings("ignore:Alignment found nothing")
def test_a_bump_that_the_trial_finds_is_undone_in_the_run_to_a_pixel():
    stack = np.asarray(mf.open_stack(DATA / "stacks" / "nucleus.tif").data)[:, 0]
    result = mf.fuse(choices.shifted(stack, np.outer(np.arange(45) > 18, [3, 2])))
    assert np.ptp(result.transforms[:, :2, 2], axis=0) == pytest.approx([3, 2], abs=1)


def test_a_mask_of_black_and_white_is_no_clear_cells():
    stack = scenes.load("confocal").stack
    assert "unstained" not in done_to(255 * (stack > np.quantile(stack, 0.9)).astype(np.uint8))
