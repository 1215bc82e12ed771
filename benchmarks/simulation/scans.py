"""Simulated tile scans: overlapping z-stacks of one specimen, with known truth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import registration

import napari_multifocus as mf

from .microscope import Camera

PIXEL, STEP = 0.5, 2.0  # micrometres
BORDER = 24  # px of specimen outside the outer tiles


@dataclass(frozen=True)
class Stage:
    rows: int
    columns: int
    overlap: float = 0.1
    error: float = 6.0  # px, at most, between the reported and the actual position
    mirrored: tuple[bool, bool] = (False, False)  # whether Y and X run against the camera
    tile: tuple[int, int] = (320, 400)
    turn: float = 0.0  # degrees between the camera and the stage
    swapped: bool = False  # whether the stage calls Y what the camera calls X
    skipped: tuple[int, ...] = ()
    focus_map: float = 0.0  # planes, at most, between the heights at which tiles start

    @property
    def grid(self) -> np.ndarray:
        pitch = np.array(self.tile) * (1 - self.overlap)
        cells = np.indices((self.rows, self.columns)).reshape(2, -1).T
        return np.delete(cells, self.skipped, 0) * pitch

    @property
    def extent(self) -> tuple[int, int]:
        return tuple((self.grid.max(0) + self.tile + 2 * BORDER).astype(int))


@dataclass(frozen=True)
class Scan:
    tiles: np.ndarray  # (M, Z, Y, X)
    reported: np.ndarray  # (M, 2), in pixels
    actual: np.ndarray
    truth: np.ndarray
    starts: np.ndarray  # the height of each tile's first plane, in planes
    lamp: np.ndarray
    axes: str = "MZYX"

    def stack(self) -> mf.Stack:
        steps, units = {"Z": STEP, "Y": PIXEL, "X": PIXEL}, dict.fromkeys("ZYX", "µm")
        places = {"tile_offsets": self.reported, "tile_z_offsets": self.starts * STEP}
        return mf.Stack(self.tiles, self.axes, steps, units, **places)


def smooth(shape: tuple[int, int], width: float, rng: np.random.Generator) -> np.ndarray:
    """A random field from 0 to 1."""
    field = ndimage.gaussian_filter(rng.normal(size=shape), width)
    return (field - field.min()) / np.ptp(field)


def tissue(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Nuclei in a fibrous ground, from 0 to 1, with one corner bare."""
    nuclei = ndimage.distance_transform_edt(rng.random(shape) > 1.5e-3) <= 4
    fibres = np.abs(smooth(shape, 3, rng) - 0.5) < 0.03
    y, x = np.indices(shape) / np.array(shape)[:, None, None]
    present = np.hypot(y, x) + 0.1 * smooth(shape, 25, rng) > 0.62
    return (0.5 * nuclei + 0.25 * fibres + 0.25 * smooth(shape, 40, rng)) * present


def beads(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """A few bright cells on a faint ground: many overlaps hold nothing to register."""
    cells = ndimage.distance_transform_edt(rng.random(shape) > 1e-4) <= 6
    return cells * (0.3 + 0.7 * smooth(shape, 1.5, rng)) + 0.03


def scan(
    specimen: Callable[[tuple[int, int], np.random.Generator], np.ndarray],
    stage: Stage,
    camera: Camera,
    seed: int,
    *,
    transmitted: bool = False,
    falloff: float = 0.35,
    planes: int = 9,
    uneven: float = 0.0,
    dust: int = 0,
) -> Scan:
    """`falloff` is the share of light lost in a tile's darkest corner.

    `uneven` adds shading that is not round, and `dust` is how many specks lie on the camera.
    """
    rng = np.random.default_rng(seed)
    light = specimen(stage.extent, rng)
    light = 0.9 - 0.8 * light if transmitted else light
    height = 1 + (planes - 3) * smooth(stage.extent, 90, rng)
    blurs = np.stack([ndimage.gaussian_filter(light, np.hypot(0.9, d)) for d in range(2 * planes)])
    y, x = np.indices(stage.tile)
    centre = rng.uniform(0.4, 0.6, 2) * stage.tile
    away = np.hypot(y - centre[0], x - centre[1])
    lamp = (1 - falloff) ** ((away / away.max()) ** 2.4)
    lamp *= np.exp(uneven * np.sin(2.5 * y / y.max() + 1) * np.cos(3 * x / x.max() - 0.5))
    if dust:
        specks = np.zeros(stage.tile)
        specks.flat[np.random.default_rng(0).integers(specks.size, size=dust)] = 20
        lamp *= 1 - ndimage.gaussian_filter(specks, 3).clip(0, 0.6)
    across = (stage.grid - stage.grid.mean(0))[:, ::-1] * (1, -1) * np.radians(stage.turn)
    actual = stage.grid + across + BORDER + rng.uniform(-stage.error, stage.error, stage.grid.shape)
    actual = np.rint(actual).astype(int)
    tiles, starts = [], stage.focus_map * (np.arange(len(actual)) * 0.618 % 1 - 0.5)
    for (top, left), start in zip(actual, starts, strict=True):
        here = height[y + top, x + left] - start
        places = ([2 * np.abs(z - here), y + top, x + left] for z in range(planes))
        stack = np.stack([ndimage.map_coordinates(blurs, place, order=1) for place in places])
        tiles.append(camera.expose(stack * lamp, rng))
    reported = stage.grid * np.where(stage.mirrored, -1, 1) + 5000
    reported = reported[:, ::-1] if stage.swapped else reported
    truth = camera.counts(blurs[0] * lamp.mean()).astype(np.float32)
    return Scan(np.stack(tiles), reported, actual, truth, starts, lamp)


def psnr_of_mosaic(image: np.ndarray, truth: np.ndarray) -> float:
    """PSNR inside a rim that tiles may leave bare, after the best shift, gain and offset."""
    rim = 2 * BORDER
    size = np.minimum(image.shape, truth.shape)
    picture, part = (np.asarray(a, float)[: size[0], : size[1]] for a in (image, truth))
    inner = picture[rim:-rim, rim:-rim]
    shift = registration.phase_cross_correlation(part[rim:-rim, rim:-rim], inner)[0]
    wanted = np.roll(part, -shift.astype(int), (0, 1))[rim:-rim, rim:-rim]
    fitted = np.polyval(np.polyfit(inner.ravel(), wanted.ravel(), 1), inner)
    return float(10 * np.log10(np.ptp(truth) ** 2 / np.mean((fitted - wanted) ** 2)))


def in_several(made: Scan, letter: str) -> Scan:
    """With two more channels, colours or time points: a dimmer one, and one of noise alone."""
    noise = np.random.default_rng(0).poisson(100, made.tiles.shape).astype(np.uint16)
    tiles = np.stack([noise, made.tiles // 2, made.tiles], -1 if letter == "S" else 1)
    return replace(made, tiles=tiles, axes="MZYXS" if letter == "S" else f"M{letter}ZYX")


def write(made: Scan, folder: Path) -> Path:
    """A file for each tile, which gives the position that the stage reported."""
    folder.mkdir(parents=True)
    for number, tile in enumerate(made.stack().tiles()):
        mf.save(tile, folder / f"tile_{number:02}.ome.tif")
    return folder


def _bright(stage: Stage, seed: int, **more: Any) -> Scan:
    return scan(tissue, stage, Camera(3000, 1.2, 100), seed, transmitted=True, **more)


SCANS: dict[str, Callable[[], Scan]] = {
    "section": lambda: _bright(Stage(3, 4), 21),
    "fluorescent": lambda: scan(tissue, Stage(3, 3), Camera(400, 2.2, 400), 22, falloff=0.5),
    "mirrored": lambda: scan(tissue, Stage(2, 3, mirrored=(False, True)), Camera(900, 2, 100), 23),
    "sparse": lambda: scan(beads, Stage(4, 4, error=3), Camera(600, 2, 100), 24),
    "rgb": lambda: in_several(_bright(Stage(2, 3), 25), "S"),
    "channels": lambda: in_several(scan(tissue, Stage(2, 3), Camera(400, 2, 400), 26), "C"),
    "movie": lambda: in_several(_bright(Stage(2, 2), 27), "T"),
    "turned": lambda: _bright(Stage(4, 4, error=1, turn=1.5), 28),
    "swapped": lambda: _bright(Stage(3, 3, swapped=True, mirrored=(True, False)), 29),
    "dust": lambda: _bright(Stage(4, 4, error=2), 30, dust=60),
    "uneven": lambda: _bright(Stage(3, 4), 31, uneven=0.15),
    "even": lambda: _bright(Stage(3, 3), 32, falloff=0),
    "focus-map": lambda: _bright(Stage(3, 3, focus_map=2), 33),
    "row": lambda: _bright(Stage(1, 5, mirrored=(False, True)), 34),
    "holes": lambda: _bright(Stage(4, 4, skipped=(0, 3, 6, 12)), 35),
}
