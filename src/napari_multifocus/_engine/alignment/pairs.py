"""The motion between two planes, with its uncertainty.

A similarity transform is held as two complex numbers: a place ``p = x + iy``, counted from the
picture's centre, goes to ``turn * p + shift``.

Neighbouring planes differ in blur, which makes round things seem to shrink. So the picture is cut
into blocks, each of which may also change its blur and its contrast. They count by how well they
then match, and their disagreement gives the uncertainty.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from ..._jit.decorators import row_helper, row_kernel
from ..._jit.simd import LANES, Lanes, broadcast, constant, load, prefetch, scratch_lanes, store
from ..._transforms import bands
from ..._transforms.warp import covered, warp
from ..frames.checks import block_means
from ..frames.light import beside_the_best
from .thumbnails import Thumbnail

F = np.float32

# The terms at a pixel: the two planes' mean gradient in x and y, value and Laplacian, and then half
# the difference of the same four. These are the products of them that are needed.
_MEAN, _DIFFERENCE = 0, 4
_PRODUCTS = np.array([*combinations_with_replacement((0, 1, 2, 3, 6), 2), (4, 4), (4, 5), (5, 5)])
_COUNT = len(_PRODUCTS)
_places = constant(range(LANES))

_BLOCKS = ((32, 768), (16, 128), (8, 0))  # a block's edge, and from which size of band on
_RIM = 4  # pixels along the edge, where the filters have seen repeated pixels
_MOST_STEPS = 12
_SETTLED = 2.5  # times the uncertainty: a step that small leaves less than it
_LEAST_SIGNIFICANCE = 8.0  # of the correlation, in standard errors of pure noise
_LEAST_CORRELATION = 0.05
_MOST_TURN = 0.2
_LONE, _ALL_OVER = 0.15, 0.45  # as a thumbnail's `extents`
_FASTEST_BREATHING = 0.04
_BORNE_OUT = 0.3  # of a correlation, which must be left without its best parts
_SHARED_ERROR = 20.0  # neighbouring blocks err alike, so their scatter understates the variance


@dataclass(frozen=True, eq=False)
class Motion:
    """Where a place in one plane lies in another.

    Attributes
    ----------
    covariance : (4, 4)
        Of the real and imaginary parts of `shift` and of `turn` times the `radius`, in pixels.
    factor : int
        Of the band that it was measured in.
    """

    turn: complex
    shift: complex
    covariance: np.ndarray
    factor: int = 1


def radius(shape: tuple[int, int]) -> float:
    """From the centre to a corner."""
    return float(np.hypot(*shape) / 2)


def as_matrix(turn: complex, shift: complex, shape: tuple[int, int], factor: int = 1) -> np.ndarray:
    """The matrix on ``(y, x, 1)``, in the pixels of a copy reduced by `factor`."""
    centre = (complex(shape[1], shape[0]) - factor * (1 + 1j)) / (2 * factor)
    offset = shift / factor + (1 - turn) * centre
    return np.array(
        [[turn.real, turn.imag, offset.imag], [-turn.imag, turn.real, offset.real], [0, 0, 1]]
    )


def measure_motion(
    one: Thumbnail,
    other: Thumbnail,
    shape: tuple[int, int],
    similarity: bool,
    first: Motion | None = None,
    second: Motion | None = None,
) -> Motion | None:
    """None if there is nothing to lock on.

    The `first` and `second` steps, by way of a plane between the two, save the search.
    """
    found = _search(one, other, shape, similarity, first, second)
    if found and similarity and _may_be_blur(found, one, other):
        return _search(one, other, shape, False, None, None)
    return found


def _may_be_blur(motion: Motion, *both: Thumbnail) -> bool:
    """One round thing grows as it blurs, just as if it were magnified, and often far faster."""
    extent = min(each.extents[motion.factor] for each in both)
    return extent < (_ALL_OVER if abs(abs(motion.turn) - 1) > _FASTEST_BREATHING else _LONE)


def rests_on_one_spot(
    motion: Motion, one: Thumbnail, other: Thumbnail, shape: tuple[int, int]
) -> bool:
    """Whether the planes no longer match without the few parts that match best."""
    fixed, moving = (dict(each.details)[motion.factor] for each in (one, other))
    matrix, warped = as_matrix(motion.turn, motion.shift, shape, motion.factor), moving[None].copy()
    warp(moving[None], (0, 0), matrix, (slice(0, len(fixed)), slice(0, fixed.shape[1])), warped)
    sums = block_means(np.array([fixed * warped[0], fixed**2, warped[0] ** 2]), 8)
    whole, rest = (
        both / np.sqrt(first * second + 1e-30)
        for both, first, second in (sums.sum(1), sums[:, beside_the_best(sums[0])].sum(1))
    )
    return bool(rest < _BORNE_OUT * whole)


def _search(
    one: Thumbnail,
    other: Thumbnail,
    shape: tuple[int, int],
    similarity: bool,
    first: Motion | None,
    second: Motion | None,
) -> Motion | None:
    """From coarse to fine, keeping the band that is surest."""
    levels = [(f, a, b) for (f, a), (_, b) in zip(one.details, other.details, strict=True)][::-1]
    if first and second:
        factor, *pair = next(each for each in levels if each[0] <= max(first.factor, second.factor))
        start = first.turn * second.turn, second.turn * first.shift + second.shift
        found = _refine(pair[0], pair[1], *start, shape, factor, similarity)
        if found and found.covariance.trace() < 4 * (first.covariance + second.covariance).trace():
            return found
    best = None
    for factor, fixed, moving in levels:
        is_close = best and best.covariance.trace() < (factor / 2) ** 2
        if best and is_close and best.factor == 2 * factor > 4 * levels[-1][0]:
            continue  # the next band but one is within reach
        start = (best.turn, best.shift) if best else (1 + 0j, factor * _whole_shift(fixed, moving))
        found = _refine(fixed, moving, *start, shape, factor, similarity)
        if found and (not best or found.covariance.trace() < best.covariance.trace()):
            best = found
        elif best:
            break
    return best


def _whole_shift(fixed: np.ndarray, moving: np.ndarray) -> complex:
    """The peak of the cross-correlation. The taper favours small shifts among look-alikes."""
    taper = np.sqrt(np.outer(*(np.hanning(size + 2)[1:-1] for size in fixed.shape)), dtype=F)
    spectrum = np.fft.rfft2(moving * taper) * np.fft.rfft2(fixed * taper).conj()
    peak = np.unravel_index(np.fft.irfft2(spectrum, fixed.shape).argmax(), fixed.shape)
    y, x = ((at + size // 2) % size - size // 2 for at, size in zip(peak, fixed.shape, strict=True))
    return complex(x, y)


def _refine(
    fixed: np.ndarray,
    moving: np.ndarray,
    turn: complex,
    shift: complex,
    shape: tuple[int, int],
    factor: int,
    similarity: bool,
) -> Motion | None:
    """Gauss-Newton steps on one band, until what is left is smaller than the uncertainty."""
    if min(fixed.shape) < 2 * _RIM + 8:
        return None
    block = next(edge for edge, from_size in _BLOCKS if min(fixed.shape) >= from_size)
    free = 4 if similarity else 2
    design = _design(fixed.shape, block, shape, factor)[:, :free]
    for _ in range(_MOST_STEPS):
        sums, pixels = _block_sums(fixed, moving, as_matrix(turn, shift, shape, factor), block)
        solved = _solve(sums, design) if pixels > fixed.size / 8 else None
        if solved is None:
            return None
        step, covariance = np.zeros(4), np.zeros((4, 4))
        step[:free], covariance[:free, :free] = solved[0] * factor, solved[1] * factor**2
        size = float(np.linalg.norm(step))
        step *= min(1, 1.5 * factor / max(size, 1e-12))  # a gradient holds for about a pixel
        shift += turn * complex(*step[:2])
        turn *= 1 + complex(*step[2:]) / radius(shape)
        if abs(turn - 1) > _MOST_TURN:
            return None
        alike, unlike = sums[2, 2].sum(), sums[6, 6].sum()
        correlation = (alike - unlike) / (alike + unlike)
        # Blur that varies over the picture passes for a little motion, the more so in coarse bands.
        covariance += ((0.015 + 0.03 * (1 - correlation)) * factor**1.4) ** 2 * np.eye(4)
        if size**2 < _SETTLED**2 * covariance.trace():
            break
    else:
        return None
    # A band's pixels are not independent: it holds about one sample in five.
    locked = correlation > max(_LEAST_SIGNIFICANCE / np.sqrt(pixels / 5 + 50), _LEAST_CORRELATION)
    return Motion(turn, shift, covariance, factor) if locked else None


@lru_cache(16)
def _design(band: tuple[int, ...], block: int, shape: tuple[int, int], factor: int) -> np.ndarray:
    """(2, 4, blocks): how each block moves, in x and y, with each of the four parameters."""
    y, x = np.meshgrid(
        *(
            ((np.arange(0, size, block) + block / 2) * factor - whole / 2) / radius(shape)
            for size, whole in zip(band, shape, strict=True)
        ),
        indexing="ij",
    )
    one, zero = np.ones_like(x), np.zeros_like(x)
    return np.array([[one, zero, x, -y], [zero, one, y, x]]).reshape(2, 4, -1)


def _block_sums(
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
    # einsum, here and in `_solve`: a large `@` wakes BLAS's threads, which then spin on our cores.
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


def _solve(moments: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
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
    return step, few * scatter @ scatter.T + 1e-6 * np.eye(len(step))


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
