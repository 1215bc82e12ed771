"""What `adaptive` and `sharpest-plane` share: they find the focus in the same way."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._jit.buffers import allocate
from .._jit.rows import DIRECT_DTYPES, as_rows, take
from .._transforms.bands import F
from ._base import Method, option
from ._focus import Curves, measure_focus
from ._luminance import luminance
from ._maps import REACH, Peaks
from ._tile import Tile

_FULL_SCALE = 65535
# The least variance that noise is taken to have. Steps of one count, which JPEG leaves in a smooth
# background, are no detail; nor is float32's rounding at full scale.
_COUNT_NOISE, _FLOAT_NOISE = 0.25, 1e-3


@dataclass(frozen=True, kw_only=True)
class FocusedMethod(Method):
    gives_height = True
    tile_edge = 1024

    levels: int = option(
        4,
        "How many sizes of detail are looked at. Raise it if smooth areas of a highly magnified "
        "specimen come out blotchy.",
        minimum=4,
        maximum=6,
    )

    @property
    def grid(self) -> int:
        return 2**self.levels

    @property
    def halo(self) -> int:
        return 4 * self.grid + 32

    def working_bytes(self, channels: int) -> float:
        return 2.2 + 0.35 * channels

    def needs_ranges(self, dtype: np.dtype) -> bool:
        return dtype.kind == "f" or dtype.itemsize > 2


class FocusedTile:
    """A tile whose focus has been measured.

    The coarse levels need the whole halo. The costly finest one is worked out only in `window`,
    which is the core and as much around it as the maps look at.
    """

    def __init__(self, tile: Tile, levels: int, *, all_channels: bool) -> None:
        self.tile = tile
        self.pixels = _workable(tile)
        self._guiding = self.pixels[tile.guides[0] : tile.guides[-1] + 1]
        self.rows = as_rows(self.pixels if all_channels else self._guiding)
        guides = tile.guides if all_channels else tuple(range(len(tile.guides)))
        least = _FLOAT_NOISE if tile.ranges else _COUNT_NOISE
        self.focus = measure_focus(self.rows, guides, levels, least)
        spans = []
        for core, size in zip(tile.core, tile.channels.shape[2:], strict=True):
            start, stop, _ = core.indices(size)
            spans.append(slice(max(start - 2 * REACH, 0), min(stop + 2 * REACH, size)))
        self.window = tuple(spans)
        self.cells = tuple(slice(span.start // 2, (span.stop + 1) // 2) for span in spans)
        self.peaks = Peaks(self.focus, *self.cells)

    def strips(self) -> Iterator[tuple[int, Curves]]:
        """The finest curves, as `Focus.finest` gives them. `maps` needs them all to have passed."""
        for top, strip in self.focus.finest(*self.cells):
            self.peaks.add(top, strip)
            yield top, strip

    def maps(self) -> tuple[np.ndarray, ...]:
        """The decision, the height and the confidence, at the tile's size."""
        corners = self._guiding[:, :, *self.window][..., ::2, ::2]
        picture = take(corners, self.peaks.sharpest()).astype(F)
        brightness = luminance(picture, tuple(range(len(picture))))
        return tuple(map(self._doubled, self.peaks.maps(brightness)))

    def _doubled(self, cells: np.ndarray) -> np.ndarray:
        height, width = self.pixels.shape[2:]
        rows, columns = self.cells
        # Two equal pixels are written as one integer of twice the size, which is far quicker.
        size = cells.itemsize
        (pairs,) = allocate(((height + 1) // 2, 2, (width + 1) // 2), dtype=f"u{2 * size}")
        pairs[: rows.start] = pairs[rows.stop :] = 0
        pairs[..., : columns.start] = pairs[..., columns.stop :] = 0
        twice = pairs.dtype.type(256**size + 1)
        pairs[rows, :, columns] = (cells.view(f"u{size}") * twice)[:, None]
        return pairs.view(cells.dtype).reshape(2 * len(pairs), -1)[:height, :width]

    def to_counts(self, image: np.ndarray) -> np.ndarray:
        """From the scale of `pixels` back to the source's."""
        if not self.tile.ranges:
            return image
        pairs = zip(self.tile.ranges, image, strict=True)
        return np.stack(
            [limits.from_unit(channel / np.float64(_FULL_SCALE)) for limits, channel in pairs]
        )


def _workable(tile: Tile) -> np.ndarray:
    """The channels in a dtype that the kernels read, and at a scale where float32 is enough."""
    if not tile.ranges:
        direct = tile.channels.dtype in DIRECT_DTYPES
        return tile.channels if direct else tile.channels.astype(F)
    pixels = np.empty(tile.channels.shape, F)
    for limits, planes, out in zip(tile.ranges, tile.channels, pixels, strict=True):
        for z, plane in enumerate(planes):
            np.multiply(limits.to_unit(plane), _FULL_SCALE, out=out[z])
    return pixels
