"""Where a plane is not to be chosen: behind what `prefer` wants, or in a glint's glow.

Most stacks need neither, so the kernels and the reference share this.
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray as Array

from ..._jit.buffers import allocate
from ..._jit.decorators import row_kernel
from ..._transforms import bands
from ..._transforms.bands import F
from . import parameters as p
from .filters import at, reduce


def visibility(
    energy: Callable[[], Array], noise: Array, brightness: Array, top: Array, prefer: str
) -> Array | None:
    """(Z, Y, X) at level 0, from 0 to 1; None if nothing is hidden. `brightness` is at level 1.

    `top` is the greatest `brightness` along Z. `energy` gives level 0's, which is seldom needed,
    and which the kernels do not keep whole.
    """
    clear = clear_of_glow(brightness, top, energy)
    if prefer == "contrast":
        return clear
    way, planes = 1 if prefer == "first" else -1, np.arange(len(brightness), dtype=np.int16)
    (visible,) = allocate(energy().shape)
    np.less(planes[::way, None, None], in_front(energy(), noise, way), visible)
    return visible if clear is None else np.multiply(visible, clear, visible)


def in_front(energy: Array, noise: Array, way: int) -> Array:
    """How many planes there are, going this `way`, up to the end of the energy's first peak."""
    evidence = bands.smooth(bands.smooth(np.ascontiguousarray(energy, F)))
    count, rows = np.zeros(noise.shape, np.int16), np.empty((3, noise.shape[1]), F)
    _count_in_front(evidence, np.ascontiguousarray(noise, F), way, rows, count)
    # A smooth thing shows only its edges, and those are seen a little beyond it.
    return widest(np.maximum, widest(np.minimum, count, 9), 11)


@row_kernel
def _count_in_front(energy: Array, noise: Array, way: int, rows: Array, count: Array) -> None:
    least, so_far, seen = rows[0], rows[1], rows[2]
    for y in range(len(count)):
        floor, total = noise[y], count[y]
        for x in range(len(total)):
            least[x], so_far[x], seen[x] = 0, 0, 1
        for z in range(len(energy)):
            own = energy[z, y]
            for x in range(len(total)):
                least[x] = max(least[x], own[x] - floor[x])
        for x in range(len(total)):
            least[x] = max(p.FRONT_FROM * floor[x], p.FRONT_SHARE * least[x])
        for z in range(len(energy)):
            own = energy[z if way > 0 else len(energy) - 1 - z, y]
            for x in range(len(total)):
                excess = own[x] - floor[x]
                so_far[x] = max(so_far[x], excess)
                if (so_far[x] > least[x]) & (excess < F(p.FRONT_VALLEY) * so_far[x]):
                    seen[x] = 0
                total[x] += np.int16(seen[x])


def widest(extreme: np.ufunc, cells: Array, size: int) -> Array:
    """The `extreme` in a square of odd size, several times as fast as scipy's filters."""
    for _ in "YX":
        cells, reach = np.pad(cells, [(size // 2,) * 2, (0, 0)], "edge"), 1
        while reach < size:
            step = min(reach, size - reach)
            cells, reach = extreme(cells[step:], cells[:-step]), reach + step
        cells = cells.T.copy()
    return cells


def clipped(brightness: Array, top: Array) -> Array:
    """Where a plane's greatest value is level, and the same in another plane, as noise never is."""
    level = np.zeros(top.shape, bool)
    level[:, 1:] = top[:, 1:] == top[:, :-1]
    level[level] = (brightness[:, level] == top[level]).sum(0) > 1
    return level


def clear_of_glow(brightness: Array, top: Array, energy: Callable[[], Array]) -> Array | None:
    """A clipped glint has a sharp rim in every plane. Its own has lost the most light."""
    if not (level := clipped(brightness, top)).any():
        return None
    least = brightness.min(0)
    ground, ceiling = widest(np.minimum, least, 17), widest(np.maximum, top, 17)
    glint = level & (top == ceiling) & (least - ground > p.GLINT_CORE * (top - ground))
    if not glint.any():
        return None
    light, sharp = (_coarse(*each) for each in ((brightness, 2), (energy(), 3)))
    own = np.where(sharp >= 0.1 * sharp.max(0), light, np.inf).argmin(0)
    base = at(brightness, own.repeat(4, 0).repeat(4, 1)[: len(top), : top.shape[1]])
    scale = p.GLOW * (ceiling - ground) + 1e-9
    near = widest(np.maximum, glint & (top - base > 10 * scale), 9)
    if not near.any():
        return None
    clear = np.ones(brightness.shape, F)
    excess = ((brightness[:, near] - base[near]) / scale[near]).clip(0, 1e4)
    clear[:, near] = 1 / (1 + np.square(np.square(excess)))
    return bands.expand(clear, energy().shape)


def _coarse(planes: Array, halvings: int) -> Array:
    for _ in range(halvings):
        planes = bands.reduce(np.ascontiguousarray(planes, F))
    return bands.smooth(planes)


def hidden(energy: Array, noise: Array, visible: Array) -> Array:
    """The energy, with no more than the noise's where it is hidden."""
    (out,) = allocate(energy.shape)
    energy, noise, visible = (np.ascontiguousarray(each, F) for each in (energy, noise, visible))
    _hide(energy, noise, visible, out)
    return out


@row_kernel
def _hide(energy: Array, noise: Array, visible: Array, out: Array) -> None:
    for z in range(len(out)):
        for y in range(len(noise)):
            own, floor, shown, row = energy[z, y], noise[y], visible[z, y], out[z, y]
            for x in range(len(row)):
                square = shown[x] * shown[x]
                row[x] = max(own[x] * (square * square), min(own[x], floor[x]))


def hidden_from(energy: list[Array], noise: list[Array], visible: Array) -> list[Array]:
    """The same at every level."""
    out, fine = [hidden(energy[0], noise[0], visible)], energy[0]
    handed_down = out[0]
    for own, floor in zip(energy[1:], noise[1:], strict=True):
        fine, handed_down, visible = reduce(fine), reduce(handed_down), reduce(visible)
        out.append(handed_down + hidden(own - fine, floor, visible))
    return out


def uncovered(height: Array, decision: Array, raw: Array, visible: Array) -> tuple[Array, Array]:
    """The maps, with a cell's own peak where its neighbours have talked it into a hidden plane."""
    own = np.rint(raw)
    shown = at(visible, own) > 0.5
    height = np.where(shown & (at(visible, np.rint(height)) < 0.5), raw, height)
    return height, np.where(shown & (at(visible, decision) < 0.5), own, decision).astype(np.uint16)
