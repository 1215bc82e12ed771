import math

import dask.array as da
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from skimage import measure
from skimage import metrics as skimage_metrics
from sklearn.metrics import mutual_info_score

import napari_multifocus as mf
from napari_multifocus import metrics
from support import Watched, texture, two_halves

SHAPE = (270, 300)  # more than one tile each way
STACK = (two_halves(SHAPE, planes=3, sharp=(0, 2)) // 16).astype(np.uint8)
TRUTH = (texture(SHAPE) // 16).astype(np.uint8)
FUSED = ((STACK[0].astype(int) + STACK[2]) // 2).astype(np.uint8)
IN_COUNTS = {"standard_deviation", "spatial_frequency", "rmse"}


@pytest.fixture(scope="module")
def scores():
    return metrics.evaluate(STACK, FUSED, reference=TRUTH)


def literal_qabf(sources, fused):
    def edges(image):
        gy, gx = (ndimage.sobel(image / 1.0, axis, mode="constant") for axis in (0, 1))
        return np.hypot(gx, gy), np.arctan(gy / np.where(gx == 0, 1e-5, gx))

    kept = weights = 0
    gf, af = edges(fused)
    for g, a in map(edges, sources):
        ratio = np.minimum(g, gf) / np.maximum(np.maximum(g, gf), 1e-9)
        strength = 0.9994 / (1 + np.exp(-15 * (ratio - 0.5)))
        angle = 0.9879 / (1 + np.exp(-22 * (1 - abs(a - af) * 2 / np.pi - 0.8)))
        kept, weights = kept + (strength * angle * g).sum(), weights + g.sum()
    return kept / weights


def literal_qw(sources, fused):
    a, f = (sliding_window_view(x / 1.0, (8, 8), (-2, -1)) for x in (sources, fused))
    (ma, mf_), (va, vf) = ([g(x, (-2, -1)) for x in (a, f)] for g in (np.mean, np.var))
    covariance = (a * f).mean((-2, -1)) - ma * mf_
    q0 = 4 * covariance * ma * mf_ / ((va + vf) * (ma**2 + mf_**2))
    return np.average((va * q0).sum(0) / va.sum(0), weights=va.max(0))


def literal_similarity(sources, fused):
    def roberts(x):
        x = x / 1.0
        return (abs(x[:-1, :-1] - x[1:, 1:]) + abs(x[:-1, 1:] - x[1:, :-1])) / 2

    best, found, norm = np.max([roberts(s) for s in sources], 0), roberts(fused), np.linalg.norm
    return 1 - norm(best - found) / (norm(best) + norm(found))


def test_every_score_matches_its_plain_definition(scores):
    fused, entropy = FUSED / 1.0, measure.shannon_entropy
    shared = [mutual_info_score(s.ravel(), FUSED.ravel()) / math.log(2) for s in STACK]
    steps = sum(np.square(np.diff(fused, axis=axis)).sum() for axis in (0, 1))
    expected = {
        "entropy": entropy(FUSED),
        "standard_deviation": fused.std(),
        "spatial_frequency": math.sqrt(steps / fused.size),
        "gradient_similarity": literal_similarity(STACK, FUSED),
        "qabf": literal_qabf(STACK, FUSED),
        "piella_qw": literal_qw(STACK, FUSED),
        "mutual_information": sum(shared),
        "normalised_mutual_information": sum(
            2 * i / (entropy(s) + entropy(FUSED)) for i, s in zip(shared, STACK, strict=True)
        ),
        "rmse": math.sqrt(skimage_metrics.mean_squared_error(TRUTH, FUSED)),
        "psnr": skimage_metrics.peak_signal_noise_ratio(TRUTH, FUSED),
        "snr": 10 * math.log10(np.square(TRUTH / 1.0).sum() / np.square(TRUTH - fused).sum()),
        "ssim": skimage_metrics.structural_similarity(TRUTH, FUSED),
    }
    assert scores == pytest.approx(expected, rel=1e-5)


def test_each_function_agrees_with_evaluate(scores):
    arguments = [(FUSED,)] * 3 + [(STACK, FUSED)] * 5 + [(TRUTH, FUSED)] * 4
    for (name, score), given in zip(scores.items(), arguments, strict=True):
        assert getattr(metrics, name)(*given) == pytest.approx(score), name


@pytest.mark.parametrize(
    ("dtype", "gain"), [(">u2", 257), ("i4", 1000), ("f4", 1 / 255), ("f4", 1e-30), ("f8", 1e200)]
)
def test_type_and_magnitude_do_not_matter(scores, dtype, gain):
    stack, fused, truth = ((x * float(gain)).astype(dtype) for x in (STACK, FUSED, TRUTH))
    found = metrics.evaluate(stack, fused, reference=truth)
    found["psnr"] = metrics.psnr(truth, fused, data_range=255 * gain)
    found["ssim"] = metrics.ssim(truth, fused, data_range=255 * gain)
    found = {name: value / gain if name in IN_COUNTS else value for name, value in found.items()}
    assert found == pytest.approx(scores, rel=1e-4)


def test_a_large_offset_does_not_swamp_the_spread(scores):
    found = metrics.standard_deviation(FUSED + 1e12)
    assert found == pytest.approx(scores["standard_deviation"])


def test_the_peak_of_a_wide_type_is_the_references_range():
    truth, fused = TRUTH.astype(np.uint16) * 9, FUSED.astype(np.uint16) * 9
    expected = skimage_metrics.peak_signal_noise_ratio(truth, fused, data_range=np.ptp(truth))
    assert metrics.psnr(truth, fused) == pytest.approx(expected)


def test_colour_is_judged_by_luminance_and_compared_by_sample():
    stack, fused, truth = (
        np.stack([x, x // 2, 255 - x, x * 0 + 255], -1) for x in (STACK, FUSED, TRUTH)
    )
    found = metrics.evaluate(stack, fused, reference=truth)
    grey = [np.rint(x[..., :3] @ [0.298936, 0.587043, 0.114021]) for x in (stack, fused)]
    expected = metrics.evaluate(*grey)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert found["ssim"] == pytest.approx(
        skimage_metrics.structural_similarity(truth[..., :3], fused[..., :3], channel_axis=-1)
    )


def test_lazy_data_scores_the_same_and_each_chunk_is_read_once(scores):
    watched, steps = Watched(STACK), []
    found = metrics.evaluate(
        watched.as_dask((1, 200, -1)),
        da.from_array(FUSED, 77),
        reference=da.from_array(TRUTH, 130),
        progress=lambda *step: steps.append(step),
    )
    assert found == pytest.approx(scores)
    assert len(watched.reads) == 6
    assert steps[-1][0] == steps[-1][1]


def test_a_lazy_result_is_scored_against_its_own_source():
    stack = da.from_array(STACK, (1, -1, -1))
    found = metrics.evaluate(stack, mf.fuse(stack, "max").image)
    assert found == pytest.approx(metrics.evaluate(STACK, STACK.max(0)))


def test_channels_are_scored_apart_and_mapped_in_place():
    stack = mf.Stack(np.stack([STACK, STACK]).transpose(3, 0, 1, 2), "XCZY")
    fused = np.stack([FUSED, TRUTH]).transpose(2, 0, 1)
    found, score = metrics.metric_maps(stack, fused, ["qabf"])["qabf"]
    assert score == pytest.approx((metrics.qabf(STACK, FUSED) + metrics.qabf(STACK, TRUTH)) / 2)
    np.testing.assert_array_equal(found[:, 1].T, metrics.qabf_map(STACK, TRUTH))


@pytest.mark.parametrize("name", ["qabf", "piella_qw", "gradient_similarity"])
def test_a_map_shows_where_the_result_is_blurred(name):
    function = getattr(metrics, f"{name}_map")
    found = function(STACK, STACK[0])
    assert (found.shape, found.dtype) == (SHAPE, np.float32)
    assert found[:, :140].mean() > found[:, 160:].mean() + 0.4
    lazy = function(da.from_array(STACK, 100), STACK[0])
    np.testing.assert_array_equal(lazy.compute(), found)


def test_missing_pixels_are_left_out(scores):
    stack, fused = STACK.astype(np.float32), FUSED.astype(np.float32)
    stack[1, 100, 100], stack[:, 5, 256], fused[5, 256] = np.inf, np.nan, np.nan
    assert metrics.evaluate(stack, fused, reference=TRUTH) == pytest.approx(scores, rel=2e-3)
    assert np.isnan(metrics.qabf_map(stack, fused)).sum() == 9
    nothing = metrics.evaluate(stack, fused * np.nan, reference=TRUTH)
    assert all(map(math.isnan, nothing.values()))


@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (20, 20)])
@pytest.mark.parametrize("value", [0, 7.3])
def test_flat_and_tiny_pictures_score_as_perfect_copies(shape, value):
    plane = np.full(shape, value)
    found = metrics.evaluate([plane, plane], plane, reference=plane)
    assert found["qabf"] == pytest.approx(0.9748, abs=1e-4)
    assert [found[name] for name in ("piella_qw", "gradient_similarity", "ssim")] == [1, 1, 1]
    assert (found["entropy"], found["rmse"], found["psnr"]) == (0, 0, math.inf)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: metrics.qabf(STACK, FUSED[1:]), "shape"),
        (lambda: metrics.qabf(FUSED, FUSED), "all the planes"),
        (lambda: metrics.rmse(TRUTH.T, FUSED), "reference has shape"),
        (lambda: metrics.rmse(None, FUSED), "not an image"),
        (lambda: metrics.entropy(np.arange(5)), "not a picture"),
        (lambda: metrics.entropy(np.zeros((0, 5))), "no pixels"),
        (lambda: metrics.entropy(FUSED * 1j), "real numbers"),
        (lambda: metrics.psnr(TRUTH, FUSED, data_range=0), "data_range"),
        (lambda: metrics.metric_maps(STACK, FUSED, ["entropy"]), "Choose from"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(mf.FusionError, match=cause):
        call()
