"""The time points of a movie that are not in the sample are checked as they are fused."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_multifocus as mf
import small_scenes
from benchmarks.quality import choices
from support import Watched

SHEET = small_scenes.scene("bright")[0]
JITTER = np.random.default_rng(1).uniform(-2, 2, (10, 2)).cumsum(0)


def test_an_odd_frame_at_a_time_point_that_was_not_sampled_is_mended_too():
    movie = np.repeat(SHEET[None], 12, 0)
    movie[1] = (SHEET.T * np.where(np.arange(10) == 4, 1.6, 1)).T
    result = mf.fuse(movie, axes="TZYX")
    assert np.argwhere(result.gains != 1).tolist() == [[1, 4]]
    assert_array_equal(result.image[0], mf.fuse(SHEET).image)


@pytest.mark.parametrize("rows", [np.s_[:], np.s_[:40]], ids=["whole", "part"])
def test_and_it_is_named_in_what_is_saved_with_no_warning(rows, tmp_path):
    movie = np.repeat(SHEET[None], 12, 0)
    movie[[1, 7], 4, rows] //= 2
    lazy = mf.fuse(Watched(movie).as_dask((1, 1, 64, 64)), axes="TZYX")
    stored = mf.open_result(mf.save(lazy, tmp_path / "movie.ome.tif"))
    assert "plane 4 was evened out in time points 1 and 7." in mf.methods_text(stored)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_jolt_at_a_time_point_that_was_not_sampled_is_undone_there_alone(lazy, tmp_path):
    movie = np.repeat(SHEET[None], 12, 0)
    movie[4] = choices.shifted(SHEET, JITTER)
    stack = Watched(movie).as_dask((1, 1, 64, 64)) if lazy else movie
    said = f"in time point 4 were jolted by up to {np.hypot(*np.ptp(JITTER, axis=0)):.0f} px"
    with pytest.warns(mf.FusionWarning, match=said):
        result = mf.fuse(stack, axes="TZYX").compute()
    assert_array_equal(result.image[4], mf.fuse(movie[4]).image)
    assert (np.delete(result.image, 4, 0) == mf.fuse(SHEET, "adaptive").image).all()
    assert said in mf.methods_text(result)
    with pytest.warns(mf.FusionWarning, match="jolted"):
        mf.save(mf.fuse(movie, **result.settings), tmp_path / "again.ome.tif")
    again = mf.open_result(tmp_path / "again.ome.tif")
    assert_array_equal(again.image, result.image)
    assert_array_equal(again.transforms, result.transforms)


def test_a_creep_is_no_jolt():
    creeping = choices.shifted(SHEET, np.outer(range(10), [0.3, 0.4]))
    assert (mf.fuse(creeping, align="jolts").transforms == np.eye(3)).all()


def test_a_long_movie_that_stands_still_is_not_said_to_be_corrected():
    result = mf.fuse(np.repeat(SHEET[None], 6, 0), axes="TZYX")
    assert mf.methods_text(result).endswith("the planes were not aligned.")
    assert "drift" not in [note.kind for note in result.notes]
