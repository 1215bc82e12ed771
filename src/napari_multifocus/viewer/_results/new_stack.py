"""A stack that was made from another, by aligning or flattening it, as layers."""

from dataclasses import replace

from ... import _io
from ..._engine.alignment.stacks import AlignedStack
from ..._model import Array, Progress, Stack
from ..._model.running import run
from .._stacks.origin import KEY as ORIGIN
from .._stacks.origin import Origin
from .._stacks.source import Source
from . import disk_store
from .fusion_layers import LayerData
from .layer_list import picture_data


def stack_data(
    source: Source, stack: Stack, title: str, progress: Progress | None
) -> list[LayerData]:
    """Compute it in memory, or into a temporary store if it is too large. A worker can run this."""
    scratch = None
    levels: list[Array]
    if disk_store.is_too_large(stack.data.nbytes, stack):
        path, scratch = disk_store.store(stack, None, progress)
        levels = _io.open_levels(path)
    elif isinstance(stack, AlignedStack):
        levels = [stack.compute(progress).data]
    else:
        levels = run([stack.data], progress=progress)
    made = picture_data(source, levels, stack.axes, title)
    layout = source.layout
    described = replace(stack.metadata, name=f"{source.name} {title}")
    origin = Origin(described, stack.sizes, layout.dims + layout.colour)
    notes = origin.for_each(layout.channels(stack.data, stack.axes))
    for (_, options, _), noted in zip(made, notes, strict=True):
        options["metadata"] = {ORIGIN: noted, "multifocus_store": scratch}
    return made
