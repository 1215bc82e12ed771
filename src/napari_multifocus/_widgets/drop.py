"""The reader contribution, which in a window can ask about a plate. It also runs without Qt."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import napari

from ..viewer._plugin import reader
from ..viewer._results.fusion_layers import LayerData


def get_reader(path: Any) -> Callable[[Any], list[LayerData]] | None:
    read = reader.get_reader(path)
    viewer = napari.current_viewer() if read and "qtpy" in sys.modules else None
    if viewer is None:
        return read
    from .common.arrivals import follow_arrivals
    from .wells import WellsDialog

    follow_arrivals(viewer)
    return partial(reader.read, offer=lambda plate: WellsDialog(viewer, plate).show())
