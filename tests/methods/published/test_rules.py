"""The focus measures and rules match slow, literal transcriptions of the papers' equations."""

import numpy as np
import pytest
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

import napari_multifocus as mf
from napari_multifocus._transforms.contourlet import Contourlet
from napari_multifocus._transforms.pyramid import BandPyramid
from napari_multifocus._transforms.windows import window_vote
from napari_multifocus.methods.published import nsct, pixel_clarity
from support import two_halves


def eight_bit(shape):
    stack = two_halves(shape, planes=3, sharp=(0, 2)) / 1.0
    return np.rint((stack - stack.min()) / np.ptp(stack) * 255).astype(np.float32)


def windows(plane, radius):
    return sliding_window_view(np.pad(plane, radius, "symmetric"), (2 * radius + 1,) * 2)


def literal_features(plane, radius, alpha):
    """Visibility, spatial frequency and entropy: Li, Jing and Sun's equations 1 to 5."""
    plane = plane.astype(float)
    i, j = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    gauss = np.exp(-(i**2 + j**2) / (2 * (radius / 2) ** 2))
    steps = [np.diff(plane, axis=a, prepend=plane.take([0], a)) for a in (0, 1)]
    values, down, across = (windows(array, radius) for array in (plane, *steps))
    features = np.empty((3, *plane.shape))
    for at in np.ndindex(plane.shape):
        f, mean = values[at], values[at].mean()
        h = np.unique(f, return_counts=True)[1] / f.size
        features[:, *at] = (
            np.mean((1 / mean) ** alpha * gauss / gauss.sum() * abs(f - mean) / mean),
            np.sqrt(np.mean(across[at] ** 2) + np.mean(down[at] ** 2)),
            -np.sum(h * np.log2(h)),
        )
    return features


def literal_vote(choices, weights, radius, loyal):
    out = np.empty(choices.shape[1:], int)
    for y, x in np.ndindex(out.shape):
        near = np.s_[:, max(y - radius, 0) : y + radius + 1, max(x - radius, 0) : x + radius + 1]
        votes, own = np.bincount(choices[near].ravel(), weights[near].ravel()), choices[0, y, x]
        out[y, x] = own if loyal and votes[own] == votes.max() else votes.argmax()
    return out


@pytest.mark.parametrize("radius", [1, 8])
def test_the_three_features_of_clarity(radius):
    plane = eight_bit((19, 37))[0]
    found = [
        pixel_clarity.visibility(plane, radius, 0.6),
        pixel_clarity.spatial_frequency(plane, radius),
        pixel_clarity.entropy(plane, radius),
    ]
    np.testing.assert_allclose(found, literal_features(plane, radius, 0.6), rtol=1e-4)


@pytest.mark.parametrize("loyal", [False, True])
@pytest.mark.parametrize("radius", [0, 1, 20])
def test_the_vote(radius, loyal):
    choices, weights = np.random.default_rng(0).integers(0, [[[[5]]], [[[3]]]], (2, 2, 13, 29))
    found = window_vote(choices.astype(np.uint16), weights, 5, radius, loyal=loyal)
    np.testing.assert_array_equal(found, literal_vote(choices, weights, radius, loyal))


def test_pixel_clarity_follows_equations_6_to_10_and_verifies():
    stack = np.random.default_rng(0).integers(0, 256, (3, 20, 24), dtype=np.uint8)
    features = np.array([literal_features(plane, 2, 0.65) for plane in stack])
    clearest = np.einsum("zfyx,f->zyx", features / features.sum(0), [0.4, 0.4, 0.2]).argmax(0)
    expected = literal_vote(clearest[None], np.ones((1, 20, 24)), 3, loyal=True)
    result = mf.fuse(stack, mf.methods.PixelClarity(radius=2, verification_radius=3))
    np.testing.assert_array_equal(result.decision, expected)
    np.testing.assert_array_equal(result.image, np.choose(expected, stack))


def filtered(image, taps):
    return ndimage.correlate(image.astype(float), np.array(taps, float), mode="reflect")


def summed(image):
    return filtered(image, np.ones((3, 3)))


def literal_mslc(band):
    kernels = (
        [[0, -4, 0], [0, 8, 0], [0, -4, 0]],
        [[0, 0, 0], [-4, 8, -4], [0, 0, 0]],
        [[0, 0, -1], [0, 2, 0], [-1, 0, 0]],
        [[-1, 0, 0], [0, 2, 0], [0, 0, -1]],
    )
    return sum(abs(filtered(band, taps)) for taps in kernels)


H1, HD = np.outer([-1, 2, -1], [1, 1, 1]), [[-1, 0, -1], [0, 4, 0], [-1, 0, -1]]
LOWPASS = {
    "leov": lambda low, _: summed(sum(filtered(low, h) ** 2 for h in (H1, H1.T, HD))),
    "leog": lambda low, _: summed(
        filtered(low, [[0, -1, 1]]) ** 2 + filtered(low, [[0], [-1], [1]]) ** 2
    ),
    "direction-vector": lambda _, wedges: abs(wedges).sum(0),
}
HIGHPASS = {
    "vector-contrast": lambda c, low, s: s * summed(literal_mslc(c) / low),
    "contrast": lambda c, low, _: summed(abs(c) / low),
    "local-energy": lambda c, *_: summed(c**2),
    "variance": lambda c, *_: windows(c.astype(float), 1).var((2, 3)),
    "abs-max": lambda c, *_: abs(c),
}


def chosen(values, scores):
    return np.take_along_axis(np.array(values), np.argmax(scores, 0)[None], 0)[0]


@pytest.mark.parametrize(
    ("approximation", "details"),
    list(zip([*LOWPASS, "average", "average"], HIGHPASS, strict=True)),
)
def test_the_contourlet_rules(approximation, details):
    stack, transform = eight_bit((21, 38)), Contourlet(2, 2)
    planes, fused = [transform.analyse(plane) for plane in stack], []
    for level in range(2):
        scores = [
            [HIGHPASS[details](c, p[-1][0], abs(p[level]).sum(0)) for c in p[level]] for p in planes
        ]
        fused.append(chosen([p[level] for p in planes], scores))
    lows = [p[-1] for p in planes]
    if approximation == "average":
        fused.append(np.mean(lows, 0))
    else:
        fused.append(chosen(lows, [[LOWPASS[approximation](p[-1][0], p[-2])] for p in planes]))
    method = nsct.Nsct(levels=2, direction_splits=2, approximation=approximation, details=details)
    expected = transform.synthesise(fused, stack.shape[1:])
    np.testing.assert_allclose(mf.fuse(stack, method).image, expected, atol=1e-3)


def test_the_approximation_goes_to_the_block_with_most_edge_energy():
    stack, transform = eight_bit((22, 38)), BandPyramid(1)
    details, lows = map(np.array, zip(*map(transform.analyse, stack), strict=True))
    low = np.empty_like(lows[0])
    for r, c in np.ndindex(3, 5):
        block = np.s_[..., 4 * r : 4 * r + 4, 4 * c : 4 * c + 4]
        low[block] = max(
            lows[block], key=lambda b: sum((np.diff(b, axis=a) ** 2).sum() for a in (1, 2))
        )
    expected = transform.synthesise([chosen(details, abs(details)), low], stack.shape[1:])
    found = mf.fuse(stack, "laplacian-pyramid", levels=1, block=4).image
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(("radius", "verification"), [(0, 0), (2, 0), (0, 1), (1, 2)])
def test_dwt_chooses_by_area_and_verifies(radius, verification):
    def fused(band):
        best = np.argmax([windows(abs(plane), radius).max((2, 3)) for plane in band], 0)[None]
        return np.choose(literal_vote(best, np.ones(best.shape), verification, loyal=True), band)

    stack = np.random.default_rng(0).random((4, 20, 28))
    low, *levels = pywt.wavedec2(stack, "db2", level=2)
    expected = pywt.waverec2([low.mean(0), *(tuple(map(fused, each)) for each in levels)], "db2")
    method = mf.methods.Dwt(
        levels=2, wavelet="db2", radius=radius, verification_radius=verification
    )
    np.testing.assert_allclose(mf.fuse(stack, method).image, expected, atol=1e-5)


def test_sidwt_is_the_stationary_haar_transform_of_pywavelets():
    stack = np.random.default_rng(0).random((3, 32, 40))
    low, *levels = pywt.swt2(stack, "haar", 2, trim_approx=True)
    details = [tuple(chosen(band, abs(band)) for band in level) for level in levels]
    expected = pywt.iswt2([low.mean(0), *details], "haar")
    found = mf.fuse(stack, "sidwt", levels=2).image
    np.testing.assert_allclose(found[4:-4, 4:-4], expected[4:-4, 4:-4], atol=1e-5)


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
def test_the_morphological_wavelet_clips_what_falls_below_zero(dtype):
    # The coarse level takes the last block down to 0, and the fine level 8 further.
    first, second = np.zeros((2, 4, 4), dtype)
    first[:2, :2], second[2, 2] = 9, 8
    expected = np.zeros((4, 4), dtype)
    expected[:2, :2] = 9
    result = mf.fuse([first, second], "morphological-wavelet", axes="ZYX", levels=2)
    np.testing.assert_array_equal(result.image, expected)


def test_the_morphological_wavelet_never_exceeds_the_brightest_source_pixel():
    stack = np.random.default_rng(0).integers(0, 200, (3, 32, 32), np.uint8)
    assert mf.fuse(stack, "morphological-wavelet").image.max() == stack.max()
    assert mf.fuse(stack, "haar").image.max() > stack.max()
