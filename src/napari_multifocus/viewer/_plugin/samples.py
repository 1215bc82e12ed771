"""File > Open Sample: simulated z-stacks, drawn here and put out of focus."""

from typing import Any

import numpy as np

from ..._model import Stack
from .reader import stack_layers
from .specimens import cultured_cells, epithelium, pond_life


def pond_water() -> Stack:
    """Diatoms and green algae in colour brightfield."""
    return Stack(
        pond_life.photograph(),
        "ZYXS",
        {"Z": 3.0, "Y": 0.4, "X": 0.4},
        dict.fromkeys("ZYX", "µm"),
        name="simulated pond water",
    )


def cells() -> Stack:
    """Cells on a curved surface in widefield fluorescence, with two channels."""
    return Stack(
        cultured_cells.photograph(),
        "CZYX",
        {"Z": 1.0, "Y": 0.2, "X": 0.2},
        dict.fromkeys("ZYX", "µm"),
        ("tubulin", "nuclei"),
        name="simulated cells",
    )


def layered_epithelium() -> Stack:
    """A confocal stack of two sheets over yolk, with two channels."""
    return Stack(
        epithelium.photograph(),
        "CZYX",
        {"Z": 1.0, "Y": 0.2, "X": 0.2},
        dict.fromkeys("ZYX", "µm"),
        ("junctions", "nuclei"),
        name="simulated epithelium",
    )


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
