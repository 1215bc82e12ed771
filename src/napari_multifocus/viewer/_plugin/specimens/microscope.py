"""A scene that is built up in slabs of depth, and blurred as a widefield microscope would."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, ndimage

SHAPE = (600, 800)
MARGIN = 50  # drawn and cropped away, so that the Fourier transform's wrap-around stays outside
CANVAS = (SHAPE[0] + 2 * MARGIN, SHAPE[1] + 2 * MARGIN)


class Scene:
    """Stain or dye by slab and channel. Slab z is in focus in plane z."""

    def __init__(self, planes: int, channels: int) -> None:
        self.slabs = np.zeros((planes, channels, *CANVAS), np.float32)

    def add(
        self,
        amount: np.ndarray,
        colour: Sequence[float],
        height: np.ndarray,
        window: tuple[slice, slice] = (slice(None), slice(None)),
    ) -> None:
        """Add a sheet within a window, sharing each pixel between the two nearest slabs."""
        rows, columns = np.nonzero(amount > 1e-3)
        depth = height[rows, columns].clip(0, len(self.slabs) - 1.001)
        below = depth.astype(np.intp)
        slabs = self.slabs[(..., *window)]
        for slab, share in ((below, below + 1 - depth), (below + 1, depth - below)):
            slabs[slab, :, rows, columns] += np.outer(amount[rows, columns] * share, colour)

    def planes(self, blur_a_plane: float) -> Iterator[np.ndarray]:
        """Each plane (channels, Y, X), with blur growing by so many pixels a plane from focus."""
        frequency = np.hypot(*np.meshgrid(fft.rfftfreq(CANVAS[1]), fft.fftfreq(CANVAS[0])))
        widths = np.hypot(0.55, blur_a_plane * np.arange(len(self.slabs)))
        transfers = [np.exp(-2 * (np.pi * w * frequency) ** 2).astype(np.float32) for w in widths]
        for transfer in transfers:
            transfer[transfer < 1e-6] = 0  # arithmetic on vanishingly small floats is very slow
        spectra = fft.rfft2(self.slabs, workers=-1)
        for z in range(len(spectra)):
            seen = sum(slab * transfers[abs(z - at)] for at, slab in enumerate(spectra))
            yield fft.irfft2(seen, CANVAS, workers=-1)[:, MARGIN:-MARGIN, MARGIN:-MARGIN]


def patch(
    y: float, x: float, reach: float, angle: float = 0.0
) -> tuple[tuple[slice, slice], np.ndarray, np.ndarray]:
    """A window around a point of the picture, and its pixels' places along and across an angle."""
    y, x = y + MARGIN, x + MARGIN
    rows, columns = (
        slice(max(int(at - reach), 0), min(int(at + reach) + 1, size))
        for at, size in zip((y, x), CANVAS, strict=True)
    )
    down, right = np.mgrid[rows, columns].astype(np.float32)
    down, right = down - y, right - x
    cos, sin = float(np.cos(angle)), float(np.sin(angle))
    return (rows, columns), right * cos + down * sin, down * cos - right * sin


def mottle(rng: np.random.Generator, shape: tuple[int, ...], size: float) -> np.ndarray:
    """Random blotches of about this size, with mean 0 and standard deviation 1."""
    field = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), size)
    return field / field.std()


def inside(distance: np.ndarray) -> np.ndarray:
    """1 where the distance to an outline is positive and 0 where negative, without jaggedness."""
    return np.clip(distance + 0.5, 0, 1)


def line(distance: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-np.minimum((distance / width) ** 2, 50))
