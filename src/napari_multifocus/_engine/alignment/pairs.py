"""The motion between two planes, with its uncertainty.

A similarity transform is held as two complex numbers: a place ``p = x + iy``, counted from the
picture's centre, goes to ``turn * p + shift``.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._transforms.warp import warp
from ..frames.checks import block_means
from ..frames.light import beside_the_best
from .blocks import block_edge, block_sums, solve
from .thumbnails import Thumbnail

_MOST_STEPS = 12
_SETTLED = 2.5  # times the uncertainty: a step that small leaves less than it
_LEAST_SIGNIFICANCE = 8.0  # of the correlation, in standard errors of pure noise
_LEAST_CORRELATION = 0.05
_REVERSED = -0.25  # a correlation, which a band that is merely out of step seldom reaches
_MOST_TURN = 0.2
_LONE, _ALL_OVER = 0.15, 0.45  # as a thumbnail's `extents`
_FASTEST_BREATHING = 0.04
_BORNE_OUT = 0.3  # of a correlation, which must be left without its best parts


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
    """The cross-correlation's peak, or trough. The taper favours small shifts among look-alikes."""
    taper = np.sqrt(
        np.outer(*(np.hanning(size + 2)[1:-1] for size in fixed.shape)), dtype=np.float32
    )
    spectrum = np.fft.rfft2(moving * taper) * np.fft.rfft2(fixed * taper).conj()
    alike = np.fft.irfft2(spectrum, fixed.shape)
    peak = np.unravel_index(np.maximum(alike, -0.8 * alike).argmax(), fixed.shape)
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
    if not (block := block_edge(fixed.shape)):
        return None
    free = 4 if similarity else 2
    design = _design(fixed.shape, block, shape, factor)[:, :free]
    for number in range(_MOST_STEPS):
        sums, pixels = block_sums(fixed, moving, as_matrix(turn, shift, shape, factor), block)
        alike, unlike = sums[2, 2].sum(), sums[6, 6].sum()
        correlation = (alike - unlike) / (alike + unlike + 1e-30)
        if number == 0 and correlation < _REVERSED:  # clear cells, on either side of their focus
            moving = -moving
            continue
        fit = solve(sums, design) if pixels > fixed.size / 8 else None
        if fit is None:
            return None
        step, covariance = np.zeros(4), np.zeros((4, 4))
        step[:free], covariance[:free, :free] = fit.step * factor, fit.covariance * factor**2
        size = float(np.linalg.norm(step))
        step *= min(1, 1.5 * factor / max(size, 1e-12))  # a gradient holds for about a pixel
        shift += turn * complex(*step[:2])
        turn *= 1 + complex(*step[2:]) / radius(shape)
        if abs(turn - 1) > _MOST_TURN:
            return None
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
