"""`adaptive` and `sharpest-plane` on the pictures that trip focus stackers up."""

import numpy as np
import pytest
from scipy import ndimage

import napari_multifocus as mf
from support import texture, two_halves

S = two_halves()
SHARP = texture()
AWAY_FROM_THE_SEAM = np.abs(np.arange(64) - 31.5) > 8
pytestmark = pytest.mark.parametrize("method", ["adaptive", "sharpest-plane"])


def error(image):
    """RMS against the sharp picture, as a share of its contrast."""
    return np.sqrt(np.square(image - SHARP)[:, AWAY_FROM_THE_SEAM].mean()) / SHARP.std()


def noisy(stack, sigma, seed=0):
    noise = np.random.default_rng(seed).normal(0, sigma, stack.shape)
    return np.clip(np.rint(stack + noise), 0, None).astype(np.uint16)


def test_each_half_comes_from_its_plane(method):
    result = mf.fuse(S, method)
    expected = np.where(np.arange(64) < 32, 1, 3)
    assert (result.decision == expected)[:, AWAY_FROM_THE_SEAM].all()
    assert np.abs(result.height - expected)[:, AWAY_FROM_THE_SEAM].max() < 0.1
    assert result.confidence[:, np.abs(np.arange(64) - 31.5) > 16].min() > 0.9
    assert result.confidence[:, 31:33].mean() < 0.5  # the step's place is in doubt
    assert error(result.image) < 0.05


def test_a_dim_specimen_whose_height_is_right_earns_confidence(method):
    grain = ndimage.gaussian_filter(texture((128, 128)), 1.2)
    stack = np.array([ndimage.gaussian_filter(grain, 0.8 * abs(z - 5)) for z in range(12)])
    result = mf.fuse(noisy(stack, 1.2 * grain.std()), method)
    assert np.median(np.abs(result.height - 5)) < 0.3
    assert np.median(result.confidence) > 0.3


def test_finer_steps_through_a_rough_specimen_do_not_lower_the_confidence(method):
    picture = texture((96, 96))
    height = np.kron(np.random.default_rng(1).uniform(-0.3, 0.3, (16, 16)), np.ones((6, 6)))
    blurs = np.array([ndimage.gaussian_filter(picture, np.hypot(1, n / 20)) for n in range(90)])

    def confidence(planes):
        away = np.abs(np.linspace(-3, 3, planes)[:, None, None] - height)
        stack = np.take_along_axis(blurs, np.rint(20 * away).astype(int), 0)
        return np.median(mf.fuse(noisy(stack, 3), method).confidence)

    assert confidence(61) > 0.7 * confidence(11) > 0.2


def test_no_pixel_leaves_its_range_along_z(method):
    stack = noisy(S, 200)
    image = mf.fuse(stack, method).image
    assert (stack.min(0) <= image).all()
    assert (image <= stack.max(0)).all()


@pytest.mark.parametrize("planes", [2, 12, 60])
def test_noise_stays_unbiased_and_earns_no_confidence(method, planes):
    result = mf.fuse(noisy(np.full((planes, 128, 128), 1000), 30), method)
    assert result.image.mean() == pytest.approx(1000, abs=1.5)
    assert result.image.std() < 30 * (1.04 if method == "sharpest-plane" else 0.9)
    assert result.confidence.mean() < 0.06


@pytest.mark.parametrize("sigma", [0, 8])
def test_a_bead_has_no_glow_and_no_dark_ring(method, sigma):
    distance = np.hypot(*np.ogrid[-48:49, -48:49])
    bead = 20000.0 * (distance <= 2)
    stack = np.array([ndimage.gaussian_filter(bead, 0.8 + 2 * abs(z - 4)) for z in range(11)]) + 500
    image = mf.fuse(noisy(stack, sigma), method).image.astype(float)
    rings = ndimage.mean(image - stack[4], np.rint(distance), np.arange(5, 40))
    assert np.abs(rings).max() < 0.001 * bead.max()
    assert (image - 500)[distance < 8].sum() == pytest.approx(bead.sum(), rel=0.03)


def test_spare_blurred_planes_take_nothing_away(method):
    spare = np.repeat(ndimage.gaussian_filter(SHARP, 12)[None], 40, axis=0)
    padded = mf.fuse(noisy(np.concatenate([spare, S, spare]), 20), method).image
    assert error(padded) < error(mf.fuse(noisy(S, 20), method).image) + 0.005


@pytest.mark.parametrize("dark_level", [0, 100])
def test_a_dropped_frame_darkens_neither_specimen_nor_glass(method, dark_level):
    stack = np.concatenate([S, np.full((5, 48, 200), 2000)], axis=2)
    stack[2] = dark_level
    image = mf.fuse(noisy(stack, 10 if dark_level else 0), method).image
    assert error(image[:, :64]) < 0.06
    assert np.abs(image[:, 80:] - 2000.0).max() < 60


@pytest.mark.parametrize("planes", [slice(None), 4], ids=["hot pixels", "cosmic rays"])
def test_spikes_do_not_capture_their_neighbourhood(method, planes):
    stack, spikes = S.copy(), np.zeros((48, 64), bool)
    spikes[9::14, 6::7] = True
    stack[planes, spikes] = 65535
    result, clean = mf.fuse(stack, method), mf.fuse(S, method)
    around = ~spikes & AWAY_FROM_THE_SEAM
    assert (result.decision == clean.decision)[around].all()
    assert np.abs(result.image - clean.image.astype(float))[around].max() < 200


def test_confocal_structures_keep_their_brightness(method):
    y, x = np.ogrid[:128, :256]
    shapes = {
        2: np.hypot(y - 64, x - 50) < 35,
        6: np.hypot(y - 30, x - 150) < 3,
        9: (abs(y - 90) < 2) & (x > 130),
    }
    stack = sum(
        3000 * np.exp(-np.square(np.arange(12) - at) / 2)[:, None, None] * shape
        for at, shape in shapes.items()
    )
    image = mf.fuse(noisy(stack + 100, 15), method).image
    for shape in shapes.values():
        assert image[shape].mean() - 100 == pytest.approx(3000, rel=0.05)


def test_flicker_leaves_no_speckle(method):
    levels = 1000 * np.random.default_rng(3).uniform(0.9, 1.1, (10, 1, 1))
    image = mf.fuse(noisy(levels * np.ones((10, 96, 96)), 5), method).image
    assert np.mean(np.abs(np.diff(image.astype(float))) > 25) < 0.02


def test_noise_that_the_camera_has_smoothed_earns_no_confidence(method):
    noise = np.random.default_rng(0).normal(0, 60, (6, 128, 128))
    stack = 1000 + ndimage.gaussian_filter(noise, (0, 1.2, 1.2))
    assert mf.fuse(stack.astype(np.uint16), method).confidence.mean() < 0.2


def test_the_ground_where_two_raised_hairs_cross_is_not_confidently_wrong(method):
    y, x = np.ogrid[-64:64, -64:64]
    hairs = ((np.abs(y - x / 3) < 2.5) | (np.abs(y + x / 3) < 2.5)).astype(float)
    ground = ndimage.gaussian_filter(texture((128, 128)), 1)
    ground = 1000 + 40 * (ground - ground.mean()) / ground.std()

    def plane(z):
        cover = ndimage.gaussian_filter(hairs, 0.7 + 0.7 * abs(z - 12))
        return 3000 * cover + (1 - cover) * ndimage.gaussian_filter(ground, 0.7 * abs(z - 2))

    result = mf.fuse(noisy(np.array([plane(z) for z in range(15)]), 5), method)
    wrong = np.abs(result.height - np.where(hairs, 12, 2)) > 1
    sure = result.confidence > 0.8
    assert sure.mean() > 0.3
    assert wrong[sure].mean() < 0.002
