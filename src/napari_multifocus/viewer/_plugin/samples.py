"""File > Open Sample: simulated z-stacks, drawn here and put out of focus."""

from typing import Any

import numpy as np

from ..._model import Stack
from .reader import stack_layers
from .specimens import cultured_cells, epithelium, pond_life


def _sample(name: str, data: np.ndarray, axes: str, z: float, pixel: float, *dyes: str) -> Stack:
    scale, units = {"Z": z, "Y": pixel, "X": pixel}, dict.fromkeys("ZYX", "µm")
    return Stack(data, axes, scale, units, dyes or None, name=f"simulated {name}")


def pond_water() -> Stack:
    """Diatoms and green algae in colour brightfield."""
    return _sample("pond water", pond_life.photograph(), "ZYXS", 3.0, 0.4)


def cells() -> Stack:
    """Cells on a curved surface in widefield fluorescence, with two channels."""
    return _sample("cells", cultured_cells.photograph(), "CZYX", 1.0, 0.2, "tubulin", "nuclei")


def layered_epithelium() -> Stack:
    """A confocal stack of two sheets over yolk, with two channels."""
    return _sample("epithelium", epithelium.photograph(), "CZYX", 1.0, 0.2, "junctions", "nuclei")


def tile_scan() -> Stack:
    """The pond water as nine tiles, through a lens with dark corners and on a stage that errs."""
    whole, rng = pond_water(), np.random.default_rng(0)
    said = np.indices((3, 3)).reshape(2, -1).T * (180, 248)
    y, x = np.ogrid[-1:1:230j, -1:1:294j]
    lamp = np.exp(-0.16 * (y**2 + (x - 0.15) ** 2), dtype=np.float32)[..., None]
    places = said + rng.integers(0, 11, said.shape)
    tiles = [(whole.data[:, y : y + 230, x : x + 294] * lamp).astype(np.uint8) for y, x in places]
    scale, units = (1, *whole.scale), (None, *whole.units)
    name = "simulated tile scan"
    return Stack(np.stack(tiles), "MZYXS", scale, units, name=name, tile_offsets=said.tolist())


def tile_scan_layers() -> list[Any]:
    return stack_layers(tile_scan())


def epithelium_layers() -> list[Any]:
    return stack_layers(layered_epithelium())


def pond_water_layers() -> list[Any]:
    return stack_layers(pond_water())


def cells_layers() -> list[Any]:
    return stack_layers(cells())
