"""Where a plane is not to be chosen: behind what `prefer` wants, or in a glint's glow.

Most stacks need neither, so this is plain numpy for the kernels as well as for the reference.
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray as Array
from scipy import ndimage

from . import parameters as p
from .filters import at, expand, reduce, smooth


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
    way = 1 if prefer == "first" else -1
    return in_front(energy()[::way], noise)[::way] * (1 if clear is None else clear)


def in_front(energy: Array, noise: Array) -> Array:
    """1 up to the end of the first peak of the energy along Z, and 0 behind it."""
    evidence = smooth(energy, 2) / noise - 1
    so_far = np.maximum.accumulate(evidence)
    peaked = (so_far > p.FRONT_FROM) & (so_far > p.FRONT_SHARE * evidence.max(0))
    behind = np.logical_or.accumulate(peaked & (evidence < p.FRONT_VALLEY * so_far))
    # A smooth thing shows only its edges, and those are seen a little beyond it.
    closed = ndimage.minimum_filter(ndimage.maximum_filter(behind, (1, 9, 9)), (1, 11, 11))
    return 1 - closed.astype(np.float32)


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
    ground = ndimage.minimum_filter(least, 17)
    ceiling = ndimage.maximum_filter(top, 17)
    glint = level & (top == ceiling) & (least - ground > p.GLINT_CORE * (top - ground))
    if not glint.any():
        return None
    light, sharp = smooth(reduce(brightness, 2)), smooth(reduce(energy(), 3))
    own = np.where(sharp >= 0.1 * sharp.max(0), light, np.inf).argmin(0)
    y, x = np.indices(top.shape) // 4
    excess = np.maximum(brightness - at(brightness, own[y, x]), 0) / (
        p.GLOW * (ceiling - ground) + 1e-9
    )
    glowing = glint & (excess.max(0) > 10)
    near = ndimage.maximum_filter(glowing, 9)
    if not near.any():
        return None
    return expand(np.where(near, 1 / (1 + np.minimum(excess, 1e4) ** 4), 1), energy()).astype(
        np.float32
    )


def hidden(energy: Array, noise: Array, visible: Array) -> Array:
    """The energy, with no more than the noise's where it is hidden."""
    return np.maximum(energy * visible**4, np.minimum(energy, noise))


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
