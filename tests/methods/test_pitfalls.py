"""Fringes, islands, crowded spots, glints and overlaps; and the methods for clear cells."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import napari_multifocus as mf
from benchmarks.quality import pitfalls
from benchmarks.simulation import scenes, specimens
from napari_multifocus.methods.adaptive import reference as plain
from small_scenes import clear_cells
from support import DATA, needs_data, texture, two_halves

both = pytest.mark.parametrize("method", ["adaptive", "sharpest-plane"])
SHAPE = (128, 128)
RADIUS = np.hypot(*np.ogrid[-64:64, -64:64])


def recorded(planes, top=65535):
    noise = np.random.default_rng(0).normal(0, 8, np.shape(planes))
    return np.clip(planes + noise, 0, top).astype(np.uint16)


def grain(seed, contrast):
    return contrast * gaussian_filter(texture(SHAPE, seed) - 2050, 1)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def real(name):
    return np.asarray(mf.open_stack(DATA / "stacks" / name).data)


@both
def test_the_ground_beside_a_cell_has_no_fringes(method):
    rings = np.cos(RADIUS / 3) * np.exp(-(((RADIUS - 30) / 14) ** 2))
    cell = grain(0, 0.6) * (RADIUS < 20)
    planes = [gaussian_filter(cell, 4 * abs(z)) + 40 * z * rings for z in range(-2, 3)]
    image = mf.fuse(recorded(np.add(planes, 2000)), method).image
    assert rms(gaussian_filter(image - 2000.0, 2)[(RADIUS > 28) & (RADIUS < 42)]) < 8


@needs_data
def test_real_brightfield_cells():
    hela = real("hela-brightfield.tif")
    assert scenes.psnr(1.0 * hela[2], mf.fuse(hela).image) > 40
    assert np.mean(mf.fuse(hela, "unstained").decision == 2) > 0.98


@needs_data
def test_a_real_wing_disc_has_no_islands():
    assert pitfalls.islands(mf.fuse(real("wing-disc.tif")).height) < 0.3


def test_a_bare_patch_takes_the_height_around_it():
    picture = grain(0, 0.5) * (RADIUS > 22)
    result = mf.fuse(recorded([2000 + gaussian_filter(picture, abs(z - 2)) for z in range(20)]))
    assert np.abs(result.height - 2).max() < 3
    assert np.abs(result.decision - 2.0).max() <= 3
    assert result.confidence[RADIUS < 8].max() < 0.25


def test_crowded_spots_are_kept():
    scene = scenes.load("crowded-spots")
    image = mf.fuse(scene.stack).image
    contrast = specimens.spot_contrasts(image, scene)
    assert np.mean(contrast < 0.6) <= 0.025
    assert abs(np.median(contrast) - 1) < 0.05
    assert specimens.false_spots(image, scene) <= specimens.false_spots(scene.stack.max(0), scene)


@pytest.mark.parametrize("fuse", [mf.fuse, plain.fuse], ids=["kernels", "reference"])
def test_a_clipped_glint_leaves_no_glow(fuse):
    light = 1000 + grain(0, 0.75) + 30 * 4095 * (RADIUS <= 4)
    stack = recorded([gaussian_filter(light, 0.6 + 3 * abs(z - 4)) for z in range(9)], 4095)
    assert rms((fuse(stack).image - 1.0 * stack[4])[(RADIUS > 8) & (RADIUS < 40)]) < 20


@both
@pytest.mark.parametrize(("prefer", "way"), [("first", 1), ("last", -1)])
def test_prefer_gives_a_faint_bar_and_the_texture_beside_it(method, prefer, way):
    away = np.abs(np.arange(128) - 64) * np.ones((128, 1))
    bar, front, behind = 1.0 * (away < 6), 1800 + grain(1, 0.1), 2000 + grain(0, 1)
    blurs = [(0.5 + 1.2 * abs(z - 2), 0.5 + 1.2 * abs(z - 9)) for z in range(12)]
    stack = recorded(
        [
            gaussian_filter(front * bar, a)
            + gaussian_filter(1 - bar, a) * gaussian_filter(behind, b)
            for a, b in blurs
        ]
    )
    result = mf.fuse(stack[::way], method, prefer=prefer)
    assert rms((result.image - 1.0 * stack[2])[away < 6]) < 20
    assert rms((result.image - 1.0 * stack[9])[away > 14]) < 20
    assert (np.arange(12)[::way][result.decision[away < 6]] == 2).all()
    assert rms((mf.fuse(stack[::way], method).image - 1.0 * stack[2])[away < 6]) > 100


def test_unstained_finds_the_plane_of_least_contrast():
    stack = clear_cells()
    assert np.mean(np.abs(mf.fuse(stack, "unstained").height - 5) < 0.5) > 0.98
    assert np.mean(np.abs(mf.fuse(stack, "adaptive").height - 5) < 1) < 0.1
    defocused = mf.fuse(stack, "unstained", offset=3, combine="nearest").image
    assert np.mean(defocused == stack[8]) > 0.98


@pytest.mark.parametrize("planes", [4, 5])
def test_median_and_std(planes):
    stack = two_halves(planes=planes).astype(np.float32)
    assert_array_equal(mf.fuse(stack, "median").image, np.median(stack, 0))
    assert_allclose(mf.fuse(stack, "std").image, stack.std(0, ddof=1, dtype=float), rtol=1e-5)
    stack[1, 5:9] = np.nan
    assert_array_equal(mf.fuse(stack, "median").image, np.nanmedian(stack, 0))
    assert_allclose(mf.fuse(stack, "std").image, np.nanstd(stack, 0, float, ddof=1), rtol=1e-5)
