"""The default method's kernels against `reference`: step by step, and then end to end."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_multifocus as mf
import small_scenes
from napari_multifocus._jit.rows import as_rows
from napari_multifocus._transforms.colour import grey
from napari_multifocus.methods.adaptive import _kernels as kernels
from napari_multifocus.methods.adaptive import parameters as p
from napari_multifocus.methods.adaptive import reference as plain
from napari_multifocus.methods.adaptive._kernels import curves, finish, scan, weights
from scenes import psnr


def coloured(stack):
    tints = [stack, stack[:, ::-1] // 2 + stack // 2, stack // 3]
    return (np.stack(tints, -1) * (255 / stack.max())).astype(np.uint8)


STACKS = {
    "grey": lambda: small_scenes.scene("step")[0],
    "spikes and a dropped frame": lambda: small_scenes.scene("bad-camera")[0][:7, :70, :90],
    "dim floats": lambda: small_scenes.scene("very-dim")[0][:, :38].astype(np.float32),
    "colour": lambda: coloured(small_scenes.scene("bright")[0])[:, :90, :50],
}


def assert_close(found, expected, share=1.0):
    """As near as float32 allows, but for a `share` of the cells where a tie falls the other way."""
    assert found.shape == expected.shape
    near = np.isclose(found, expected, rtol=2e-3, atol=1e-4 * np.abs(expected).mean() + 1e-7)
    assert near.mean() >= share


def planes_first(kernel_array):
    return kernel_array.transpose(1, 0, 2).astype(float)


@pytest.fixture(scope="module", params=STACKS)
def case(request):
    """What the kernels measure. Each step of the reference starts from the kernels' step before."""
    stack = STACKS[request.param]()
    channels = stack[None] if stack.ndim == 3 else np.moveaxis(stack, -1, 0)
    rows, guides = as_rows(channels), tuple(range(len(channels)))
    focus = kernels.measure_focus(rows, guides, 4, p.COUNT_NOISE, "contrast")
    cells = tuple(slice(0, size) for size in focus.noise[0].shape)
    level_0 = curves._empty_curves(cells[0].stop, len(stack), cells[1].stop)
    curves._fill_curves(focus, 0, 0, 0, level_0)
    levels = [plain.Curves(planes_first(c.focus), c.snr) for c in (level_0, *focus.coarse)]
    pixels = channels.astype(float)
    pyramid = plain.gaussian_pyramid(pixels, 4)
    energy = plain.detail_energy(pyramid)
    fine, found = kernels.blend_fine_bands(rows, focus, cells)
    weights_0 = plain.plane_weights(levels[0], p.STEEPNESS[0], p.EVEN_BELOW)
    brightness = grey(pixels)[0, ::2, ::2].astype(np.float32, order="C")
    height, near = kernels.vote(found, brightness, focus.noise[0])
    return SimpleNamespace(**locals())


def test_the_pyramid(case):
    halves = np.empty(case.pyramid[0][:, 0].shape, np.float32)
    scan.halve(case.rows, 6, halves)
    assert_allclose(halves, case.pyramid[0][:, 6], rtol=1e-6)
    assert_allclose(case.focus.pyramid[0], case.pyramid[1], rtol=1e-5)


def test_detail_energy_without_fringes(case):
    levels = plain.without_fringes(case.energy, case.focus.noise, case.focus.wide)
    for found, expected in zip(case.focus.energy, levels, strict=True):
        assert_close(found, expected)


def test_surroundings(case):
    expected = plain.surroundings(plain.reduce(case.energy[0], 3), case.focus.noise[-1])
    for found, each in zip(case.focus.wide, expected, strict=True):
        assert_close(found, each, 0.99)


def test_noise_energy(case):
    expected = plain.noise_energy(case.pixels, case.focus.energy, p.COUNT_NOISE)
    for found, noise in zip(case.focus.noise, expected, strict=True):
        assert_close(found, noise)


def test_focus_curves(case):
    expected = plain.focus_curves(case.focus.energy, case.focus.noise, case.focus.wide)
    for found, level in zip(case.levels, expected, strict=True):
        assert_close(found.focus, level.focus)
        assert_close(found.snr, level.snr)


def test_peaks(case):
    expected = plain.peaks(case.levels[0], case.focus.energy[0], case.focus.noise[0])
    for found in (case.found, kernels.peaks(case.focus, case.cells)):
        assert_close(found.height, expected[0], 0.999)
        assert_close(found.evidence, expected[1], 0.999)


def test_vote(case):
    assert_close(case.height, plain.vote(*case.found, case.brightness, case.focus.noise[0]), 0.99)


def test_decide(case):
    found = kernels.decide(case.found, case.height, case.near, case.focus.coarse[1], case.cells)
    raw, evidence = case.found
    assert_close(found, plain.decide(raw, case.height, evidence, case.levels[2]), 0.999)


def test_confidence(case):
    raw, evidence = case.found
    expected = plain.confidence(raw, case.height, evidence, case.focus.noise[0], case.levels)
    assert_close(kernels.confidence(case.found, case.height, case.focus, case.cells), expected)


def test_without_islands(case):
    scattered = np.random.default_rng(0).uniform(0, len(case.stack) - 1, case.height.shape)
    maps = scattered.astype(np.float32), np.rint(scattered).astype(np.uint16)
    trust = np.float32(0.5) * (case.brightness > np.median(case.brightness))
    expected = plain.without_islands(*maps, trust, case.focus.wide, 3)
    shapes = [each.shape for each in case.focus.noise]
    kernels.drop_islands(*maps, trust, case.focus.wide, shapes, case.cells)
    for found, each in zip(maps, expected, strict=True):
        assert_close(found, each, 0.999)


def test_with_spots(case):
    share = finish.spot_share(case.fine, case.focus.noise[0], case.guides)
    expected = plain.with_spots(0 * case.pixels[:, 0], case.pixels, case.focus.noise[0])
    assert_allclose(share * case.fine.greatest, expected, atol=0.1)


def test_plane_weights(case):
    found = planes_first(weights.plane_weights(case.level_0, p.STEEPNESS[0], p.EVEN_BELOW))
    assert_close(found, case.weights_0)


def test_blend_fine_bands(case):
    blend, detail, below = plain.blend_fine_bands(case.pixels, case.pyramid[1], case.weights_0)
    assert_close(case.fine.low, below)
    assert_allclose(case.fine.detail, detail, atol=0.01)
    assert_allclose(case.fine.sharpening, blend - case.pixels.mean(1), atol=0.01)
    assert (case.fine.least == case.pixels.min(1)).all()
    assert (case.fine.greatest == case.pixels.max(1)).all()


def test_blend_coarse_bands(case):
    expected = plain.blend_coarse_bands(case.pyramid, case.focus.energy, case.levels)
    assert_allclose(kernels.blend_coarse_bands(case.focus), expected, rtol=1e-5)


def test_lost_contrast(case):
    blend = plain.halve(case.fine.detail) + case.fine.low
    expected = plain.lost_contrast(blend, case.weights_0, case.levels[0])
    assert_allclose(finish.lost_contrast(case.fine), expected, atol=0.01)


def test_grain(case):
    fine, noise = case.fine._replace(sharpening=case.fine.sharpening.copy()), case.focus.noise[0]
    share = finish._grain_share(fine, noise * (p.GRAIN_MARGIN / p.NOISE_GAIN), case.guides)
    found = fine.sharpening * plain.expand(share, fine.sharpening)
    assert_allclose(found, plain.grain(case.fine.sharpening, case.weights_0, noise), atol=0.01)


@pytest.mark.parametrize(
    ("name", "rows", "columns", "options"),
    [
        *((name, None, None, {}) for name in STACKS),
        ("grey", 47, 101, {"levels": 6, "smoothing": 2}),
        ("colour", 33, 17, {"levels": 5, "smoothing": 0}),
        ("grey", None, None, {"prefer": "last"}),
        ("grey", 1, 40, {}),
        ("grey", 13, 2, {}),
    ],
)
def test_end_to_end(name, rows, columns, options):
    stack = STACKS[name]()[:, :rows, :columns]
    found, expected = mf.fuse(stack, tile=32, **options), plain.fuse(stack, **options)
    assert (found.image.dtype, found.image.shape) == (expected.image.dtype, expected.image.shape)
    assert (found.image == expected.image).all() or psnr(expected.image, found.image) > 70
    for each in ("decision", "height", "confidence"):
        assert_close(getattr(found, each), getattr(expected, each), 0.98)


def test_the_reference_calls_no_kernel():
    called = []
    sys.setprofile(lambda frame, *_: called.append(frame.f_code.co_filename))
    try:
        plain.fuse(STACKS["colour"]()[:, :20, :20])
    finally:
        sys.setprofile(None)
    ours = {Path(file).name for file in called if Path(mf.__file__).parent in Path(file).parents}
    assert ours == {"reference.py", "filters.py", "occlusion.py", "parameters.py", "colour.py"}
