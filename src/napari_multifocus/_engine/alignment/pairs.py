"""The motion between two planes, with its uncertainty.

A similarity transform is held as two complex numbers: a place ``p = x + iy``, counted from the
picture's centre, goes to ``turn * p + shift``.

Blur is symmetric, so a difference in blur leaves a residue that does not correlate with the
gradient, and does not pull the estimate. It does add scatter, and so the picture is cut into blocks
that count by how well they match. Their disagreement gives the uncertainty.
"""

from dataclasses import dataclass

import numpy as np

from ..._transforms.compiled import row_kernel
from ..._transforms.warp import uncovered, warp
from .thumbnails import Thumbnail

F = np.float32

_BLOCK = 16
_RIM = 4  # pixels along the edge, where the filters have seen repeated pixels
_MOST_STEPS = 12
_LEAST_SIGNIFICANCE = 8.0  # of the correlation, in standard errors of pure noise
_LEAST_CORRELATION = 0.05
_MOST_TURN = 0.2


@dataclass(frozen=True, eq=False)
class Motion:
    """Where a place in one plane lies in another.

    Attributes
    ----------
    covariance : (4, 4)
        Of the real and imaginary parts of `shift` and of `turn` times the `radius`, in pixels.
    """

    turn: complex
    shift: complex
    covariance: np.ndarray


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
    one: Thumbnail, other: Thumbnail, shape: tuple[int, int], similarity: bool
) -> Motion | None:
    """From coarse to fine, keeping the band that is surest. None if there is nothing to lock on."""
    best = None
    for (factor, fixed), (_, moving) in zip(one.details[::-1], other.details[::-1], strict=True):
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
    """Gauss-Newton steps on one band, until they are smaller than the uncertainty."""
    if min(fixed.shape) < 2 * _RIM + 8:
        return None
    block = _BLOCK if min(fixed.shape) >= 8 * _BLOCK else _BLOCK // 2
    free = 4 if similarity else 2
    design = _design(fixed.shape, block, shape, factor)[..., :free]
    for _ in range(_MOST_STEPS):
        sums, pixels = _block_sums(fixed, moving, as_matrix(turn, shift, shape, factor), block)
        solved = _solve(sums, design) if pixels > fixed.size / 8 else None
        if solved is None:
            return None
        step, covariance = np.zeros(4), np.zeros((4, 4))
        step[:free], covariance[:free, :free] = solved[0] * factor, solved[1] * factor**2
        size = np.linalg.norm(step)
        step *= min(1, 1.5 * factor / max(size, 1e-12))  # a gradient holds for about a pixel
        shift += turn * complex(*step[:2])
        turn *= 1 + complex(*step[2:]) / radius(shape)
        if abs(turn - 1) > _MOST_TURN:
            return None
        if size < max(np.sqrt(covariance.trace()), 0.01 * factor):
            break
    else:
        return None
    _, _, _, _, _, squares, products = sums.sum(0)
    correlation = 2 * products / squares
    # A band's pixels are not independent: it holds about one sample in five.
    locked = correlation > max(_LEAST_SIGNIFICANCE / np.sqrt(pixels / 5 + 50), _LEAST_CORRELATION)
    return Motion(turn, shift, covariance) if locked else None


def _design(band: tuple[int, ...], block: int, shape: tuple[int, int], factor: int) -> np.ndarray:
    """(blocks, 2, 4): how each block moves, in x and y, with each of the four parameters."""
    y, x = np.meshgrid(
        *(
            ((np.arange(0, size, block) + block / 2) * factor - whole / 2) / radius(shape)
            for size, whole in zip(band, shape, strict=True)
        ),
        indexing="ij",
    )
    one, zero = np.ones_like(x), np.zeros_like(x)
    return np.moveaxis(np.array([[one, zero, x, -y], [zero, one, y, x]]).reshape(2, 4, -1), -1, 0)


def _block_sums(
    fixed: np.ndarray, moving: np.ndarray, matrix: np.ndarray, block: int
) -> tuple[np.ndarray, int]:
    """(blocks, 7) as `_add_blocks` gives them, and the number of pixels that both planes have."""
    height, width = fixed.shape
    window, warped = (slice(0, height), slice(0, width)), np.empty((1, height, width), F)
    warp(moving[None], (0, 0), matrix, window, warped)
    shared = np.zeros(fixed.shape, bool)
    shared[_RIM:-_RIM, _RIM:-_RIM] = True
    inset = matrix - [[0, 0, _RIM], [0, 0, _RIM], [0, 0, 0]]
    outside = uncovered(inset, window, (height - 2 * _RIM, width - 2 * _RIM))
    if outside is not None:
        shared &= ~outside
    columns = np.zeros((-(-height // block), 7, -(-width // block) * block), F)
    _add_blocks(fixed, warped[0], shared, block, columns)
    sums = columns.reshape(len(columns), 7, -1, block) @ np.ones(block)
    return sums.transpose(0, 2, 1).reshape(-1, 7), int(np.count_nonzero(shared))


def _solve(sums: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The robust least-squares step, and its covariance from the scatter of the blocks."""
    xx, xy, yy, pull_x, pull_y, squares, products = sums.T
    curvature = (
        design.transpose(0, 2, 1) @ np.moveaxis(np.array([[xx, xy], [xy, yy]]), -1, 0) @ design
    )
    pull = design[:, 0] * pull_x[:, None] + design[:, 1] * pull_y[:, None]
    texture, mismatch = np.maximum(xx + yy, 0), np.maximum(squares - 2 * products, 0)
    if not texture.sum() > 0:
        return None
    # Dust on the sensor matches itself perfectly; the floor keeps it from outweighing the specimen.
    floor = 0.25 * np.average(mismatch, weights=texture) + 1e-6 * squares.mean()
    trust = weights = 1 / (mismatch + floor)
    for _ in range(3):
        total = np.tensordot(weights, curvature, 1)
        if np.linalg.eigvalsh(total)[0] <= 1e-6 * total.trace():
            return None
        step = np.linalg.solve(total, weights @ pull)
        left = pull - curvature @ step
        used = weights
        dissent = (left[:, 0] ** 2 + left[:, 1] ** 2) * trust / (texture + 0.1 * texture.mean())
        typical = np.quantile(dissent, 0.5, weights=texture * trust, method="inverted_cdf")
        weights = trust / (1 + dissent / (9 * typical + 1e-30))
    scatter = np.linalg.solve(total, (left * used[:, None]).T)
    share = used * texture / (used @ texture)
    few = 1 / max(1 - len(step) * (share @ share), 0.05)  # a fit to few blocks looks too good
    return step, few * scatter @ scatter.T + 1e-6 * np.eye(len(step))


@row_kernel
def _add_blocks(
    one: np.ndarray, other: np.ndarray, shared: np.ndarray, block: int, columns: np.ndarray
) -> None:
    """Sum seven products down the columns of each row of blocks.

    Three are the curvature of the match, taken between the two planes' gradients so that noise
    adds nothing to it; two are its pull in x and y; the last are both squares, and the product.
    """
    for y in range(1, len(one) - 1):
        a, a_above, a_below = one[y], one[y - 1], one[y + 1]
        b, b_above, b_below = other[y], other[y - 1], other[y + 1]
        counted, sums = shared[y], columns[y // block]
        xx, xy, yy, pull_x, pull_y = sums[0], sums[1], sums[2], sums[3], sums[4]
        squares, products = sums[5], sums[6]
        for i in range(len(a) - 2):
            x, half = i + 1, F(0.5) * F(counted[i + 1])
            ax, ay = half * (a[i + 2] - a[i]), half * (a_below[x] - a_above[x])
            bx, by = half * (b[i + 2] - b[i]), half * (b_below[x] - b_above[x])
            xx[x] += ax * bx
            xy[x] += F(0.5) * (ax * by + ay * bx)
            yy[x] += ay * by
            pull_x[x] += F(0.5) * (ax + bx) * (a[x] - b[x])
            pull_y[x] += F(0.5) * (ay + by) * (a[x] - b[x])
        for x in range(len(a)):
            squares[x] += F(counted[x]) * (a[x] * a[x] + b[x] * b[x])
            products[x] += F(counted[x]) * a[x] * b[x]
