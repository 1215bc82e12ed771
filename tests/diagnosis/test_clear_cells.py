"""Clear cells in planes that lie close together, where contrast reverses only slowly."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import napari_multifocus as mf
import small_scenes
from benchmarks.quality import choices
from napari_multifocus.methods import Tile, Unstained
from napari_multifocus.methods.surface.sheet import find_sheet
from support import DATA, needs_data


def finely_stepped(planes_a_step, shape=(160, 200)):
    """A tilted layer, and its height."""
    count, rng = 10 * planes_a_step, np.random.default_rng(0)
    bends = ndimage.laplace(ndimage.gaussian_filter(rng.normal(size=shape), 2))
    aways = np.linspace(-8, 8, 129)
    series = np.array([z * ndimage.gaussian_filter(bends, 0.4 * abs(z)) for z in aways])
    height = count * np.linspace(0.35, 0.65, shape[1]) + np.zeros(shape)
    away = (np.arange(count)[:, None, None] - height) / planes_a_step
    planes = np.take_along_axis(series, np.rint(8 * (away + 8)).astype(int), 0)
    return small_scenes.exposed(3000 + 100 * planes / bends.std()), height


@pytest.fixture(scope="module")
def embryo():
    return np.asarray(mf.open_stack(DATA / "stacks" / "mouse-embryo-brightfield.tif").data)


@pytest.mark.parametrize("planes_a_step", [1, 4, 8])
def test_their_focus_is_followed_however_fine_the_steps(planes_a_step):
    stack, height = finely_stepped(planes_a_step)
    result = mf.fuse(stack)
    assert result.settings["method"] == "unstained"
    assert np.abs(result.height - height).mean() < 0.2 * planes_a_step
    assert_array_equal(mf.fuse(stack, "unstained", tile=64).height, result.height)


def test_a_focus_that_is_only_guessed_is_said_to_be():
    method, tile = Unstained(), Tile(small_scenes.clear_cells()[None], (0,))
    evidence = method.evidence(tile)
    found, lost = (
        find_sheet(each, "strongest", 1, np.zeros((0, 3)), None)
        for each in (evidence, 0 * evidence)
    )
    assert not method.sheet_warnings(found, [tile])
    assert "one plane was guessed" in method.sheet_warnings(lost, [tile])[0].message


def test_dense_texture_in_close_optical_sections_seldom_passes_for_clear():
    grains = np.random.default_rng(0).normal(size=(16, 14, 150, 150)).astype(np.float32)
    grains = ndimage.gaussian_filter(grains, (0, 2.5, 5, 5))
    stacks = small_scenes.exposed(9000 + 900 * grains / grains.std())
    assert sum("unstained" in choices.chosen(mf.Stack(each, "ZYX")) for each in stacks) <= 1


@needs_data
def test_the_focus_of_a_thick_embryo_is_the_same_whichever_planes_are_taken(embryo):
    coarse, middle = 5 * mf.fuse(embryo[::5]).height, np.s_[50:110, 60:120]
    for first, last in [(0, 51), (5, 51), (0, 43)]:
        result = mf.fuse(embryo[first:last])
        assert result.confidence.max() > 0.5
        assert np.abs(first + result.height - coarse)[middle].mean() < 2


@needs_data
def test_empty_parts_of_a_large_picture_do_not_make_it_warn_of_its_own_choice(embryo):
    stack = np.pad(embryo[::2], [(0, 0), (0, 900), (0, 900)], constant_values=np.median(embryo))
    stack = np.random.default_rng(0).normal(stack, 3000).astype(np.uint16)
    assert [note.kind for note in mf.fuse(stack).notes] == ["chosen"]


@needs_data
@pytest.mark.parametrize(
    "change",
    [
        lambda a: a**0.45,
        lambda a: a.clip(*np.quantile(a, [0.02, 0.98])),
        lambda a: a + np.random.default_rng(0).normal(0, a.std() / 2, a.shape),
    ],
    ids=["gamma", "clipped", "noisy"],
)
def test_a_thick_embryo_is_seen_to_be_clear_however_it_was_recorded(embryo, change):
    assert mf.fuse(change(1.0 * embryo)).settings["method"] == "unstained"


@needs_data
@pytest.mark.parametrize("plane", [0, 4])
def test_a_burnt_out_end_plane_does_not_draw_the_focus_towards_it(plane):
    stack = np.array(mf.open_stack(DATA / "stacks" / "hela-brightfield.tif").data[:, :500, :500])
    stack[plane] = 255
    assert np.mean(mf.fuse(stack).decision == 2) > 0.95


@needs_data
def test_a_mostly_burnt_frame_does_not_hide_a_thick_specimen(embryo):
    stack = embryo.copy()
    stack[12] = np.minimum(5.0 * stack[12], 65535)
    assert mf.fuse(stack).settings["method"] == "unstained"
