from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import napari_multifocus as mf
from napari_multifocus._figures import figure as figures
from napari_multifocus._figures.lettering import bar_of
from napari_multifocus._model.colours import colour_name, shown_colours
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


@pytest.mark.parametrize(("bar", "pixels"), [(True, 160), (35, 280)])
def test_the_scale_bar_has_its_length(bar, pixels):
    picture = mf.figure(RESULT, scale_bar=bar)
    assert picture.shape == (480, 800, 3)  # enlarged, so that its caption can be read
    assert (picture == 255).all(-1).sum(1).max() == pixels


def test_depth_colours_tell_the_halves_apart_above_their_scale():
    picture = mf.figure(RESULT, depth=True, scale_bar=True, width=200).astype(int)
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
        {"contrast_limits": {"RFP": (0, 1)}},
        {"region": {"Y": slice(500, 600)}},
        {"region": {"C": slice(1)}},
        {"region": (1, 2)},
        {"width": 0},
        {"width": 100_000},
        {"width": 500, "dpi": 300},
        {"panels": True, "channels": [0]},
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
    text = mf.methods_text(result)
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
    assert "by hand" in mf.methods_text(mf.retouch(STACK, result, result.decision * 0))


def test_the_methods_text_says_what_each_channel_s_method_did_and_what_was_corrected():
    settings = RESULT.settings | {"method": ["sum", "adaptive"], "match_brightness": "flicker"}
    notes = mf.Note("drift", "A drift of 3 pixels was undone."), mf.Note("warning", "Beware.")
    text = mf.methods_text(
        replace(RESULT, settings=settings | {"align": "similarity"}, notes=notes)
    )
    for part in ("DAPI, adds up", "GFP, blends", "flicker", "3 pixels", "default op"):
        assert part in text
    assert "Beware" not in text
    assert "aligned" not in text  # the note has said so
    only_warned = mf.methods_text(replace(RESULT, settings=settings, notes=notes))
    assert "not aligned" in only_warned
    assert "3 pixels" not in only_warned
    for name in mf.methods.METHODS:
        assert "was used" not in mf.methods_text(replace(RESULT, settings={"method": name}))


def test_the_methods_text_of_tiles_with_no_z_tells_only_of_stitching():
    whole = np.random.default_rng(0).integers(0, 4000, (80, 150), dtype=np.uint16)
    text = mf.methods_text(mf.stitch([whole[:, :90], whole[:, 60:]], positions=[(0, 0), (0, 60)]))
    assert f"stitched with napari-multifocus, version {mf.__version__}" in text
    assert "The 2 tiles" in text
    assert not any(word in text for word in ("plane", "fused", "method"))


def test_a_region_is_shown_channel_by_channel_and_merged():
    region, limits = {"y": slice(10, 60), "x": slice(100, None)}, {"DAPI": (0, 4000), 1: (0, 2000)}
    picture = mf.figure(RESULT, region=region, panels=True, contrast_limits=limits)
    assert picture.shape == (400, 3 * 800 + 2 * 16, 3)
    first, second, merge = (picture[200::8, x : x + 800 : 8] for x in (0, 816, 1632))
    assert_array_equal(first + second, merge)
    assert_array_equal(merge, mf.figure(RESULT, contrast_limits=[*limits.values()])[35:60, 100:])


@pytest.mark.parametrize("name", ["a.png", "a.TIF"])
def test_a_figure_is_saved_at_its_printed_size(tmp_path, name):
    with Image.open(mf.save_figure(RESULT, tmp_path / name, width_mm=50.8, dpi=600)) as saved:
        assert (saved.format[:3], saved.size) == (name[2:].upper(), (1200, 720))
        assert_allclose(np.array(saved.info["dpi"], float), 600, atol=0.1)
    with pytest.raises(mf.FusionError, match="already exists"):
        mf.save_figure(RESULT, tmp_path / name)


def test_a_missing_scale_bar_is_told_of(tmp_path):
    with pytest.warns(mf.FusionWarning, match="no scale bar"):
        mf.save_figure(mf.fuse(PLANES[0], "max"), tmp_path / "a.png")


@pytest.mark.parametrize(("length", "share"), [(True, 0.2), (20, 0.2), (0.002, 0.2)])
def test_lengths_are_in_sensible_units(length, share):
    result = replace(RESULT, scale=(1, 5e-5, 5e-5), units=(None, "cm", "cm"))
    assert bar_of(result, length) == (pytest.approx(share), "20 µm")


def test_channels_take_their_dyes_colours():
    def colours(names, optics=()):
        return " ".join(map(colour_name, shown_colours((), len(names), names, optics)))

    assert colours(["w1_DAPI", "FITC", "Texas Red", "Cy5", "BF"]) == "blue green red magenta white"
    assert colours(["405", "a"], [mf.Optics(), mf.Optics(wavelength=610)]) == "blue red"
    assert colours(["tubulin", "transferrin"]) == "green magenta"
    plain = replace(RESULT, channel_colours=())
    assert not mf.figure(plain, channels=["DAPI"])[..., :2].any()


def test_results_can_share_a_contrast():
    dim = replace(RESULT, image=RESULT.image // 4)
    limits = mf.shared_contrast([RESULT, dim])
    bright, dark = (mf.figure(each, contrast_limits=limits).mean() for each in (RESULT, dim))
    assert dark < bright / 3
