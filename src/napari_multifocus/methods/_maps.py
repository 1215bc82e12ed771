"""From the finest focus curves to the decision, the height and the confidence.

Each curve's peak gives a raw height. Where the evidence is weak, that is replaced by the height
that most of its surroundings agree on, and evened out with theirs.
"""

import numpy as np

from .._transforms import bands
from .._transforms.bands import F
from .._transforms.compiled import row_kernel
from .._transforms.instructions import lesser
from ._confidence import SAME_SURFACE, confidence
from ._focus import NOISE_GAIN, Curves, Focus

REACH = 16
"""How far the maps look around a cell, in cells of level 0."""

_SPACINGS = (5, 2, 1)
_SAME_BRIGHTNESS = 50.0  # noise variances
# The rest are in units of evidence, which is energy above the noise over the noise.
_SAY_FROM, _HOLD_FROM, _OWN_HEIGHT_FROM = F(1), F(8), F(15)
_WEAK_EVIDENCE, _GLARE = F(4), F(0.035)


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
        lines = np.empty((2, self.noise.shape[1]), F)
        _peaks(strip, energy, noise, top, left, self.height[rows], self.evidence[rows], lines)

    def sharpest(self) -> np.ndarray:
        return np.rint(self.height).astype(np.uint16)

    def _decision(self, height: np.ndarray, evidence: np.ndarray) -> np.ndarray:
        """The plane to take pixels from: the raw one, refined by `height` where that agrees.

        Choosing by noise would pick the noisiest plane, and choosing by a brighter thing's glare
        would draw a ring around it. In both cases level 2, with its wider window, chooses instead.
        """
        widely, glare = np.empty((2, *height.shape), F)
        top, left = (span.start for span in self._window)
        _widely(self._focus.coarse[1], top, left, widely, glare)
        clear = self.evidence + 1 > glare * _GLARE
        chosen = np.where((evidence > _WEAK_EVIDENCE) & clear, self.height, widely)
        refined = (np.abs(height - chosen) < SAME_SURFACE) & clear
        return np.rint(np.where(refined, height, chosen)).astype(np.uint16)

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
    margin = max(_SPACINGS)
    around = np.empty((3, height.shape[0] + 2 * margin, height.shape[1] + 2 * margin), F)
    _pad(brightness, margin, around[2])
    height, lines = height.copy(), np.empty((22, height.shape[1]), F)
    for spacing in _SPACINGS:
        _pad(height, margin, around[0])
        _pad(say, margin, around[1])
        _poll(around, spacing, hold, weight, unlike, height, say, lines)
    return height


def _pad(plain: np.ndarray, margin: int, out: np.ndarray) -> None:
    inside = slice(margin, -margin)
    out[inside, inside] = plain
    out[inside, :margin], out[inside, -margin:] = plain[:, :1], plain[:, -1:]
    out[:margin], out[-margin:] = out[margin], out[-margin - 1]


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
    below, above = lines[0], lines[1]
    for j in range(rows):
        sharpest, floor, row, found = (
            strip.sharpest[j],
            noise[top + j, left:],
            height[j],
            evidence[j],
        )
        for x in range(width):
            z = sharpest[x]
            inner = 1 if 0 < z < planes - 1 else 0
            below[x], above[x] = strip.focus[j, z - inner, x], strip.focus[j, z + inner, x]
            found[x] = energy[z, top + j, left + x]
        for x in range(width):
            # A parabola through fourth roots fits a bell as well as one through logarithms, and
            # roots vectorise.
            a, b = np.sqrt(np.sqrt(below[x])), np.sqrt(np.sqrt(above[x]))
            shift = F(0.5) * (b - a) / max(F(2) - a - b, F(1e-4))
            row[x] = F(sharpest[x]) + min(max(shift, F(-0.499)), F(0.499))
            found[x] = max(found[x] / floor[x] - F(1), F(0))


@row_kernel
def _widely(wide: Curves, top: int, left: int, sharpest: np.ndarray, snr: np.ndarray) -> None:
    """Level 2's sharpest plane and signal-to-noise ratio at level 0's cells.

    Where the four cells around disagree, their curves are interpolated, so that no blocks show.
    """
    last_row, last_column = wide.snr.shape[0] - 1, wide.snr.shape[1] - 1
    for j in range(len(snr)):
        at, down = (top + j + 2) // 4, F((top + j + 2) % 4) * F(0.25) + F(0.125)
        y0, y1 = np.uintp(max(at - 1, 0)), np.uintp(min(at, last_row))
        for i in range(snr.shape[1]):
            at, right = (left + i + 2) // 4, F((left + i + 2) % 4) * F(0.25) + F(0.125)
            x0, x1 = np.uintp(max(at - 1, 0)), np.uintp(min(at, last_column))
            snr[j, i] = wide.snr[y1 if down > 0.5 else y0, x1 if right > 0.5 else x0]
            a, b, c, d = (
                wide.sharpest[y0, x0],
                wide.sharpest[y0, x1],
                wide.sharpest[y1, x0],
                wide.sharpest[y1, x1],
            )
            sharpest[j, i], best = a, F(0)
            if a == b == c == d:
                continue
            for z in (a, b, c, d):
                upper, lower = wide.focus[y0, z], wide.focus[y1, z]
                above = upper[x0] + right * (upper[x1] - upper[x0])
                focus = above + down * (lower[x0] + right * (lower[x1] - lower[x0]) - above)
                if focus > best:
                    sharpest[j, i], best = z, focus


@row_kernel
def _poll(
    around: np.ndarray,
    spacing: int,
    hold: np.ndarray,
    weight: np.ndarray,
    unlike: np.ndarray,
    height: np.ndarray,
    say: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Of the nine heights around each cell, take the one that the others object to least.

    `around` holds the heights, their say and the brightness, padded. The cell itself
    gains `hold` times the say of all. The winner is then averaged with the opposite pairs that
    lie on its surface, which evens out noise and keeps slopes; `weight` is its lead in that mean.
    """
    width = height.shape[1]
    margin = (around.shape[2] - width) // 2
    heights, says = lines[:9], lines[9:18]
    total, cost, least, count = lines[18], lines[19], lines[20], lines[21]
    for y in range(len(height)):
        own_look, strictness = around[2, y + margin, margin:], unlike[y]
        winner, winning_say, own_hold, own_weight = height[y], say[y], hold[y], weight[y]
        for x in range(width):
            total[x], least[x], winner[x], winning_say[x] = F(0), F(1e30), F(0), F(0)
        for i in range(9):
            top, left = y + margin + (i // 3 - 1) * spacing, margin + (i % 3 - 1) * spacing
            its_height, its_say, look = (
                around[0, top, left:],
                around[1, top, left:],
                around[2, top, left:],
            )
            copied, heard = heights[i], says[i]
            for x in range(width):
                contrast = look[x] - own_look[x]
                copied[x] = its_height[x]
                heard[x] = its_say[x] / (F(1) + contrast * contrast * strictness[x])
                total[x] += heard[x]
        own_height, own_say = heights[4], says[4]
        for x in range(width):
            own_say[x] += own_hold[x] * total[x]

        for i in range(9):
            top, left = y + margin + (i // 3 - 1) * spacing, margin + (i % 3 - 1) * spacing
            candidate, its_say = heights[i], around[1, top, left:]
            for x in range(width):
                objection = F(0)
                for k in range(9):
                    objection += says[k, x] * min(
                        abs(heights[k, x] - candidate[x]), F(2) * SAME_SURFACE
                    )
                cost[x] = objection
            for x in range(width):
                better = F(cost[x] < least[x])  # as a factor, since a branch would not vectorise
                winner[x] += better * (candidate[x] - winner[x])
                winning_say[x] += better * (its_say[x] - winning_say[x])
                least[x] = lesser(least[x], cost[x])

        for x in range(width):
            stays = F(abs(own_height[x] - winner[x]) <= SAME_SURFACE)
            count[x], total[x] = F(1) + stays * own_weight[x], F(0)
        for i in range(4):
            one, opposite = heights[i], heights[8 - i]
            for x in range(width):
                a, b = one[x] - winner[x], opposite[x] - winner[x]
                both = F(max(abs(a), abs(b)) <= SAME_SURFACE)
                total[x] += both * (a + b)
                count[x] += both + both
        for x in range(width):
            winner[x] += total[x] / count[x]
