"""In optical sections, a specimen's own shape can pass for drift or an odd frame."""

import numpy as np
import pytest
from scipy import ndimage

import napari_multifocus as mf
import small_scenes
from benchmarks.quality import choices
from benchmarks.simulation import drawn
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


def test_a_few_dim_beads_are_no_clear_cells():
    assert not done_to(drawn.beads(285))


@pytest.mark.parametrize("seed", [3, 28, 59, 79, 90, 127])
def test_a_spheroid_keeps_its_size_and_place(seed):
    assert not done_to(drawn.spheroid(seed))


def test_a_slight_slant_is_left_and_a_steady_drift_is_undone():
    still = spots((8, 192, 192), 1e-3, (2, 1.5, 1.5))
    still = (still * np.sin(np.linspace(0.3, 2.8, 8))[:, None, None]).astype(np.uint16)
    slant = np.outer(np.arange(8), [0.6, 0.8])
    assert not done_to(choices.shifted(still, 0.6 * slant))
    assert done_to(choices.shifted(still, 2 * slant)) == {"aligned"}


@pytest.mark.filterwarnings("ignore:Alignment found nothing")
def test_a_bump_between_thin_sections_is_undone():
    bump = np.outer(np.arange(20) > 8, [3, 2])
    result = mf.fuse(choices.shifted(drawn.drawn("fibres 3").stack, bump))
    assert result.settings["align"] == "translation"
    assert np.abs(result.transforms[:, :2, 2] - (bump[10] - bump)).max() < 1


@needs_data
@pytest.mark.parametrize("step", [2, 3])
@pytest.mark.parametrize("name", ["wing-disc.tif", "microtubules.czi"])
def test_real_sections_need_nothing_at_a_coarser_step(name, step):
    stack = np.asarray(mf.open_stack(DATA / "stacks" / name).data)
    assert not any(done_to(stack[first::step]) for first in range(step))


@needs_data
def test_thick_algae_that_never_blur_much_are_still_aligned():
    assert choices.chosen(mf.open_stack(DATA / "stacks" / "algae")) == {"aligned"}
