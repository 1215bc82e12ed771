"""The aligned stack by itself, as layers."""

from dataclasses import replace

from ... import _engine, _io
from ..._analysis.settings import Settings
from ..._model import Progress
from .._stacks.origin import KEY as ORIGIN
from .._stacks.origin import Origin
from .._stacks.source import Source
from . import disk_store
from .fusion_layers import LayerData
from .layer_list import picture_data


def aligned_data(source: Source, settings: Settings, progress: Progress | None) -> list[LayerData]:
    """Align in memory, or into a temporary store if it is too large. A worker can run this."""
    stack = _engine.align_lazily(source.gathered(disk_store.memory_budget()), **settings)
    scratch = None
    if disk_store.is_too_large(stack.data.nbytes, stack):
        path, scratch = disk_store.store(stack, None, progress)
        levels = _io.open_levels(path)
    else:
        levels = [stack.compute(progress).data]
    made = picture_data(source, levels, stack.axes, "aligned")
    layout = source.layout
    origin = Origin.of_stack(
        replace(source.stack, name=f"{source.name} aligned"), layout.dims + layout.colour
    )
    for (_, options, _), noted in zip(
        made, origin.for_each(layout.channels(stack.data, stack.axes)), strict=True
    ):
        options["metadata"] = {ORIGIN: noted, "multifocus_store": scratch}
    return made
