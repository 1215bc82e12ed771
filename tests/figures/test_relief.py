from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_multifocus as mf
from napari_multifocus import depth_coloured, relief
from napari_multifocus._figures.depth_colours import depth_colours
from napari_multifocus._figures.relief import filled_height
from support import two_halves

STACK = mf.Stack(two_halves(), "ZYX", (2, 0.5, 0.25), ("µm",) * 3)


@pytest.fixture(scope="module")
def result():
    return mf.fuse(STACK)


def test_the_surface_is_in_physical_units_and_wears_the_fused_image(result):
    mesh = relief(result)
    z, y, x = mesh.vertices.T
    assert (y.max(), x.max()) == (47 * 0.5, 63 * 0.25)
    assert np.median(z[x < 5]) == pytest.approx(1 * 2, abs=0.3)
    assert np.median(z[x > 11]) == pytest.approx(3 * 2, abs=0.3)
    assert np.corrcoef(mesh.texture[..., 0].ravel(), result.image.ravel())[0, 1] > 0.99
    assert_array_equal(np.unique(mesh.faces), np.arange(len(z)))


def test_uncertain_places_are_filled_from_their_surroundings(result):
    slope = np.tile(np.linspace(0, 4, 64, dtype=np.float32), (48, 1))
    height, confidence = slope.copy(), np.ones_like(slope)
    height[10:30, 20:40], confidence[10:30, 20:40] = 99, 0.1
    filled, _ = filled_height(replace(result, height=height, confidence=confidence), {}, 0.3)
    assert np.abs(filled - slope).max() < 0.5
    assert_array_equal(filled[:10], slope[:10])
    grey = depth_coloured(replace(result, height=height, confidence=confidence))[18:22, 28:32]
    assert not np.ptp(grey, axis=-1).any()
    with pytest.raises(mf.FusionError, match="No pixel has a confidence"):
        relief(replace(result, confidence=confidence * 0))


def test_depth_colours_run_from_violet_to_red_above_their_scale(result):
    picture = depth_coloured(result)
    low, high = picture[:48, :20].mean((0, 1)), picture[:48, 44:64].mean((0, 1))
    assert (low.argmax(), high.argmax()) == (2, 0)
    bar = {tuple(colour) for colour in picture[48:].reshape(-1, 3).tolist()}
    ends = np.rint(255 * depth_colours(np.array([0, 1]))).astype(int).tolist()
    assert set(map(tuple, ends)) <= bar
    assert depth_coloured(result, colour_scale=False).shape == (48, 64, 3)


def test_on_a_bright_ground_it_is_the_specimen_that_lights_up(result):
    image = np.full((48, 64), 200, np.uint16)
    image[20:30, 5:15] = 50
    brightfield = replace(result, image=image)
    assert depth_coloured(brightfield)[:48].any(-1).sum() == 10 * 10
    assert not depth_coloured(brightfield, invert=False)[20:30, 5:15].any()
