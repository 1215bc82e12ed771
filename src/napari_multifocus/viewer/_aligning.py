"""The aligned stack by itself, as layers."""

from dataclasses import replace

from .. import _engine, _io
from .._model import Progress
from .._workbench.settings import Settings
from . import _storing
from ._origin import KEY as ORIGIN
from ._origin import Origin
from ._placing import picture_data
from ._shown import LayerData
from ._source import Source


def aligned_data(source: Source, settings: Settings, progress: Progress | None) -> list[LayerData]:
    """Align in memory, or into a temporary store if it is too large. A worker can run this."""
    stack = _engine.align_lazily(source.gathered(_storing.memory_budget()), **settings)
    scratch = None
    if _storing.is_too_large(stack.data.nbytes, stack):
        path, scratch = _storing.store(stack, None, progress)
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
