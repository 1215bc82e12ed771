"""What every method from the papers promises, at the defaults and away from them."""

import numpy as np
import pytest
from skimage.io import imread

import napari_multifocus as mf
from napari_multifocus import metrics
from napari_multifocus.methods import (
    Dwt,
    DwtSparse,
    Haar,
    IntegerWavelet,
    LaplacianPyramid,
    MorphologicalHaar,
    MorphologicalWavelet,
    Nsct,
    PixelClarity,
    RatioPyramid,
    Sidwt,
)
from napari_multifocus.methods._citations import CITATIONS
from support import DATA, needs_data, texture, two_halves

S = two_halves()
LOSSLESS = [
    *(MorphologicalWavelet(), Haar(), MorphologicalHaar(), PixelClarity(), Nsct()),
    *(LaplacianPyramid(), IntegerWavelet(), Dwt(), Sidwt(), RatioPyramid()),
    Dwt(radius=1, verification_radius=1),
]
every_method = pytest.mark.parametrize(
    "method", [*LOSSLESS, DwtSparse(step=2)], ids=lambda method: method.name
)


@every_method
def test_each_half_comes_from_its_sharp_plane(method):
    result = mf.fuse(S, method)
    assert np.mean(result.decision[:, :26] == 1) > 0.98
    assert np.mean(result.decision[:, 38:] == 3) > 0.98
    assert metrics.rmse(texture(), result.image) < 0.4 * metrics.rmse(texture(), S[1])


@every_method
@pytest.mark.filterwarnings("ignore:The bright structures of channel 0")
def test_channels_follow_the_reference(method):
    # By itself, the second channel would choose the first's planes in reverse.
    stack = np.stack([S[::-1], S, S], axis=1)
    result = mf.fuse(stack, method, axes="ZCYX", reference_channel=1)
    alone = mf.fuse(S, method)
    np.testing.assert_array_equal(result.decision, alone.decision)
    np.testing.assert_array_equal(result.image[1:], [alone.image] * 2)
    assert metrics.spatial_frequency(result.image[0]) < metrics.spatial_frequency(alone.image) / 3


@every_method
def test_grey_given_as_colour_stays_grey(method):
    grey = (S // 16).astype(np.uint8)
    image = mf.fuse(np.stack([grey] * 3, -1), method).image
    np.testing.assert_array_equal(image, np.stack([mf.fuse(grey, method).image] * 3, -1))


@pytest.mark.parametrize("method", LOSSLESS, ids=lambda method: method.name)
@pytest.mark.parametrize("dtype", ["i1", "i2", "u4", "i8", "u8"])
def test_equal_planes_that_fill_their_type_come_back_exactly(method, dtype):
    limits = np.iinfo(dtype)
    plane = np.random.default_rng(0).integers(limits.min, limits.max, (17, 19), dtype)
    np.testing.assert_array_equal(mf.fuse([plane] * 3, method).image, plane)


@pytest.mark.parametrize("method", ["morphological-wavelet", "integer-wavelet"])
def test_integers_too_wide_for_floats_stay_exact_and_do_not_wrap(method):
    narrow = (S // 16).astype(np.uint8) | 0x80
    offset = np.uint64(2**64 - 256)
    found = mf.fuse(narrow + offset, method).image
    expected = mf.fuse(narrow, method).image
    np.testing.assert_array_equal((found - offset)[expected > 0], expected[expected > 0])


@pytest.mark.parametrize(
    "method",
    [
        *(kind(levels=levels) for kind in (MorphologicalWavelet, Sidwt) for levels in (1, 2, 5)),
        *(Haar(levels=4), MorphologicalHaar(levels=1), RatioPyramid(levels=2)),
        *(
            kind(levels=levels, **rule)
            for kind in (LaplacianPyramid, IntegerWavelet)
            for levels in (1, 3)
            for rule in ({"block": 2}, {"block": 5}, {"approximation": "average"})
        ),
        *(Dwt(levels=2, wavelet=name) for name in ("haar", "db2", "coif1", "bior4.4")),
        Dwt(levels=2, wavelet="haar", radius=3),
        Dwt(levels=3, wavelet="haar", verification_radius=3),
        Dwt(levels=2, radius=2, verification_radius=3),
        PixelClarity(radius=1, verification_radius=0),
        PixelClarity(radius=3, verification_radius=5),
        Nsct(levels=1, direction_splits=1, radius=3, approximation="leog", details="variance"),
        Nsct(levels=1, direction_splits=4, approximation="direction-vector", details="contrast"),
        Nsct(levels=4, direction_splits=1, approximation="average"),
        DwtSparse(levels=1, wavelet="haar", tolerance=30),
        DwtSparse(levels=1, wavelet="db4", step=3, tolerance=10),
        DwtSparse(levels=3, step=8, candidates=1),
        DwtSparse(step=4, candidates=2, dictionary="k-svd", iterations=1, tolerance=10),
    ],
    ids=repr,
)
def test_tiles_give_the_same_bits_at_other_options(method):
    # In pure noise every choice is close, and float pictures hide no difference by rounding it.
    length = 3 * max(method.halo, method.grid) + 35
    stack = np.random.default_rng(0).integers(0, 50, (3, 21, length)).astype(np.float32)
    for axes in ("ZYX", "ZXY"):
        whole = mf.fuse(stack, method, axes=axes, tile=4096)
        tiled = mf.fuse(stack, method, axes=axes, tile=max(method.halo // 2, 13))
        np.testing.assert_array_equal(tiled.image, whole.image)
        np.testing.assert_array_equal(tiled.decision, whole.decision)


def test_every_published_method_has_a_citation():
    methods = mf.methods.METHODS.items()
    assert set(CITATIONS) == {name for name, kind in methods if ".published." in kind.__module__}


def test_clarity_needs_a_weight():
    with pytest.raises(mf.FusionError, match="all 0"):
        PixelClarity(visibility_weight=0, frequency_weight=0, entropy_weight=0)


@needs_data
@pytest.mark.parametrize(("method", "printed"), [("morphological-wavelet", 0.929), ("haar", 0.926)])
def test_pepsi_gives_de_and_chandas_table_1(method, printed):
    pair = [imread(DATA / "pairs" / "grey" / f"g_02_{number}.tif") for number in (1, 2)]
    found = metrics.gradient_similarity(pair, mf.fuse(pair, method).image)
    assert found == pytest.approx(printed, abs=0.001)


@needs_data
def test_the_area_rule_scores_as_the_survey_s_dwt_does():
    pair = [imread(DATA / "pairs" / "grey" / f"g_06_{number}.tif") for number in (1, 2)]
    theirs = metrics.qabf(pair, imread(DATA / "pairs" / "published" / "g_06_dwt.tif"))
    ours = metrics.qabf(pair, mf.fuse(pair, "dwt", radius=1, verification_radius=1).image)
    assert ours == pytest.approx(theirs, abs=0.003)
