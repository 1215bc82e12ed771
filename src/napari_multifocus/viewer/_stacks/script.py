"""Carrying a run from the viewer to a file's own terms, for the command or a script, and back."""

import math
from pathlib import Path

from ..._analysis.settings import Settings, call_text, file_script
from .calibration import TYPED_STEPS
from .origin import origin_of
from .source import Source


def axes_for_file(source: Source) -> str | None:
    """The axes that make the source's file be read as the source is; None if its own do.

    A file's axes can differ from its layers', which have their channels split off.
    """
    origin = source.origin
    if not origin.axes or len(origin.axes) != len(source.layer_axes):
        return source.axes if len(source.layers) == 1 else None
    in_file = "".join(origin.sizes)
    renamed = in_file.translate(str.maketrans(origin.axes, source.layer_axes))
    for axis, size in enumerate(origin.sizes.values()):  # a length-1 axis that no layer shows
        if size == 1 and in_file[axis] not in origin.axes and renamed.count(renamed[axis]) > 1:
            spare = next(letter for letter in "TPQRUVW" if letter not in renamed)
            renamed = renamed[:axis] + spare + renamed[axis + 1 :]
    return None if renamed == in_file else renamed


def axes_from_file(source: Source, axes: str) -> str | None:
    """The source's axes, if its file is to be read with these; None if they do not fit it."""
    origin = source.origin
    if origin.axes and len(axes) == len(origin.sizes):
        return origin.axes.translate(str.maketrans("".join(origin.sizes), axes.upper()))
    return axes if len(axes) == len(source.axes) and len(source.layers) == 1 else None


def python_script(source: Source, settings: Settings) -> str:
    """A script that repeats a run: on the file if the source is all of one, else on the layers."""
    origin = source.origin
    channels = [origin_of(layer).channel or 0 for layer in source.layers]
    is_whole = math.prod(origin.sizes.values()) == math.prod(source.stack.shape)
    if origin.path and is_whole and channels == list(range(len(channels))):
        in_file = {**settings, "axes": axes_for_file(source)}
        typed = TYPED_STEPS.get(source.layers[0], {})
        steps = {a: step for a, step in origin.steps.items() if step[1]} | typed if typed else {}
        return file_script(Path(origin.path), origin.scene, in_file, steps)
    named = [f"viewer.layers[{layer.name!r}]" for layer in source.layers]
    layers = named[0] if len(named) == 1 else f"[{', '.join(named)}]"
    call = call_text("add_fusion", ["viewer", layers], {**settings, "axes": source.axes})
    return (
        "# For napari's console (Window > Console).\n"
        f"from napari_multifocus.viewer import add_fusion\n\nlayers = {call}\n"
    )
