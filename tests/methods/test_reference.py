"""The default method's kernels against `reference`: step by step, and then end to end."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_multifocus as mf
import small_scenes
from benchmarks.simulation.scenes import psnr
from napari_multifocus._jit import buffers
from napari_multifocus._jit.rows import as_rows, picture_like
from napari_multifocus._jit.strips import in_strips
from napari_multifocus._transforms.colour import grey
from napari_multifocus.methods.adaptive import _kernels as kernels
from napari_multifocus.methods.adaptive import parameters as p
from napari_multifocus.methods.adaptive import reference as plain
from napari_multifocus.methods.adaptive._kernels import curves, fine_bands, halving, rings, weights


def coloured(stack):
    tints = [stack, stack[:, ::-1] // 2 + stack // 2, stack // 3]
    return (np.stack(tints, -1) * (255 / stack.max())).astype(np.uint8)


def deepened(stack, count):
    """With noise of its own in each plane, so that no two tie."""
    planes = stack[np.arange(count) * len(stack) // count] // 2
    return planes + np.random.default_rng(0).integers(0, 9, planes.shape, stack.dtype)


EVERYTHING = slice(0, None), slice(0, None)
STACKS = {
    "grey": lambda: small_scenes.scene("step")[0],
    "spikes and a dropped frame": lambda: small_scenes.scene("bad-camera")[0][:7, :70, :90],
    "two layers": lambda: coloured(small_scenes.scene("hairs")[0]),
    "dim floats": lambda: small_scenes.scene("very-dim")[0][:, :38].astype(np.float32),
    "colour": lambda: coloured(small_scenes.scene("bright")[0])[:, :90, :50],
    "several batches of planes": lambda: deepened(STACKS["colour"](), 43)[:, :40, :36],
}


def assert_close(found, expected, share=1.0):
    """As near as float32 allows, but for a `share` of the cells where a tie falls the other way."""
    assert found.shape == expected.shape
    near = np.isclose(found, expected, rtol=2e-3, atol=1e-4 * np.abs(expected).mean() + 1e-7)
    assert near.mean() >= share


def planes_first(kernel_array):
    return kernel_array.transpose(1, 0, 2).astype(float)


def cells_of(ring, case):
    rows, columns = case.cells
    return planes_first(ring[rows, :, columns])


def pixels_of(ring, case):
    """From a ring that keeps even and odd pixels apart."""
    rows, columns = case.cells
    sides = planes_first(ring[: 2 * rows.stop, :, columns])
    return np.stack([sides[::2], sides[1::2]], -1).reshape(case.pixels[:, 0].shape)


@pytest.fixture(scope="module", params=STACKS)
def case(request):
    return measured(STACKS[request.param]()[:, :62])


@pytest.fixture(scope="module", params=STACKS)
def low_case(request):
    """So low that the rings hold all of it."""
    return measured(STACKS[request.param]()[:, : 2 * rings.ROWS - 2])


def measured(stack):
    """What the kernels measure. Each step of the reference starts from the kernels' step before."""
    channels = stack[None] if stack.ndim == 3 else np.moveaxis(stack, -1, 0)
    rows, guides = as_rows(channels), tuple(range(len(channels)))
    cells = tuple(slice(0, size // 2) for size in channels.shape[2:])
    focus = kernels.measure_focus(rows, guides, 4, p.COUNT_NOISE, "contrast", cells)
    level_0 = curves.empty_curves(cells[0].stop, len(stack), cells[1].stop)
    blend = kernels.Blend(rows, guides, focus, level_0, 1, False, picture_like(rows), EVERYTHING)
    found = kernels.peaks(rows, guides, focus, level_0, blend.steps)
    levels = [plain.Curves(planes_first(c.focus), c.snr) for c in (level_0, *focus.coarse)]
    pixels = channels.astype(float)
    pyramid = plain.gaussian_pyramid(pixels, 4)
    energy = plain.detail_energy(pyramid)
    weights_0 = plain.plane_weights(levels[0], p.STEEPNESS[0], p.EVEN_BELOW)
    whole, detail, below = plain.blend_fine_bands(pixels, pyramid[1], weights_0)
    brightness = found.brightness
    height, near = kernels.vote(found, focus.noise[0], cells)
    return SimpleNamespace(**locals())


def test_the_pyramid(case):
    halves = np.empty(case.pyramid[0][:, 0].shape, np.float32)
    halving.halve(case.rows, 6, halves)
    assert_allclose(halves, case.pyramid[0][:, 6], rtol=1e-6)
    assert_allclose(case.focus.pyramid[0], case.pyramid[1], rtol=1e-5)


def test_detail_energy_without_fringes(case):
    levels = plain.without_fringes(case.energy, case.focus.noise, case.focus.wide)
    for found, expected in zip(case.focus.energy, levels, strict=True):
        assert_close(found, expected)


def test_surroundings(case):
    expected = plain.surroundings(plain.reduce(case.energy[0], 3), case.focus.noise[-1])
    for found, each in zip(case.focus.wide[:4], expected, strict=True):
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
    latest = kernels.latest_curves(case.focus)
    for found in (case.found, kernels.peaks(case.rows, case.guides, case.focus, latest, [])):
        assert_close(found.height, expected[0], 0.999)
        assert_close(found.evidence, expected[1], 0.999)
    brightness = plain.at(grey(case.pixels)[:, ::2, ::2], np.rint(case.found.height))
    assert_allclose(case.found.brightness, brightness, rtol=1e-6)


def test_vote(case):
    assert_close(case.height, plain.vote(*case.found, case.focus.noise[0]), 0.99)


def test_decide(case):
    found = kernels.decide(case.found, case.height, case.near, case.focus.coarse[1], case.cells)
    raw, evidence, _ = case.found
    assert_close(found, plain.decide(raw, case.height, evidence, case.levels[2]), 0.999)


def test_confidence(case):
    raw, evidence, _ = case.found
    expected = plain.confidence(raw, case.height, evidence, case.focus.noise[0], case.levels)
    assert_close(kernels.confidence(case.found, case.height, case.focus), expected)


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
    floats, images = as_rows(case.channels.astype(np.float32, order="C")), []
    for with_spots in (False, True):
        image = picture_like(floats)
        given = floats, case.guides, case.focus, case.level_0
        blend = kernels.Blend(*given, 1, with_spots, image, EVERYTHING)
        kernels.peaks(*given, blend.steps)
        images.append(image)
    expected = plain.with_spots(images[0], case.pixels, case.focus.noise[0])
    assert_allclose(images[1], expected, atol=0.1)
    assert (images[1] != images[0]).any()


def test_plane_weights(low_case):
    case = low_case
    assert_close(cells_of(case.blend.weights.planes, case), case.weights_0)


def test_blend_fine_bands(low_case):
    case = low_case
    height, width = case.pixels.shape[2:]
    fine = fine_bands.empty_fine(case.rows, width // 2)  # the blend's own has since lost a band
    given = (fine if each is case.blend.fine else each for each in case.blend.steps[2].arguments)
    in_strips([fine_bands.blend_fine_bands(*given)], height, height)
    assert_allclose(pixels_of(fine.beyond_mean, case), case.whole - case.pixels.mean(1), atol=0.01)
    assert_close(cells_of(case.blend.weights.low, case), case.below)
    assert_allclose(pixels_of(fine.detail, case), case.detail, atol=0.01)
    assert (planes_first(fine.least[:height, :, :width]) == case.pixels.min(1)).all()
    assert (planes_first(fine.greatest[:height, :, :width]) == case.pixels.max(1)).all()


def test_blend_coarse_bands(case):
    second = plain.second_layer(plain.reduce(case.energy[0], 3), case.focus.noise[-1], 4, None)
    expected = plain.blend_coarse_bands(case.pyramid, case.focus.energy, case.levels, *second)
    assert_allclose(weights.blend_coarse_bands(case.focus, case.guides), expected, rtol=1e-5)


def test_lost_contrast(low_case):
    case = low_case
    lost = plain.lost_contrast(
        plain.halve(case.detail) + case.below, case.weights_0, case.levels[0]
    )
    rest = plain.expand(case.blend.coarse, case.below)
    assert_allclose(cells_of(case.blend.addition, case), lost + rest, atol=0.01)


def test_grain(low_case):
    case = low_case
    finest = pixels_of(case.blend.fine.beyond_mean, case)
    found = finest * plain.expand(cells_of(case.blend.grain.share, case), finest)
    expected = plain.grain(case.whole - case.pixels.mean(1), case.weights_0, case.focus.noise[0])
    assert_allclose(found, expected, atol=0.01)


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
    found, expected = mf.fuse(stack, "adaptive", tile=32, **options), plain.fuse(stack, **options)
    assert (found.image.dtype, found.image.shape) == (expected.image.dtype, expected.image.shape)
    assert (found.image == expected.image).all() or psnr(expected.image, found.image) > 70
    for each in ("decision", "height", "confidence"):
        assert_close(getattr(found, each), getattr(expected, each), 0.98)


@pytest.mark.parametrize("cells", [rings.ROWS * 4 + more for more in (-1, 0, 1, 2)])
@pytest.mark.parametrize("samples", [3, 4])
def test_a_picture_that_goes_round_the_rings(cells, samples):
    stack = np.tile(STACKS["colour"](), (1, 2, 1, 2))[:, : 2 * cells - cells % 2, :35, :samples]
    found = mf.fuse(stack.copy()).image
    assert_allclose(found[..., :3], plain.fuse(stack[..., :3]).image, atol=1)


@pytest.mark.parametrize(("rows", "columns"), [(90, 50), (33, 17), (5, 32), (1, 1)])
@pytest.mark.parametrize("name", ["grey", "colour", "dim floats"])
def test_nothing_depends_on_what_was_in_memory(name, rows, columns, monkeypatch):
    """Raw loads reach beyond a row, and those lanes must never come into the result."""
    stack, results = STACKS[name]()[:, :rows, :columns], []
    for byte in (0, 255):  # which makes NaN
        filled = SimpleNamespace(
            **vars(np) | {"empty": lambda n, kind, b=byte: np.full(n, b, kind)}
        )
        monkeypatch.setattr(buffers, "np", filled)
        results.append(mf.fuse(stack, tile=48).arrays())
    np.testing.assert_equal(*results)


def test_the_reference_calls_no_kernel():
    called = []
    sys.setprofile(lambda frame, *_: called.append(frame.f_code.co_filename))
    try:
        plain.fuse(STACKS["colour"]()[:, :20, :20])
    finally:
        sys.setprofile(None)
    ours = {Path(file).name for file in called if Path(mf.__file__).parent in Path(file).parents}
    assert ours == {"reference.py", "filters.py", "occlusion.py", "parameters.py", "colour.py"}
