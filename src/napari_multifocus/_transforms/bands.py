"""Fast separable filters between the levels of a cell-centred pyramid.

A coarse pixel covers 2 x 2 fine ones, so a level has half the size of the one before, rounded up.
Edges repeat their last pixel. Arrays are C-contiguous float32, with any leading axes.

The kernels work on one row at a time, through shifted slices and with a counter that starts at 0.
That is the form in which the compiler can see that no index is negative, and vectorises the loop.
"""

import math

import numpy as np

from .compiled import row_helper, row_kernel
from .instructions import prefetch

F = np.float32
_LARGE_PAGE = 2**21

BINOMIAL = np.array([0, 1, 3], F) / 8
"""Half of a symmetric six-tap filter for `reduce`, from the outside in."""
SHARP = np.array([-1, 1, 8], F) / 16
BOX = np.array([0, 0, 1], F) / 2
LINEAR = np.array([0, 1, 3, 0], F) / 4
"""The weights for `expand` of the four coarse pixels around the first of two fine ones."""
CUBIC = np.array([-9, 67, 225, -27], F) / 256


def halved(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (*shape[:-2], (shape[-2] + 1) // 2, (shape[-1] + 1) // 2)


def allocate(*shapes: tuple[int, ...]) -> list[np.ndarray]:
    """Empty arrays in one block, each starting on a cache line.

    A large block comes in large pages. Arrays of a few megabytes come in small ones, each of which
    interrupts the thread when it is first touched, and threads then wait for each other.
    """
    starts = np.cumsum([0, *(-(-math.prod(shape) // 16) * 16 for shape in shapes)])
    boundary = _LARGE_PAGE if 4 * starts[-1] > _LARGE_PAGE else 64
    block = np.empty(starts[-1] + 2 * boundary // 4, F)
    block = block[-block.ctypes.data % boundary // 4 :]
    return [
        block[start : start + math.prod(shape)].reshape(shape)
        for start, shape in zip(starts, shapes, strict=False)
    ]


def reduce(
    fine: np.ndarray, taps: np.ndarray = BINOMIAL, out: np.ndarray | None = None
) -> np.ndarray:
    """Smooth, and halve the size."""
    out = np.empty(halved(fine.shape), F) if out is None else out
    _reduce(_planes(fine), taps, _planes(out), np.empty(fine.shape[-1] + 6, F))
    return out


def expand(
    coarse: np.ndarray,
    shape: tuple[int, ...],
    taps: np.ndarray = LINEAR,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Interpolate to the finer level, whose rows and columns are the last two of `shape`."""
    out = np.empty((*coarse.shape[:-2], *shape[-2:]), F) if out is None else out
    _expand(_planes(coarse), taps, _planes(out), np.empty(coarse.shape[-1] + 4, F))
    return out


def smooth(planes: np.ndarray, side: float = 1 / 3, out: np.ndarray | None = None) -> np.ndarray:
    """A 3 x 3 mean, in which each side has this weight along a row and along a column."""
    out = np.empty_like(planes) if out is None else out
    _smooth(_planes(planes), F(side), _planes(out), np.empty(planes.shape[-1] + 2, F))
    return out


def detail_energy(planes: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """The square of what a 3 x 3 binomial mean takes away.

    Across an edge of the image nothing is smoothed. A repeated pixel would turn a slope into a
    kink there, and make a blurred plane look sharp.
    """
    out = np.empty_like(planes) if out is None else out
    _detail_energy(_planes(planes), _planes(out), np.empty(planes.shape[-1], F))
    return out


def _planes(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1, *array.shape[-2:])


@row_kernel
def _reduce(fine: np.ndarray, taps: np.ndarray, out: np.ndarray, line: np.ndarray) -> None:
    last, width = fine.shape[1] - 1, fine.shape[2]
    outer, middle, inner = taps[0], taps[1], taps[2]
    padded, sharp = line[2:], outer != 0
    for n in range(len(fine)):
        for y in range(out.shape[1]):
            a, b, c = fine[n, max(2 * y - 2, 0)], fine[n, max(2 * y - 1, 0)], fine[n, 2 * y]
            d, e = fine[n, min(2 * y + 1, last)], fine[n, min(2 * y + 2, last)]
            f, row = fine[n, min(2 * y + 3, last)], out[n, y]
            prefetch(f if sharp else e, width, 2 * width)
            for x in range(width):
                padded[x] = inner * (c[x] + d[x]) + middle * (b[x] + e[x])
            for x in range(width if sharp else 0):
                padded[x] += outer * (a[x] + f[x])
            line[0] = line[1] = padded[0]
            padded[width] = padded[width + 1] = padded[width + 2] = padded[width - 1]
            for x in range(len(row)):
                near, far = line[2 * x + 2] + line[2 * x + 3], line[2 * x + 1] + line[2 * x + 4]
                row[x] = inner * near + middle * far
            for x in range(len(row) if sharp else 0):
                row[x] += outer * (line[2 * x] + line[2 * x + 5])


@row_kernel
def _expand(coarse: np.ndarray, taps: np.ndarray, out: np.ndarray, line: np.ndarray) -> None:
    last, width = coarse.shape[1] - 1, coarse.shape[2]
    far, near, own, beyond = taps[0], taps[1], taps[2], taps[3]
    padded = line[2:]
    for n in range(len(coarse)):
        for y in range(out.shape[1]):
            at, way = y // 2, 2 * (y % 2) - 1
            a = coarse[n, min(max(at + 2 * way, 0), last)]
            b, c = coarse[n, min(max(at + way, 0), last)], coarse[n, at]
            d, row = coarse[n, min(max(at - way, 0), last)], out[n, y]
            for x in range(width):
                padded[x] = far * a[x] + near * b[x] + own * c[x] + beyond * d[x]
            line[0] = line[1] = padded[0]
            padded[width] = padded[width + 1] = padded[width - 1]
            for x in range(len(row) // 2):
                centre = own * line[x + 2]
                row[2 * x] = centre + far * line[x] + near * line[x + 1] + beyond * line[x + 3]
                row[2 * x + 1] = (
                    centre + far * line[x + 4] + near * line[x + 3] + beyond * line[x + 1]
                )
            if len(row) % 2:
                x = width - 1
                centre = own * line[x + 2]
                row[2 * x] = centre + far * line[x] + near * line[x + 1] + beyond * line[x + 3]


@row_kernel
def _smooth(planes: np.ndarray, side: F, out: np.ndarray, line: np.ndarray) -> None:
    last, width = planes.shape[1] - 1, planes.shape[2]
    centre, padded = F(1) - side - side, line[1:]
    for n in range(len(planes)):
        for y in range(last + 1):
            a, b, c = planes[n, max(y - 1, 0)], planes[n, y], planes[n, min(y + 1, last)]
            row = out[n, y]
            for x in range(width):
                padded[x] = side * (a[x] + c[x]) + centre * b[x]
            line[0], padded[width] = padded[0], padded[width - 1]
            for x in range(width):
                row[x] = side * (line[x] + line[x + 2]) + centre * line[x + 1]


@row_kernel
def _detail_energy(planes: np.ndarray, out: np.ndarray, line: np.ndarray) -> None:
    last, width = planes.shape[1] - 1, planes.shape[2]
    for n in range(len(planes)):
        for y in range(last + 1):
            reach = 1 if 0 < y < last else 0
            a, b, c, row = planes[n, y - reach], planes[n, y], planes[n, y + reach], out[n, y]
            for x in range(width):
                line[x] = F(0.25) * (a[x] + c[x]) + F(0.5) * b[x]
            for x in range(width - 2):
                detail = b[x + 1] - F(0.25) * (line[x] + line[x + 2]) - F(0.5) * line[x + 1]
                row[x + 1] = detail * detail
            first, final = b[0] - line[0], b[width - 1] - line[width - 1]
            row[0], row[width - 1] = first * first, final * final


@row_helper
def expand_line(line: np.ndarray, out: np.ndarray) -> None:
    """Interpolate one row linearly into `out`, which is twice as long."""
    out[0], out[2 * len(line) - 1] = line[0], line[len(line) - 1]
    for x in range(len(line) - 1):
        step = F(0.25) * (line[x + 1] - line[x])
        out[2 * x + 1] = line[x] + step
        out[2 * x + 2] = line[x + 1] - step


@row_helper
def neighbour(y: int, count: int) -> int:
    """Of `count` coarse rows, the one that lies second nearest to fine row `y`."""
    return min(max(y // 2 + 2 * (y % 2) - 1, 0), count - 1)


@row_helper
def expand_row(own: np.ndarray, near: np.ndarray, line: np.ndarray, out: np.ndarray) -> None:
    """One fine row, linearly, from its own coarse row and its `neighbour`.

    `line` is scratch. Its length is the number of coarse pixels used, and `out` is twice as long.
    """
    for x in range(len(line)):
        line[x] = own[x] + F(0.25) * (near[x] - own[x])
    expand_line(line, out)
