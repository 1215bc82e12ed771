"""The steps of `reference`, tuned. `Blend` holds those that make the image.

The coarse levels need a tile's whole halo. The costly level 0 is worked out only in a window of
cells: the core, and as much around it as the maps look at.
"""

import numpy as np

from ...._jit.buffers import allocate
from ...._jit.decorators import Step, row_kernel
from ...._jit.rows import DIRECT_DTYPES, Rows, as_rows, picture_like, row_start, rows_to_write
from ...._jit.simd import LANES, first_pairs, last_pairs, load, prefetch, store
from ...._jit.strips import in_strips
from ...._transforms.bands import F
from ..._tile import Tile
from .. import parameters as p
from ..occlusion import uncovered
from .blend import Blend
from .confidence import confidence
from .curves import Curves, Focus, curves_step
from .decision import decide
from .finish import LAG
from .islands import drop_islands
from .measure import measure_focus
from .raw_heights import Peaks, peak_steps
from .rings import ROWS, STRIP
from .scan import Cells, Pixels
from .vote import vote

FULL_SCALE = 65535
_REACH = 16  # cells that the maps look around a cell


def working_pixels(tile: Tile, channels: slice = slice(None)) -> np.ndarray:
    """Channels in a dtype that the kernels read, and at a scale where float32 is enough."""
    source = tile.channels[channels]
    if not tile.ranges:
        return source if source.dtype in DIRECT_DTYPES else source.astype(F)
    (pixels,) = allocate(source.shape)
    for limits, planes, out in zip(tile.ranges[channels], source, pixels, strict=True):
        quick = source.dtype == F and 1e-20 < limits.span < 1e20  # where float32 cannot overflow
        for plane, scaled in zip(planes, out, strict=True):
            if quick:
                np.multiply(
                    np.subtract(plane, limits.low, scaled), FULL_SCALE / limits.span, scaled
                )
            else:
                np.multiply(limits.to_unit(plane), FULL_SCALE, scaled)
    return pixels


def blend_tile(
    tile: Tile, levels: int, smoothing: float, prefer: str
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The image at the scale of `working_pixels`; and the decision, height and confidence."""
    pixels, cells = working_pixels(tile), _cells(tile)
    rows = as_rows(pixels)
    focus = measure_focus(
        rows, tile.guides, levels, p.FLOAT_NOISE if tile.ranges else p.COUNT_NOISE, prefer, cells
    )
    image = picture_like(rows, None if tile.ranges else tile.out.get("image"))
    if tile.ranges:  # the whole of it is scaled back
        image.fill(0)
    curves, with_spots = latest_curves(focus), prefer == "contrast"
    blend = Blend(rows, tile.guides, focus, curves, smoothing, with_spots, image, _kept(tile))
    found = peaks(rows, tile.guides, focus, curves, blend.steps)
    del blend, curves
    return image, _maps(tile, focus, found)


def map_tile(tile: Tile, guides: np.ndarray, levels: int, prefer: str) -> list[np.ndarray]:
    """Just the maps, given the `working_pixels` of the tile's guides."""
    cells, least_noise = _cells(tile), p.FLOAT_NOISE if tile.ranges else p.COUNT_NOISE
    rows, numbers = as_rows(guides), tuple(range(len(guides)))
    focus = measure_focus(rows, numbers, levels, least_noise, prefer, cells)
    return _maps(tile, focus, peaks(rows, numbers, focus, latest_curves(focus), []))


def latest_curves(focus: Focus) -> Curves:
    """Room for the latest rows of level 0's curves, which are too large to keep."""
    planes, _, width = focus.energy[0].shape
    return Curves(*allocate((STRIP, planes, width), (STRIP, width), (ROWS, width)))


def peaks(
    rows: Rows, guides: tuple[int, ...], focus: Focus, curves: Curves, blend: list[Step]
) -> Peaks:
    """Go through level 0: make its `curves`, take any steps that `blend`, and find the peaks."""
    found, (heights, brightness) = peak_steps(rows, guides, focus, curves)
    steps = [curves_step(focus, 0, curves), heights, *blend, brightness]
    in_strips(steps, len(found.height) + LAG, STRIP)
    return found


def _cells(tile: Tile) -> Cells:
    cores = (range(n)[core] for core, n in zip(tile.core, tile.channels.shape[2:], strict=True))
    rows, columns = (
        slice(max(core.start // 2 - _REACH, 0), min((core.stop + 1) // 2 + _REACH, (size + 1) // 2))
        for core, size in zip(cores, tile.channels.shape[2:], strict=True)
    )
    return rows, columns


def _kept(tile: Tile) -> Pixels:
    """Where results are written: in all the window, unless that is the neighbours' out."""
    if tile.out:
        return tile.core
    rows, columns = (slice(2 * span.start, 2 * span.stop) for span in _cells(tile))
    return rows, columns


def _maps(tile: Tile, focus: Focus, found: Peaks) -> list[np.ndarray]:
    cells = focus.cells
    height, near = vote(found, focus.noise[0], cells)
    decision = decide(found, height, near, focus.coarse[1], cells)
    trust = confidence(found, height, focus)
    drop_islands(height, decision, trust, focus.wide, [each.shape for each in focus.noise], cells)
    if focus.visible is not None:
        height, decision = uncovered(height, decision, found.height, focus.visible[:, *cells])
    maps = {"decision": decision, "height": height, "confidence": trust}
    return [_doubled(values, tile, tile.out.get(name)) for name, values in maps.items()]


def _doubled(values: np.ndarray, tile: Tile, out: np.ndarray | None) -> np.ndarray:
    """From the window's cells to the tile's pixels. Around it, a decision still names a plane."""
    rows, columns = kept = _kept(tile)
    if out is None or out.strides[2] != out.itemsize:
        (out,) = allocate((1, *tile.channels.shape[2:]), dtype=values.dtype)
        if values.dtype.kind == "u":
            out[:, : rows.start] = out[:, rows.stop :] = 0
            out[..., : columns.start] = out[..., columns.stop :] = 0
    top, left = (own.start // 2 - cut.start for own, cut in zip(kept, _cells(tile), strict=True))
    _double(values, top, left, rows_to_write(out[:, *kept]))
    return out[0]


@row_kernel
def _double(values: np.ndarray, top: int, left: int, out: Rows) -> None:
    for y in range(out.shape[2]):
        start = row_start(out, 0, 0, y)
        line = out.flat[start : start + out.shape[3]]
        for x in range(0, len(line), 2 * LANES):
            cells = load(values, top + y // 2, left + x // 2)
            prefetch(line, x + 2 * out.steps[2])
            prefetch(line, x + 2 * out.steps[2] + LANES)
            store(line, x, first_pairs(cells, cells))
            store(line, x + LANES, last_pairs(cells, cells))
