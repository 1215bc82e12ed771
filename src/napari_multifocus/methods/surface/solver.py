"""Choosing one sheet among all that the evidence shows, to the nearest plane.

Matching alone takes whatever is strongest in each part of the field, and so can change sheets on
the way. So its answer is cut into pieces, and a piece is dropped if it runs on over or under the
main one. Heights here are in planes as far apart as a sheet is thick.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from ..._transforms import bands
from ..._transforms.filling import filled
from .cells import at, grown, slopes_of, smoothed
from .matching import FULL, match, scores_of

_FIRST_STIFFNESS, _STIFFNESS = 0.3, 0.5  # the cost of a step of one plane, against a full score
_SURE, _LIKELY = 3.0, 1.4  # the evidence that supports one cell, and that of 3 x 3 cells
_BREAK = 1.6  # planes by which a step exceeds the slope around it, where the sheet breaks
_CLEARANCE = 2  # planes on each side of a sheet that are its own
_SHEET_CELLS = 16  # the length of a piece that is no granule
_SHEET_SHARE = 0.07  # of the field, that such pieces must cover to be a sheet
_MOST_SHEETS, _MOST_ROUNDS = 4, 6
_ALL_BUT, _WORTH_A_ROUND = 0.99, 0.01  # shares of the field, and of what is supported


@dataclass(frozen=True, eq=False)
class Path:
    """Each cell's plane, and the number of its piece: 0 where the evidence does not support it."""

    planes: np.ndarray
    pieces: np.ndarray

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.pieces[self.pieces > 0], minlength=1)

    def of(self, numbers: np.ndarray) -> np.ndarray:
        """The cells of these pieces."""
        return np.isin(np.arange(self.pieces.max() + 1), numbers[numbers > 0])[self.pieces]

    def slopes(self) -> np.ndarray:
        """Carried on into the gaps, where the sheet most likely goes on as it did."""
        known = bands.smooth((self.pieces > 0).astype(np.float32)) > 0.7
        return filled(slopes_of(self.planes), known)

    def in_large_pieces(self) -> np.ndarray:
        return self.of(np.flatnonzero(self.sizes >= 0.1 * self.sizes.max())) | self.in_long_pieces()

    def in_long_pieces(self) -> np.ndarray:
        from scipy import ndimage

        boxes = ndimage.find_objects(self.pieces)
        lengths = np.array([0] + [max(s.stop - s.start for s in box) for box in boxes])
        return (lengths >= min(_SHEET_CELLS, 0.6 * max(self.pieces.shape)))[self.pieces]


@dataclass(frozen=True, eq=False)
class Solver:
    """`points` is (N, 3): a plane, a row of cells and a column of cells."""

    evidence: np.ndarray
    stiffness: float
    points: np.ndarray

    def solve(self, layer: str, expected: np.ndarray | None) -> Path:
        """The sheet through the points; or else the one `expected`, or the one `layer` names."""
        if len(self.points):
            if expected is None or not self._hits(expected, _CLEARANCE).all():
                return self._through_points()
            return self._follow(self._near(expected) & self._cones()[0], slopes_of(expected))
        if expected is not None:
            return self._follow(self._near(expected), slopes_of(expected))
        path = self._one_sheet(np.ones(self.evidence.shape, bool))
        if layer == "strongest":
            return path
        return [
            path,
            *(further for further, _ in self._beyond(path, -1 if layer == "first" else 1)),
        ][-1]

    def _beyond(self, path: Path, way: int) -> Iterator[tuple[Path, np.ndarray]]:
        """The further sheets on one side along Z, each with the planes that were left for it."""
        for _ in range(_MOST_SHEETS):
            beyond = way * self._planes > (way * path.planes + _CLEARANCE - 0.5)[..., None]
            path = self._one_sheet(beyond, path.slopes())
            if path.in_long_pieces().mean() < _SHEET_SHARE:
                return
            yield path, beyond

    def _through_points(self) -> Path:
        """Each point holds its part of the field to the sheet that it lies on, as far as that goes.

        A point that lies on no sheet only bends the one around it.
        """
        from scipy import ndimage

        everywhere, (cones, owner) = np.ones(self.evidence.shape, bool), self._cones()
        strongest = self._one_sheet(everywhere)
        unmet, seeds = np.ones(len(self.points), bool), np.zeros(owner.shape, bool)
        sides = np.sign(self.points[:, 0] - strongest.planes[self._cells])
        further = (
            self._beyond(strongest, way) for way in (-1, 1) if (unmet & (sides == way)).any()
        )
        for path, left in chain([(strongest, everywhere)], chain.from_iterable(further)):
            if (sheet := path.in_long_pieces()).any():
                heights = filled(path.planes, sheet)
                near = ndimage.distance_transform_edt(~sheet) < _SHEET_CELLS
                met = (
                    unmet & near[self._cells] & self._hits(heights, 1.5 if path is strongest else 3)
                )
                held = cones & left & self._near(heights)
                cones = np.where((near & met[owner] & held.any(-1))[..., None], held, cones)
                seeds, unmet = seeds | (sheet & met[owner]), unmet & ~met
            if not unmet.any():
                break
        return self._one_sheet(cones, seeds=seeds)

    def _one_sheet(
        self, allowed: np.ndarray, slopes: np.ndarray | None = None, seeds: np.ndarray | None = None
    ) -> Path:
        """The sheet of the pieces at the `seeds`, or else of the largest."""
        path = self._follow(allowed, slopes)
        for _ in range(_MOST_SHEETS):
            seeded = seeds is not None and path.pieces[seeds].any()
            main = path.of(
                np.unique(path.pieces[seeds]) if seeded else np.array([path.sizes.argmax()])
            )
            if not main.any() or (path.in_large_pieces() & ~main).sum() < 0.02 * main.sum():
                break
            # With the main piece out of reach, what does the rest run on into?
            rival = self._follow(allowed & ~self._around(path, main), path.slopes())
            shared = (rival.pieces > 0) & (path.pieces > 0) & (abs(rival.planes - path.planes) <= 1)
            overlap = np.bincount(rival.pieces[main], minlength=len(rival.sizes))
            joined = np.bincount(rival.pieces[shared & ~main], minlength=len(rival.sizes))
            foreign = (joined > 0.02 * main.sum()) & (
                overlap > 0.1 * np.minimum(joined, main.sum())
            )
            if not foreign[1:].any():
                break
            allowed = allowed & ~self._around(rival, rival.of(np.flatnonzero(foreign)))
            path = self._follow(allowed, slopes)
        return path

    def _follow(self, allowed: np.ndarray, slopes: np.ndarray | None = None) -> Path:
        """Match again and again, with the slopes found so far, until no more sheet is gained."""
        level = np.zeros((2, *allowed.shape[:2]), np.float32)
        scores = scores_of(self.evidence, allowed)
        path = self._matched(scores, _FIRST_STIFFNESS, level if slopes is None else slopes)
        for _ in range(_MOST_ROUNDS if path.sizes.sum() < _ALL_BUT * path.pieces.size else 0):
            before, path = path, self._matched(scores, _STIFFNESS, path.slopes())
            if path.sizes.sum() < (1 + _WORTH_A_ROUND) * before.sizes.sum() + 1:
                break
        return path

    def _matched(self, scores: np.ndarray, stiffness: float, slopes: np.ndarray) -> Path:
        from scipy import ndimage

        planes = match(scores, stiffness * self.stiffness, slopes)
        below, own, above = (at(self.evidence, planes + step) for step in (-1, 0, 1))
        likely = bands.smooth(np.minimum(own, _SURE)) > _LIKELY
        supported = ((own > _SURE) | likely) & (at(scores, planes) > FULL)
        broken = np.maximum(below, above) > 3 * (own + _SURE)  # on a flank, and not on the ridge
        rough = planes - smoothed(planes, 2)
        broken[1:] |= abs(np.diff(rough, axis=0)) > _BREAK
        broken[:, 1:] |= abs(np.diff(rough, axis=1)) > _BREAK
        return Path(planes, ndimage.label(supported & ~grown(broken))[0])

    @property
    def _cells(self) -> tuple[np.ndarray, ...]:
        return tuple(np.rint(self.points[:, 1:]).astype(int).T)

    @property
    def _planes(self) -> np.ndarray:
        return np.arange(self.evidence.shape[2], dtype=np.int16)

    def _near(self, heights: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
        middle = np.where(where, np.rint(heights), -2 * _CLEARANCE).astype(np.int16)[..., None]
        return (self._planes >= middle - _CLEARANCE) & (self._planes <= middle + _CLEARANCE)

    def _around(self, path: Path, cells: np.ndarray) -> np.ndarray:
        """The planes of these pieces, and of their rims, which were cut off at the breaks."""
        return self._near(filled(path.planes, cells), grown(cells, 3))

    def _cones(self) -> tuple[np.ndarray, np.ndarray]:
        """The planes within reach of each cell's nearest point, and which point that is."""
        from scipy.spatial import KDTree

        cells = np.moveaxis(np.indices(self.evidence.shape[:2]), 0, -1)
        distance, nearest = KDTree(self.points[:, 1:]).query(cells)
        reach = 1 + 0.5 * distance + 0.1 * distance**2
        low, high = ((self.points[nearest, 0] + way * reach)[..., None] for way in (-1, 1))
        return (self._planes >= low) & (self._planes <= high), nearest

    def _hits(self, heights: np.ndarray, within: float) -> np.ndarray:
        return abs(heights[self._cells] - self.points[:, 0]) < within
