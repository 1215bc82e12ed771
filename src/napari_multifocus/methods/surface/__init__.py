"""Methods that follow one smooth sheet through the stack, and take only what lies on it.

1. `cues` turns each tile into evidence for a sheet, at 1/64 of its size.
2. `solver` chooses one sheet in the evidence of the whole volume, by `matching`, and `sheet` makes
   its heights finer than a plane.
3. `sampling` takes each tile's pixels from around those heights.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ..._model import Note
from ..._model.stack import MOST_PLANES
from .._base import Method, SheetOptions, option
from .._tile import Fused, Tile
from . import cues
from .sampling import sample
from .sheet import Sheet, find_sheet, in_pixels


@dataclass(frozen=True, eq=False)
class Band:
    """Where a tile takes its pixels, as its `Tile.learned`. Distances are in the tile's planes.

    `window` is the tile's place in the picture, and there is an offset for each of its channels.
    """

    sheet: Sheet
    window: tuple[slice, slice]
    offsets: Sequence[float]
    thickness: float


@dataclass(frozen=True, kw_only=True)
class Surface(Method):
    """Follow one textured sheet, whatever is brighter above or below it."""

    name = "surface"
    summary = "One sheet of a layered specimen, such as an epithelium, and nothing above or below."
    gives_height = checks_frames = True
    tile_edge = 1024

    layer: str = option(
        "strongest",
        "Which sheet to follow: the one with the most texture, or the first or the last along Z.",
        choices=("strongest", "first", "last"),
    )
    through: Sequence[Sequence[float]] = option(
        (),
        "Points z,y,x, in planes and pixels, that the sheet must pass through. In a movie they "
        "belong to the first time point, unless they are t,z,y,x.",
    )
    stiffness: float = option(
        1.0,
        "How firmly the sheet resists bending. Lower it for tight folds, and raise it if the "
        "height is bumpy.",
        minimum=0.05,
        maximum=20,
    )
    offset: float | Sequence[float] = option(
        0.0,
        "How many planes from the sheet pixels are taken, positive along Z. One number, or one for "
        "each channel with commas between them.",
        minimum=-MOST_PLANES,
        maximum=MOST_PLANES,
        per_channel=True,
    )
    thickness: float = option(
        0.0,
        "How many planes are used in all, centred there. At 0 it follows the sheet's own depth and "
        "the noise.",
        minimum=0,
        maximum=200,
        only_with=("combine", "weighted", "max", "mean"),
    )
    combine: str = option(
        "weighted",
        "How those planes are combined. weighted is the cleanest that keeps the brightness. "
        "nearest takes just one plane, so that every pixel is a measured one.",
        choices=("weighted", "max", "mean", "nearest"),
    )

    @property
    def keeps_pixels(self) -> bool:  # type: ignore[override]
        return self.combine in ("nearest", "max")

    @property
    def sheet(self) -> SheetOptions:
        thickness = 1 if self.combine == "nearest" else self.thickness
        return SheetOptions(self.layer, self.through, self.stiffness, self.offset, thickness)

    @property
    def grid(self) -> int:
        return cues.CELL

    def working_bytes(self, channels: int) -> float:
        return 2.0 + 0.3 * channels

    def needs_ranges(self, dtype: np.dtype) -> bool:
        return dtype.kind == "f" or dtype.itemsize > 2

    def evidence(self, tile: Tile) -> np.ndarray:
        """For the cells of the core of a tile whose halo is `cues.HALO`."""
        return cues.texture(tile)

    def planes_used(self, sheet: Sheet) -> float:
        """The thickness to take if the user gives none. Dim light is worth some blur."""
        if self.combine != "weighted":
            return max(round(2.5 * sheet.depth), 1)
        return round(sheet.depth * min(5.6 + 12 / max(sheet.strength, 1), 11), 1)

    def fuse_tile(self, tile: Tile) -> Fused:
        band, last = tile.learned or self._own_band(tile), tile.channels.shape[1] - 1
        height = in_pixels(band.sheet.height, band.window).clip(0, last)
        thickness = band.thickness or self.planes_used(band.sheet)
        # The samples of RGB are taken together, so that max makes no false colour.
        together = tile.samples if self.combine == "max" else len(tile.channels)
        groups = groupby(range(len(tile.channels)), lambda c: (c // together, band.offsets[c]))
        parts = []
        for (_, offset), numbers in groups:
            first, *others = numbers
            at = (height + offset).clip(0, last) if offset else height
            parts.append(
                sample(tile.channels[first : first + 1 + len(others)], at, thickness, self.combine)
            )
            if first <= tile.guides[0] <= first + len(others):
                decision = parts[-1][1]
        image = parts[0][0] if len(parts) == 1 else np.concatenate([part for part, _ in parts])
        return Fused(
            image, decision, height, in_pixels(band.sheet.confidence, band.window).clip(0, 1)
        )

    def _own_band(self, tile: Tile) -> Band:
        """For a caller who has no engine: the tile is taken for the whole stack."""
        whole = Tile(tile.channels, tile.guides, ranges=tile.ranges)
        points = np.array([point[-3:] for point in self.through]).reshape(-1, 3)
        sheet = find_sheet(self.evidence(whole), self.layer, self.stiffness, points, None)
        rows, columns = (slice(0, size) for size in tile.channels.shape[2:])
        offsets = np.resize(self.offset, len(tile.channels)).tolist()
        return Band(sheet, (rows, columns), offsets, self.thickness)


@dataclass(frozen=True, kw_only=True)
class Unstained(Surface):
    """Follow the plane in which clear cells are in focus, which is where they nearly vanish."""

    name = "unstained"
    summary = "Clear cells in brightfield. Finds their focus, where every other method misses it."

    def working_bytes(self, channels: int) -> float:
        return 8.0 + 0.3 * channels

    def evidence(self, tile: Tile) -> np.ndarray:
        return cues.reversal(tile)

    def sheet_warnings(self, sheet: Sheet, samples: Iterable[Tile]) -> list[Note]:
        """Cells need not fill the field, so it is enough that what there is reverses."""
        found = [cues.clearness(cues.guide_of(tile)) for tile in samples]
        message = (
            "The contrast does not reverse along Z, as it would in clear cells. So unstained takes "
            "the wrong planes, and erases fluorescence. If that is what this is, use adaptive."
        )
        busiest = max(found, key=lambda each: each[:, -1].sum())  # empty parts add only noise
        if max(cues.clear_share(found), cues.clear_share([busiest])) < cues.CLEAR / 2:
            return [Note("not-clear", message)]
        message = (
            "The focus of the clear cells was not found, so one plane was guessed for them all. "
            "Acquire planes further to both sides of it, or give points on it in through."
        )
        return [Note("guessed-sheet", message)] * (sheet.strength == 0 and not self.through)

    def planes_used(self, sheet: Sheet) -> float:
        """Few, since the contrast on either side of the focus would cancel."""
        return 1
