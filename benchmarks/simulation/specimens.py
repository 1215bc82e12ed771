"""Simulated specimens that are not one textured sheet, and their scores.

`truth` is the noise-free picture of the layer of interest alone. `height` is that layer's position
in planes, NaN where it is absent. For spots it is set at each spot's centre only.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage
from skimage import data, segmentation

from benchmarks.simulation.microscope import (
    FULL,
    MARGIN,
    Camera,
    Optics,
    Scene,
    hills,
    image_surface,
    pupil,
    record,
    texture,
    transfer,
)

LATERAL_BLUR = 0.9  # px, of the confocal scenes


def junctions(cell: float, rng: np.random.Generator) -> np.ndarray:
    """The outlines of a sheet of cells about `cell` pixels across."""
    grid = np.mgrid[0:FULL:cell, 0:FULL:cell].reshape(2, -1)
    seeds = np.clip(grid + rng.normal(0, cell / 4, grid.shape), 0, FULL - 1).astype(int)
    empty = np.ones((FULL, FULL), bool)
    empty[tuple(seeds)] = False
    y, x = ndimage.distance_transform_edt(empty, return_distances=False, return_indices=True)
    return segmentation.find_boundaries(y * FULL + x).astype(float)


def discs(count: int, radius: float, rng: np.random.Generator) -> np.ndarray:
    empty = np.ones((FULL, FULL), bool)
    empty[tuple(rng.integers(0, FULL, (2, count)))] = False
    return (ndimage.distance_transform_edt(empty) <= radius).astype(float)


def sectioned(light: np.ndarray, height: np.ndarray, planes: int, depth: float) -> np.ndarray:
    """Confocal planes (Z, Y, X) of a layer of light, with a faint haze from out of focus."""
    away = (height - np.arange(planes)[:, None, None]) / depth
    core = ndimage.gaussian_filter(light * np.exp(-0.5 * away**2), (0, LATERAL_BLUR, LATERAL_BLUR))
    return core + 0.06 * ndimage.gaussian_filter(light / (1 + away**2 / 9), (0, 5, 5))


def layered(
    height: np.ndarray,
    planes: int,
    cell: float,
    camera: Camera,
    seed: int,
    *,
    upper_sheet: float = 0.0,
    shell: float = 0.0,
    granules: float = 0.0,
    gap: float = 7.0,
    present: np.ndarray | None = None,
) -> Scene:
    """An epithelium of brightness 0.5, with what lies `gap` planes above and below it.

    Above: a sheet of large cells, or a smooth glowing shell. Below: yolk granules.
    """
    rng = np.random.default_rng(seed)
    present = np.ones((FULL, FULL), bool) if present is None else present
    light = (0.5 * junctions(cell, rng) * (0.7 + 0.3 * (hills(4, 12, seed) - 1)) + 0.04) * present
    stack = sectioned(light, height, planes, 1.0)
    above = height - gap * (0.8 + 0.4 * (hills(4, 60, seed + 1) - 1))
    stack += sectioned(upper_sheet * junctions(4 * cell, rng) + shell, above, planes, 1.0)
    for step in range(3):
        stack += sectioned(granules * discs(40, 6, rng), height + gap + step, planes, 1.6)
    sharp = sectioned(light, np.zeros_like(height), 1, 1.0)
    known = np.where(present, height, np.nan)
    return record(stack[:, None] + 0.01, sharp + 0.01, known, camera, seed)


def dome(top: float, drop: float, centre: float = 0.5) -> np.ndarray:
    y, x = np.ogrid[:FULL, :FULL]
    return top + drop * ((y / FULL - centre) ** 2 + 0.6 * (x / FULL - 0.5) ** 2) / 0.26


def spots(count: int, planes: int, optics: Optics, camera: Camera, seed: int) -> Scene:
    """Single molecules at all depths in widefield, over a cell's smooth glow."""
    rng = np.random.default_rng(seed)
    depths = np.arange(3, planes - 3, 0.5)
    spectra = np.zeros((planes + 1, FULL, FULL // 2 + 1), np.complex64)
    height = np.full((FULL, FULL), np.nan)
    for depth in depths:
        points, places = np.zeros((FULL, FULL)), rng.integers(0, FULL, (2, count // len(depths)))
        points[tuple(places)], height[tuple(places)] = 6, depth
        spectrum = fft.rfft2(points)
        for z, away in enumerate([*(np.arange(planes) - depth), 0.0]):
            spectra[z] += spectrum * transfer(optics, float(away))
    images = fft.irfft2(spectra)[:, None] + 0.3 + 0.4 * (hills(4, 25, seed) - 1)
    return record(images[:-1], images[-1], height, camera, seed)


def transmitted(
    field: np.ndarray, optics: Optics, condenser: float
) -> Callable[[float], np.ndarray]:
    """The picture of a thin specimen that absorbs and delays light, by the planes from focus."""
    spectrum = fft.fft2(field).astype(np.complex64)
    f = fft.fftfreq(FULL) / (optics.cutoff / 2)
    turn = np.arange(19)
    lamps = condenser * np.sqrt((turn + 0.5) / len(turn)) * np.exp(2.39996j * turn)
    distances = [(f[:, None] + lamp.imag) ** 2 + (f[None, :] + lamp.real) ** 2 for lamp in lamps]
    passed = [(np.flatnonzero(rho2 <= 1), rho2[rho2 <= 1]) for rho2 in distances]

    def seen(away: float) -> np.ndarray:
        total = np.zeros((FULL, FULL))
        for inside, rho2 in passed:
            wave = np.zeros_like(spectrum)
            wave.flat[inside] = spectrum.flat[inside] * pupil(optics, away, rho2).astype(wave.dtype)
            total += np.abs(fft.ifft2(wave, overwrite_x=True)) ** 2
        return total / len(lamps)

    return seen


def on_glass(
    cells: np.ndarray, field: np.ndarray, planes: int, optics: Optics, camera: Camera, seed: int
) -> Scene:
    """Cells on a level slide, in focus in the middle plane."""
    seen, middle = transmitted(field, optics, 0.6), planes // 2
    stack = 0.7 * np.array([seen(z - middle) for z in range(planes)])
    return record(
        stack[:, None], stack[middle, None], np.where(cells > 0.5, middle, np.nan), camera, seed
    )


def smear(seed: int) -> Scene:
    """Red blood cells, which are stained and also refract."""
    rng = np.random.default_rng(seed)
    away = ndimage.distance_transform_edt(discs(170, 0, rng) == 0)
    cells = np.clip((15 - away) / 1.5, 0, 1)
    depth = cells * (1 - 0.6 * np.exp(-((away / 6) ** 2)))
    return on_glass(
        cells,
        np.exp((0.9j - 0.35) * depth),
        13,
        Optics(defocus=0.5),
        Camera(4000, 0.07, bits=8),
        seed,
    )


def culture(seed: int) -> Scene:
    """Thick, nearly clear cells with granules, in planes so far apart that most hold fringes."""
    rng = np.random.default_rng(seed)
    cells = ndimage.gaussian_filter(discs(16, 42, rng), 6)
    grain = cells * ndimage.gaussian_filter(rng.normal(size=(FULL, FULL)), 1.0)
    field = np.exp(4j * cells + (0.5j - 0.2) * grain)
    return on_glass(cells, field, 5, Optics(defocus=4), Camera(6000, 0.035, bits=8), seed)


def glints(seed: int) -> Scene:
    """A textured surface with reflections that are 30 times as bright as the camera can record."""
    height, rng = hills(12, 90, seed), np.random.default_rng(seed)
    light = 0.5 * texture(data.gravel()) + 30 * discs(6, 4, rng)
    camera = Camera(photons=3000, gain=1.33, offset=100, bits=12)
    scene = record(*image_surface(light, height, 12, Optics(defocus=0.5)), height, camera, seed)
    return replace(scene, truth=np.minimum(scene.truth, 4095))


def unstained(
    planes: int, optics: Optics, condenser: float, absorption: float, camera: Camera, seed: int
) -> Scene:
    """Clear cells in brightfield: nearly invisible in focus, and opposite in sign on either side.

    `condenser` is the illumination's aperture over the objective's. `truth` is the in-focus image.
    """
    rng = np.random.default_rng(seed)
    cells = ndimage.gaussian_filter(discs(70, 20, rng), 3)
    organelles = ndimage.gaussian_filter(rng.normal(size=(FULL, FULL)), 1.5)
    thickness = cells * (0.8 + 0.8 * organelles)
    seen = transmitted(np.exp((1j - absorption) * thickness), optics, condenser)
    height, reach = hills(planes - 4, 90, seed) + 2, planes - 2
    series = np.stack([seen(away) for away in np.arange(-reach, reach + 0.1, 0.5)])
    y, x = np.indices((FULL, FULL))
    places = ([2 * (z - height + reach), y, x] for z in range(planes))
    stack = np.stack([ndimage.map_coordinates(series, place, order=1) for place in places])
    known = np.where(cells > 0.5, height, np.nan)
    return record(0.5 * stack[:, None], 0.5 * series[None, 2 * reach], known, camera, seed)


def folds(planes: int, period: float) -> np.ndarray:
    y, x = np.ogrid[:FULL, :FULL]
    return planes / 2 + (planes / 2 - 11) * np.sin((x + 0.4 * y) * 2 * np.pi / period)


def tilted_section(camera: Camera, seed: int) -> Scene:
    """A stained section on a tilted slide, under a coverslip with dirt on it."""
    y, x = np.ogrid[:FULL, :FULL]
    height, tissue = 2 + 11 * (x + 0.5 * y) / (1.5 * FULL), hills(4, 40, seed) > 1.35
    absorbed = (1 - texture(data.immunohistochemistry())) * tissue * 0.9
    stack, sharp = image_surface(absorbed, height, 22, Optics())
    dirt = 0.8 * discs(60, 3, np.random.default_rng(seed))[None]
    stack = (1 - stack) * (1 - image_surface(dirt, height + 7, 22, Optics())[0])
    return record(stack, 1 - sharp, np.where(tissue, height, np.nan), camera, seed)


def coloured(scene: Scene, other: Scene) -> Scene:
    """Two stains on one sheet, as 8-bit RGB."""

    def mixed(one: np.ndarray, two: np.ndarray) -> np.ndarray:
        return np.stack([one, (one + 2.0 * two) / 3, two], -1) / 3

    stack = np.clip(np.rint(mixed(scene.stack, other.stack)), 0, 255).astype(np.uint8)
    return Scene(stack, mixed(scene.truth, other.truth), scene.height)


def side_by_side(seed: int) -> Scene:
    """Two like sheets. The wanted one is the brighter over two thirds of the field."""
    rng, height = np.random.default_rng(seed), hills(12, 80, seed) + 12
    share = np.clip((np.arange(FULL) - MARGIN - 340) / 120 + 0.5, 0, 1)
    light = junctions(16, rng) * (0.6 - 0.4 * share) + 0.04
    other = junctions(16, rng) * (0.2 + 0.4 * share) + 0.04
    stack = sectioned(light, height, 30, 1.0) + sectioned(other, height - 6, 30, 1.0)
    sharp = sectioned(light, np.zeros_like(height), 1, 1.0)
    return record(stack[:, None] + 0.01, sharp + 0.01, height, CONFOCAL, seed)


def finely_stepped(seed: int) -> Scene:
    """Planes four times as close as the optics need, in dim light."""
    rng, height = np.random.default_rng(seed), hills(50, 70, seed) + 35
    light = 0.5 * junctions(18, rng) + 0.04
    stack = sectioned(light, height, 100, 4.0)
    stack += sectioned(0.7 * junctions(70, rng), height - 26, 100, 4.0)
    sharp = sectioned(light, np.zeros_like(height), 1, 1.0)
    return record(stack[:, None] + 0.01, sharp + 0.01, height, Camera(30, 8, 100), seed)


CONFOCAL = Camera(photons=120, gain=4, offset=100)
BUSY = {"upper_sheet": 0.7, "granules": 1.0}

# The three on which the peers were measured, and then our own.
LAYERED: dict[str, Callable[[], Scene]] = {
    "two-sheets": lambda: layered(hills(16, 70, 11) + 10, 36, 16, CONFOCAL, 11, **BUSY),
    "embryo": lambda: layered(
        dome(8, 26), 44, 13, Camera(30, 8, 100), 12, shell=0.6, granules=0.8, gap=5
    ),
    "patch": lambda: layered(
        hills(14, 50, 13) + 8, 30, 20, CONFOCAL, 13, granules=1.2, present=hills(4, 70, 14) > 1.4
    ),
    "steep-dome": lambda: layered(dome(9, 55), 72, 14, CONFOCAL, 31, shell=0.5, granules=0.8),
    "folds": lambda: layered(folds(36, 230), 36, 15, CONFOCAL, 32, **BUSY),
    "holes": lambda: layered(
        hills(14, 70, 33) + 10, 34, 16, CONFOCAL, 33, present=hills(4, 30, 34) > 1.5, **BUSY
    ),
    "large-cells": lambda: layered(hills(14, 80, 35) + 6, 30, 70, CONFOCAL, 35, granules=1.0),
    "very-dim-sheet": lambda: layered(
        hills(16, 70, 36) + 10, 36, 16, Camera(12, 8, 100), 36, **BUSY
    ),
    "very-dim-embryo": lambda: layered(
        dome(8, 26), 44, 13, Camera(14, 8, 100), 12, shell=0.6, granules=0.8, gap=5
    ),
    "bright-shell": lambda: layered(
        hills(12, 70, 43) + 9, 30, 40, Camera(100, 6, 100), 43, shell=1.5, granules=0.8, gap=6
    ),
    "three-apart": lambda: layered(
        hills(14, 70, 37) + 6, 26, 16, CONFOCAL, 37, upper_sheet=0.7, gap=3
    ),
    "tilted-section": lambda: tilted_section(Camera(photons=4000, gain=0.058, bits=8), 38),
    "colour-sheets": lambda: coloured(
        *(layered(hills(14, 60, 39) + 9, 32, 18, CONFOCAL, seed, **BUSY) for seed in (39, 40))
    ),
    "uneven-sheets": lambda: side_by_side(41),
    "fine-steps": lambda: finely_stepped(42),
}
OTHERS: dict[str, Callable[[], Scene]] = {
    "smear": lambda: smear(51),
    "culture": lambda: culture(52),
    "glints": lambda: glints(53),
    "crowded-spots": lambda: spots(2500, 28, Optics(0.4, 0.25), Camera(300, 2, 100), 15),
    "dim-crowded-spots": lambda: spots(2500, 28, Optics(0.4, 0.25), Camera(130, 2, 100), 17),
    "unstained": lambda: unstained(15, Optics(), 0.4, 0.02, Camera(8000, 0.3, 100), 16),
}


def psnr_on_specimen(image: np.ndarray, scene: Scene) -> float:
    error = (np.asarray(image, float) - scene.truth)[np.isfinite(scene.height)]
    return float(10 * np.log10(np.ptp(scene.truth) ** 2 / np.mean(error**2)))


def within_a_plane(height: np.ndarray, scene: Scene) -> float:
    """In percent of the specimen."""
    return float(100 * np.mean(abs(height - scene.height)[np.isfinite(scene.height)] <= 1))


def spot_contrasts(image: np.ndarray, scene: Scene) -> np.ndarray:
    """How far each spot stands above its surroundings, as a share of how far it should."""
    found, true = (
        each - ndimage.median_filter(each, 15) for each in (image.astype(float), scene.truth)
    )
    return found[np.isfinite(scene.height)] / true[np.isfinite(scene.height)]


def false_spots(image: np.ndarray, scene: Scene) -> int:
    """Peaks of over 40% of a spot's usual contrast, more than 2 pixels from any spot."""
    found, true = (
        each - ndimage.median_filter(each, 15) for each in (image.astype(float), scene.truth)
    )
    peaks = (found == ndimage.maximum_filter(found, 3)) & (
        found > 0.4 * np.median(true[np.isfinite(scene.height)])
    )
    return int((peaks & (ndimage.distance_transform_edt(np.isnan(scene.height)) > 2)).sum())
