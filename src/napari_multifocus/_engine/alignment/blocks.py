"""Two planes compared block by block, and the one motion that suits the blocks best.

Neighbouring planes differ in blur, which makes round things seem to shrink. So each block may also
change its blur and its contrast. The blocks count by how well they then match, and their
disagreement gives the uncertainty.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..._jit.decorators import row_helper, row_kernel
from ..._jit.simd import LANES, Lanes, broadcast, constant, load, prefetch, scratch_lanes, store
from ..._transforms import bands
from ..._transforms.warp import covered, warp

F = np.float32

# The terms at a pixel: the two planes' mean gradient in x and y, value and Laplacian, and then half
# the difference of the same four. These are the products of them that are needed.
_MEAN, _DIFFERENCE = 0, 4
_PRODUCTS = np.array([*combinations_with_replacement((0, 1, 2, 3, 6), 2), (4, 4), (4, 5), (5, 5)])
_COUNT = len(_PRODUCTS)
_places = constant(range(LANES))

_BLOCKS = ((32, 768), (16, 128), (8, 16))  # a block's edge, and from which size of band on
_RIM = 4  # pixels along the edge, where the filters have seen repeated pixels
_SHARED_ERROR = 20.0  # neighbouring blocks err alike, so their scatter understates the variance


class Fit(NamedTuple):
    """A least-squares `step`; and each block's curvature, pull that is `left` over, and `trust`."""

    step: np.ndarray
    covariance: np.ndarray
    curvature: np.ndarray
    left: np.ndarray
    trust: np.ndarray


def block_edge(band: tuple[int, ...]) -> int:
    """0 if the band is too small to measure in."""
    return next((edge for edge, from_size in _BLOCKS if min(band) >= from_size), 0)


def block_sums(
    fixed: np.ndarray, moving: np.ndarray, matrix: np.ndarray, block: int
) -> tuple[np.ndarray, int]:
    """(terms, terms, blocks) sums of products, and the number of pixels that both planes have."""
    height, width = fixed.shape
    window, warped = (slice(0, height), slice(0, width)), np.empty((1, height, width), F)
    warp(moving[None], (0, 0), matrix, window, warped)
    inset = matrix - [[0, 0, _RIM], [0, 0, _RIM], [0, 0, 0]]
    shared = covered(inset, window, (height - 2 * _RIM, width - 2 * _RIM)).clip(_RIM, width - _RIM)
    shared[:_RIM] = shared[-_RIM:] = 0
    columns = np.empty((_COUNT, -(-height // block), -(-width // block) * block), F)
    _add_blocks(fixed, warped[0], shared, block, columns)
    # einsum, here and in `solve`: a large `@` wakes BLAS's threads, which then spin on our cores.
    sums = np.einsum("pyxi->pyx", columns.reshape(*columns.shape[:2], -1, block))
    # Overlapping blocks: the two flanks of a blurred edge pull against each other, and must not
    # be weighed apart.
    sums = bands.smooth(sums, 0.25)
    moments = np.zeros((7, 7, sums[0].size))
    first, second = _PRODUCTS.T
    moments[first, second] = moments[second, first] = sums.reshape(len(sums), -1)
    return moments, int(np.diff(shared).sum())


def _without_blur(moments: np.ndarray) -> np.ndarray:
    """Of the gradients and the difference: what changes of contrast and blur do not explain."""
    kept = moments[np.ix_(*[[0, 1, 6, 3, 2]] * 2)]
    for _ in range(2):
        kept = kept[:-1, :-1] - kept[:-1, -1, None] * (kept[-1, :-1] / (kept[-1, -1] + 1e-6))
    return kept


def solve(moments: np.ndarray, design: np.ndarray) -> Fit | None:
    """The robust least-squares step, and its covariance from the scatter of the blocks."""
    rest = _without_blur(moments)
    gradients = rest[:2, :2] - moments[4:6, 4:6]  # the difference holds as much noise as the mean
    bent = np.einsum("klb,ljb->kjb", gradients, design)
    curvature = np.einsum("kib,kjb->ijb", design, bent)
    pull = np.einsum("kib,kb->ib", design, 2 * rest[:2, 2])
    texture, mismatch = np.maximum(gradients.trace(), 0), np.maximum(rest[2, 2], 0)
    if not texture.sum() > 0:
        return None
    # Dust on the sensor matches itself perfectly; the floor keeps it from outweighing the specimen.
    floor = 0.05 * (mismatch * texture).sum() / texture.sum() + 1e-6 * moments[2, 2].mean()
    trust = weights = 1 / (mismatch + floor)
    voice, strictness = texture * trust, trust / (texture + 0.1 * texture.mean())
    for _ in range(3):
        sizes, ways = np.linalg.eigh(np.einsum("b,ijb->ij", weights, curvature))
        if sizes[0] <= 1e-6 * sizes.sum():
            return None
        inverse = ways / sizes @ ways.T
        step = inverse @ np.einsum("ib,b->i", pull, weights)
        left = pull - np.einsum("ijb,j->ib", curvature, step)
        used = weights
        dissent = (left[0] ** 2 + left[1] ** 2) * strictness
        order = dissent.argsort()
        below = voice[order].cumsum()
        typical = dissent[order[below.searchsorted(below[-1] / 2)]]  # the weighted median
        weights = trust / (1 + dissent / (10 * typical + 1e-30))
    scatter = np.einsum("ij,jb->ib", inverse, left * used)
    share = used * texture / (used @ texture)
    # A fit to few blocks looks too good.
    few = _SHARED_ERROR / max(1 - len(step) * (share @ share), 0.05)
    return Fit(step, few * scatter @ scatter.T + 1e-6 * np.eye(len(step)), curvature, left, trust)


@row_kernel
def _add_blocks(
    one: np.ndarray, other: np.ndarray, shared: np.ndarray, block: int, columns: np.ndarray
) -> None:
    """Sum the `_PRODUCTS` of the terms down the columns of each row of blocks.

    `shared` holds each row's span. The largest blocks skip every other row, to save time.
    """
    terms, sums, step = scratch_lanes(8), scratch_lanes(_COUNT), 2 if block == _BLOCKS[0][0] else 1
    for row in range(columns.shape[1]):
        for x in range(0, columns.shape[2], LANES):
            for i in range(_COUNT):
                sums[i] = broadcast(0)
            for y in range(
                max(row * block + step - 1, 1), min((row + 1) * block, len(one) - 1), step
            ):
                share = 0.5 * (_places() >= shared[y, 0] - x) * (_places() < shared[y, 1] - x)
                a, b = _terms(one, y, x), _terms(other, y, x)
                for i in range(4):
                    terms[_MEAN + i] = share * (a[i] + b[i])
                    terms[_DIFFERENCE + i] = share * (a[i] - b[i])
                for i in range(_COUNT):
                    sums[i] += terms[_PRODUCTS[i, 0]] * terms[_PRODUCTS[i, 1]]
            for i in range(_COUNT):
                store(columns, i, row, x, sums[i])


@row_helper
def _terms(plane: np.ndarray, y: int, x: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    prefetch(plane, y, x + 3 * LANES)
    prefetch(plane, y + 1, x + 3 * LANES)
    left, value, right = load(plane, y, x - 1), load(plane, y, x), load(plane, y, x + 1)
    above, below = load(plane, y - 1, x), load(plane, y + 1, x)
    bend = (left + right) + (above + below) - 4 * value
    return 0.5 * (right - left), 0.5 * (below - above), value, bend
