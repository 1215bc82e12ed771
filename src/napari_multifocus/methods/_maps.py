"""From the finest focus curves to the decision, the height and the confidence.

Each curve's peak gives a raw height. Where the evidence is weak, that is replaced by the height
that most of its surroundings agree on, and evened out with theirs.
"""

from math import sqrt

import numpy as np

from .._jit.buffers import allocate
from .._jit.decorators import row_kernel
from .._jit.simd import LANES, broadcast, constant, load, rint, scratch_lanes, shuffle, store, where
from .._transforms import bands
from .._transforms.bands import F
from ._confidence import SAME_SURFACE, confidence
from ._focus import NOISE_GAIN, Curves, Focus

REACH = 16
"""How far the maps look around a cell, in cells of level 0."""

_SPACINGS = (5, 2, 1)
_SAME_BRIGHTNESS = 50.0  # noise variances
# The rest are in units of evidence, which is energy above the noise over the noise.
_SAY_FROM, _HOLD_FROM, _OWN_HEIGHT_FROM = F(1), F(8), F(15)
_WEAK_EVIDENCE, _GLARE = 4, 0.035


class Peaks:
    """The peaks of the curves in a window of level 0, gathered strip by strip."""

    def __init__(self, focus: Focus, rows: slice, columns: slice) -> None:
        self._focus, self._window = focus, (rows, columns)
        self.noise = focus.noise[0][rows, columns]
        self.height = np.empty(self.noise.shape, F)
        self.evidence = np.empty(self.noise.shape, F)

    def add(self, top: int, strip: Curves) -> None:
        first, left = (span.start for span in self._window)
        rows = slice(top - first, top - first + len(strip.snr))
        energy, noise = self._focus.energy[0], self._focus.noise[0]
        _peaks(
            strip,
            energy,
            noise,
            top,
            left,
            self.height[rows],
            self.evidence[rows],
            np.empty((3, self.noise.shape[1]), F),
        )

    def sharpest(self) -> np.ndarray:
        return np.rint(self.height).astype(np.uint16)

    def _decision(self, height: np.ndarray, evidence: np.ndarray) -> np.ndarray:
        """The plane to take pixels from: the raw one, refined by `height` where that agrees.

        Choosing by noise would pick the noisiest plane, and choosing by a brighter thing's glare
        would draw a ring around it. In both cases level 2, with its wider window, chooses instead.
        """
        top, left = (span.start for span in self._window)
        out = np.empty(height.shape, np.uint16)
        _decide(self._focus.coarse[1], top, left, self.height, self.evidence, height, evidence, out)
        return out

    def maps(self, brightness: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The decision, the height and the confidence, given the picture at the sharpest planes.

        A strong edge is seen well beyond the object that it belongs to. So in the poll a cell
        counts for less the stronger the edges around it, and for more the more it looks like the
        cell that asks. Where the poll overrules such an edge, the decision stays with it: in its
        plane the ground beside it is blurred, but free of its halo.
        """
        own = self.evidence
        near = bands.expand(bands.smooth(bands.reduce(own)), own.shape)
        say = np.square(own / (own + _SAY_FROM)) / (1 + near / 6) + F(1e-4)
        hold = 400 * np.square(np.square(own / (own + _HOLD_FROM + 4 * near)))
        unlike = F(NOISE_GAIN / _SAME_BRIGHTNESS) / self.noise
        height = _agree(self.height, say, hold, own / _OWN_HEIGHT_FROM, brightness, unlike)

        trust = confidence(self._focus, self._window, height, self.height, own)
        return self._decision(height, near), height, trust


def _agree(
    height: np.ndarray,
    say: np.ndarray,
    hold: np.ndarray,
    weight: np.ndarray,
    brightness: np.ndarray,
    unlike: np.ndarray,
) -> np.ndarray:
    """Let each cell poll eight others, at ever smaller spacings."""
    for spacing in _SPACINGS:
        before, (height, say) = (height, say), allocate(height.shape, height.shape)
        _poll(*before, brightness, spacing, hold, weight, unlike, height, say)
    return height


@row_kernel
def _peaks(
    strip: Curves,
    energy: np.ndarray,
    noise: np.ndarray,
    top: int,
    left: int,
    height: np.ndarray,
    evidence: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Each curve's peak, and how far level 0's own energy there stands above the noise."""
    rows, planes, width = strip.focus.shape
    for y in range(rows):
        for i in range(np.uintp(width)):  # unsigned indices need no check for being negative
            z = int(strip.sharpest[y, i])
            lines[0, i] = strip.focus[y, np.uintp(max(z - 1, 0)), i]
            lines[1, i] = strip.focus[y, np.uintp(min(z + 1, planes - 1)), i]
            lines[2, i] = energy[np.uintp(z), top + y, np.uintp(left) + i]
        for x in range(0, width, LANES):
            sharpest = load(strip.sharpest, y, x)
            below, above, found = load(lines, 0, x), load(lines, 1, x), load(lines, 2, x)
            # A parabola through fourth roots fits a bell as well as one through logarithms.
            a, b = sqrt(sqrt(below)), sqrt(sqrt(above))
            shift = min(max(0.5 * (b - a) / max(2 - a - b, 1e-4), -0.499), 0.499)
            inner = (sharpest > 0) * (sharpest < planes - 1)
            store(height, y, x, sharpest + inner * shift)
            store(evidence, y, x, max(found / load(noise, top + y, left + x) - 1, 0))


# Level 2's cells around each of level 0's, in lanes that start one early.
_PLACES = (np.arange(LANES) + 2.5) / 4
_left, _right, _nearest = (shuffle((_PLACES + shift).astype(int)) for shift in (0, 1, 0.5))
_towards_right = constant(_PLACES % 1)


@row_kernel
def _decide(
    wide: Curves,
    top: int,
    left: int,
    raw: np.ndarray,
    evidence: np.ndarray,
    height: np.ndarray,
    evidence_near: np.ndarray,
    out: np.ndarray,
) -> None:
    """Level 2's curves are interpolated, so that no blocks show."""
    rows, planes, _ = wide.focus.shape
    for y in range(len(out)):
        next_row, down = (top + y + 2) // 4, ((top + y + 2) % 4 + 0.5) / 4
        upper, lower = max(next_row - 1, 0), min(next_row, rows - 1)
        for x in range(0, out.shape[1], LANES):
            at = (left + x) // 4 - 1
            best = widely = broadcast(0)
            for z in range(planes):
                row = load(wide.focus, upper, z, at)
                row += down * (load(wide.focus, lower, z, at) - row)
                focus = _left(row) + _towards_right() * (_right(row) - _left(row))
                widely, best = where(focus > best, z, widely), max(best, focus)
            glare = _nearest(load(wide.snr, (top + y) // 4, at))
            clear = load(evidence, y, x) + 1 > glare * _GLARE
            strong = load(evidence_near, y, x) > _WEAK_EVIDENCE
            chosen, agreed = where(strong * clear, load(raw, y, x), widely), load(height, y, x)
            refined = (abs(agreed - chosen) < SAME_SURFACE) * clear
            store(out, y, x, rint(where(refined, agreed, chosen)))


@row_kernel
def _poll(
    height: np.ndarray,
    say: np.ndarray,
    brightness: np.ndarray,
    spacing: int,
    hold: np.ndarray,
    weight: np.ndarray,
    unlike: np.ndarray,
    new_height: np.ndarray,
    new_say: np.ndarray,
) -> None:
    """Of the nine heights around each cell, take the one that the others object to least.

    The cell itself gains `hold` times the say of all. The winner is then averaged with the opposite
    pairs that lie on its surface, which evens out noise and keeps slopes; `weight` is its lead in
    that mean.
    """
    heights, says, heard, objections = (
        scratch_lanes(9),
        scratch_lanes(9),
        scratch_lanes(9),
        scratch_lanes(9),
    )
    for y in range(len(height)):
        for x in range(0, height.shape[1], LANES):
            own_look, strictness, total = load(brightness, y, x), load(unlike, y, x), broadcast(0)
            for j in range(3):
                row = min(max(y + (j - 1) * spacing, 0), len(height) - 1)
                for i in range(3):
                    k, column = 3 * j + i, x + (i - 1) * spacing
                    heights[k], says[k] = load(height, row, column), load(say, row, column)
                    contrast = load(brightness, row, column) - own_look
                    heard[k] = says[k] / (1 + contrast * contrast * strictness)
                    total += heard[k]
            heard[4] += load(hold, y, x) * total

            least, winner, winning_say = broadcast(1e30), broadcast(0), broadcast(0)
            for i in range(9):
                objections[i] = broadcast(0)
            for i in range(9):
                objection = objections[i]
                for k in range(i + 1, 9):
                    apart = min(abs(heights[k] - heights[i]), 2 * SAME_SURFACE)
                    objection += heard[k] * apart
                    objections[k] += heard[i] * apart
                winner = where(objection < least, heights[i], winner)
                winning_say = where(objection < least, says[i], winning_say)
                least = min(least, objection)

            count = 1 + (abs(heights[4] - winner) <= SAME_SURFACE) * load(weight, y, x)
            total = broadcast(0)
            for i in range(4):
                a, b = heights[i] - winner, heights[8 - i] - winner
                both = max(abs(a), abs(b)) <= SAME_SURFACE
                total += both * (a + b)
                count += both + both
            store(new_height, y, x, winner + total / count)
            store(new_say, y, x, winning_say)
