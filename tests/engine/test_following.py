"""A channel that follows another is told what it loses, and only if it does."""

import re

import numpy as np
import pytest
from scipy import ndimage

import napari_multifocus as mf
from napari_multifocus._engine.following import light_kept, losses
from support import DATA, needs_data, texture


def through_focus(picture, focus, seed=0):
    planes = [ndimage.gaussian_filter(picture, 1 + abs(z - focus)) for z in range(9)]
    return np.random.default_rng(seed).poisson(100 + np.array(planes)).astype("u2")


SPOTS = 20_000.0 * (texture((96, 96)) > 3990)
PHASE = ndimage.laplace(ndimage.gaussian_filter(texture((96, 96)), 2))
CLEAR = np.array([5000 + 20 * (z - 4) * PHASE for z in range(9)])


def said(planes, fused):
    return losses([[light_kept(planes, fused)] * 2], ["DAPI", "GFP"], 0)


def test_spots_at_another_depth_are_warned_of_with_the_figure_and_the_mend():
    planes = through_focus(SPOTS, 2)
    (note,) = said(planes, planes[3])
    share = int(re.search(r"GFP keep only (\d+)%", note.message)[1])
    assert 20 < share < 40  # twice as wide, so about a quarter as bright
    assert "leave the reference channel out" in note.message


@pytest.mark.parametrize(
    "planes",
    [through_focus(SPOTS, 4), through_focus(0 * SPOTS, 0), CLEAR, np.zeros((9, 1, 1))],
    ids=["the same depth", "noise alone", "brightfield", "one pixel"],
)
def test_nothing_is_said_where_nothing_is_lost(planes):
    assert not said(planes, planes[4])


@needs_data
def test_real_spots():
    stack = np.asarray(mf.open_stack(DATA / "formats/xyzc_16bit__spots.tif").data)
    first, second = (mf.fuse(stack[:, c], "sharpest-plane") for c in (0, 1))
    assert said(stack[:, 1], np.take_along_axis(stack[:, 1], first.decision[None], 0)[0])
    assert not said(stack[:, 1], second.image)
