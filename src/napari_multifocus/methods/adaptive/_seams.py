"""Choosing planes so that the seams between them run where they cannot be seen.

A pixel gains the edge strength of the plane that it takes. A seam costs more the more the planes
differ there, and the more detail it would cut. The best trade is sought by min-sum belief
propagation, from coarse to fine. Each round reaches one cell further: 84 pixels in all, which is
within the halo.
"""

import numpy as np

from ..._transforms.bands import BOX, F, reduce
from . import parameters as p

_LEVELS, _ROUNDS = 3, 12

# Where a message comes from, and where it goes: down, up, right and left.
_BEFORE, _AFTER, _ALL = slice(None, -1), slice(1, None), slice(None)
_MOVES = (
    ((_ALL, _BEFORE, _ALL), (_ALL, _AFTER, _ALL)),
    ((_ALL, _AFTER, _ALL), (_ALL, _BEFORE, _ALL)),
    ((_ALL, _ALL, _BEFORE), (_ALL, _ALL, _AFTER)),
    ((_ALL, _ALL, _AFTER), (_ALL, _ALL, _BEFORE)),
)


def with_hidden_seams(guide: np.ndarray) -> np.ndarray:
    """The plane for each pixel of a float32 guide (Z, Y, X)."""
    strength = np.array([_edge_strength(plane) for plane in guide])
    # The detail is shared among the steps, so that finer steps through one depth cost no more.
    detail = sum(strength) / F(len(guide) * (len(guide) - 1))
    costs, steps = [-strength], [p.SEAM_COST * np.sqrt(np.abs(np.diff(guide, axis=0)) * detail)]
    for _ in range(1, _LEVELS):
        costs.append(4 * reduce(costs[-1], BOX))
        steps.append(2 * reduce(steps[-1], BOX))
    messages = np.zeros((len(_MOVES), *costs[-1].shape), F)
    while costs:
        belief, step = costs.pop(), steps.pop()
        if messages.shape[1:] != belief.shape:
            rows, columns = (np.arange(size) // 2 for size in belief.shape[1:])
            messages = messages.take(columns, 3).take(rows, 2)
        belief += messages.sum(0)
        for _ in range(_ROUNDS):
            for way, (source, target) in enumerate(_MOVES):
                message = belief[source] - messages[way ^ 1][source]
                _allow_seams(message, step[source] + step[target])
                belief[target] += message - messages[way][target]
                messages[way][target] = message
    return belief.argmin(0).astype(np.uint16)


def _edge_strength(plane: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    bends = [np.abs(ndimage.correlate1d(plane, [1, -2, 1], axis)) for axis in (0, 1)]
    slope = np.sqrt(np.square(ndimage.sobel(plane, 0)) + np.square(ndimage.sobel(plane, 1)))
    return p.SEAM_BEND * (bends[0] + bends[1]) + p.SEAM_SLOPE * slope


def _allow_seams(costs: np.ndarray, steps: np.ndarray) -> None:
    """Lower each plane's cost, in place, to that of any other plus the steps between them."""
    for z in range(len(steps)):
        np.minimum(costs[z + 1], costs[z] + steps[z], out=costs[z + 1])
    for z in reversed(range(len(steps))):
        np.minimum(costs[z], costs[z + 1] + steps[z], out=costs[z])
    costs -= costs[0].copy()
