import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_multifocus as mf
from napari_multifocus._figures import figure as figures
from napari_multifocus._figures.methods_text import methods_text
from support import two_halves

PLANES = np.stack([two_halves((120, 200), seed=seed) for seed in range(2)])
STACK = mf.Stack(
    PLANES,
    "CZYX",
    [1, 2, 0.5, 0.5],
    [None, *["µm"] * 3],
    ["DAPI", "GFP"],
    channel_colours=["blue", "red"],
)
RESULT = mf.fuse(STACK)


def test_channels_have_their_colours_and_contrast_at_full_resolution(monkeypatch):
    picture = mf.figure(RESULT, contrast_limits=[(0, 4000), (1000, 2000)])
    assert (picture.shape, picture.dtype) == ((120, 200, 3), np.uint8)
    assert_allclose(picture[..., 2], (RESULT.image[0] / 4000).clip(0, 1) * 255, atol=1)
    assert_allclose(picture[..., 0], (RESULT.image[1] / 1000 - 1).clip(0, 1) * 255, atol=1)
    assert not picture[..., 1].any()
    whole = mf.figure(RESULT, channels=["GFP"], colours=["white"])
    assert (whole.min(), whole.max()) == (0, 255)
    monkeypatch.setattr(figures, "_BAND", 1000)
    assert_array_equal(mf.figure(RESULT, channels=[1], colours=["white"]), whole)


def test_a_photograph_is_left_as_it_is_and_a_time_point_can_be_chosen():
    movie = np.random.default_rng(0).integers(0, 200, (2, 3, 9, 8, 3), np.uint8)
    result = mf.fuse(movie, "median", axes="TZYXS")
    assert_array_equal(mf.figure(result, position={"T": 1}), result.image[1])


@pytest.mark.parametrize(("bar", "pixels"), [(True, 40), (35, 70)])
def test_the_scale_bar_has_its_length(bar, pixels):
    picture = mf.figure(RESULT, scale_bar=bar)
    assert (picture == 255).all(-1).sum(1).max() == pixels


def test_depth_colours_tell_the_halves_apart_above_their_scale():
    picture = mf.figure(RESULT, depth=True, scale_bar=True).astype(int)
    assert picture.shape[0] > 120
    blueness = picture[:80, :, 2] - picture[:80, :, 0]
    assert blueness[:, :90].mean() > 20 > -20 > blueness[:, 110:].mean()


@pytest.mark.parametrize(
    "wrong",
    [
        {"channels": ["RFP"]},
        {"colours": ["red"]},
        {"contrast_limits": (5, 5)},
        {"scale_bar": 500},
        {"position": {"T": 1}},
    ],
)
def test_wrong_arguments(wrong):
    with pytest.raises(mf.FusionError):
        mf.figure(RESULT, **wrong)


def test_no_scale_bar_is_made_up():
    with pytest.raises(mf.FusionError, match="needs the pixel size"):
        mf.figure(mf.fuse(PLANES[0], "max"), scale_bar=True)


def test_the_methods_text_has_the_version_the_settings_and_the_citation():
    result = mf.fuse(STACK, "pixel-clarity", radius=3, planes="1:", reference_channel=1)
    text = methods_text(result)
    for part in (
        mf.__version__,
        "radius = 3",
        "planes 2 to 5",
        "channel GFP",
        "2 µm apart",
        "Jing",
    ):
        assert part in text
    assert "by hand" not in text
    assert "by hand" in methods_text(mf.retouch(STACK, result, result.decision * 0))
