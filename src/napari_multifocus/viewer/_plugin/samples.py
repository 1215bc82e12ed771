"""File > Open Sample: three simulated z-stacks, drawn here and put out of focus."""

from typing import Any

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


def epithelium_layers() -> list[Any]:
    return stack_layers(layered_epithelium())


def pond_water_layers() -> list[Any]:
    return stack_layers(pond_water())


def cells_layers() -> list[Any]:
    return stack_layers(cells())
