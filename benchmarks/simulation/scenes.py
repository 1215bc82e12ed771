"""The benchmark scenes. Their textures are photographs that ship inside scikit-image."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from skimage import color, data

from benchmarks.simulation import specimens
from benchmarks.simulation.drawn import drawn
from benchmarks.simulation.microscope import (
    Camera,
    Optics,
    Scene,
    as_jpeg,
    bristles,
    neurites,
    section,
    spots,
    surface,
    transfer,
)

DATA = Path(os.environ.get("MULTIFOCUS_DATA", Path(__file__).resolve().parents[3] / "shared/data"))
OUT = Path(__file__).parents[1] / "out"

COLOUR_8_BIT = Camera(photons=4000, gain=0.058, bits=8)
BRIGHT_12_BIT = Camera(photons=3000, gain=1.2, offset=100, bits=12)
DIM_16_BIT = Camera(photons=120, gain=2.2, offset=100)
SPARSE_16_BIT = Camera(photons=600, gain=2.2, offset=100)
VERY_DIM = Camera(photons=15, gain=2.2, offset=100)

# The six on which every peer has been measured.
SHARED: dict[str, Callable[[], Scene]] = {
    "histology": lambda: section(data.immunohistochemistry(), 14, 50, Optics(), COLOUR_8_BIT, 1),
    "coarse-steps": lambda: section(data.gravel(), 6, 60, Optics(defocus=0.8), BRIGHT_12_BIT, 2),
    "epithelium": lambda: surface(data.grass(), 24, 45, Optics(), BRIGHT_12_BIT, 3),
    "dim-epithelium": lambda: surface(data.gravel(), 30, 60, Optics(defocus=0.2), DIM_16_BIT, 4),
    "bristles": lambda: bristles(data.brick(), 20, Optics(), BRIGHT_12_BIT, 5),
    "neurites": lambda: neurites(24, Optics(), SPARSE_16_BIT, 6),
}

# Other pictures, optics and light, so that one set of defaults has to serve them all.
WIDER: dict[str, Callable[[], Scene]] = {
    "oversampled": lambda: section(data.coffee(), 16, 60, Optics(0.18, 0.25), COLOUR_8_BIT, 11),
    "oversampled-dim": lambda: surface(data.grass().T, 20, 70, Optics(0.2, 0.2), SPARSE_16_BIT, 12),
    "undersampled": lambda: surface(
        data.grass()[:, ::-1], 16, 50, Optics(0.9, 0.5), BRIGHT_12_BIT, 13
    ),
    "spherical": lambda: surface(data.gravel().T, 20, 55, Optics(spherical=0.8), BRIGHT_12_BIT, 14),
    "very-dim": lambda: surface(data.grass()[::-1], 24, 70, Optics(defocus=0.25), VERY_DIM, 15),
    "confocal": lambda: surface(
        data.camera(), 24, 60, Optics(defocus=0.2, confocal=True), DIM_16_BIT, 16
    ),
    "confocal-neurites": lambda: neurites(20, Optics(defocus=0.25, confocal=True), DIM_16_BIT, 17),
    "jpeg": lambda: as_jpeg(section(data.chelsea(), 12, 55, Optics(), COLOUR_8_BIT, 18), 75),
    "two-planes": lambda: section(data.grass(), 2, 60, Optics(defocus=0.9), BRIGHT_12_BIT, 19),
    "hundred-planes": lambda: surface(
        color.rgb2gray(1 - data.immunohistochemistry() / 255),
        100,
        70,
        Optics(defocus=0.08),
        SPARSE_16_BIT,
        20,
    ),
    "colour-bristles": lambda: bristles(data.astronaut(), 16, Optics(0.6, 0.4), COLOUR_8_BIT, 21),
    "spots": lambda: next(dim_spots()),
    "bright-spots": lambda: next(spots(20, Optics(), BRIGHT_12_BIT, 23)),
}
SCENES = SHARED | WIDER
# Coloured hairs over other floors, on which the second layer's constants were fitted.
HAIRS: dict[str, Callable[[], Scene]] = {
    "hairs-coffee": lambda: bristles(data.coffee(), 18, Optics(), COLOUR_8_BIT, 5),
    "hairs-section": lambda: bristles(
        data.immunohistochemistry(), 20, Optics(0.5, 0.3), COLOUR_8_BIT, 7
    ),
    "hairs-cat": lambda: bristles(data.chelsea(), 14, Optics(0.4, 0.45), COLOUR_8_BIT, 8),
    "hairs-rocket": lambda: bristles(data.rocket(), 16, Optics(0.6, 0.4), COLOUR_8_BIT, 9),
    "hairs-portrait": lambda: bristles(data.astronaut()[::-1], 20, Optics(), COLOUR_8_BIT, 10),
}


def dim_spots() -> Iterator[Scene]:
    return spots(20, Optics(), SPARSE_16_BIT, 22)


def load(name: str) -> Scene:
    """A scene, simulated the first time and then kept in the output folder."""
    file = OUT / "scenes" / f"{name}.npz"
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        unfinished = file.with_suffix(".part.npz")
        make = (SCENES | HAIRS | specimens.LAYERED | specimens.OTHERS).get(
            name, lambda: drawn(name)
        )
        np.savez(unfinished, **vars(make()))
        unfinished.replace(file)
        transfer.cache_clear()
    with np.load(file) as arrays:
        return Scene(**arrays)


def large_grey() -> np.ndarray:
    """24 x 2048 x 2048 uint16."""
    return np.tile(load("epithelium").stack, (1, 4, 4))


def large_rgb() -> np.ndarray:
    """14 x 2048 x 2048 RGB."""
    return np.tile(load("histology").stack, (1, 4, 4, 1))


def psnr(truth: np.ndarray, image: np.ndarray) -> float:
    """In dB, with the truth's maximum less its minimum as the peak."""
    error = np.mean(np.square(image.astype(np.float64) - truth))
    return float(10 * np.log10(float(np.ptp(truth)) ** 2 / error))
