"""Carrying a run from the viewer to a file's own terms, for the command or a script, and back."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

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


def python_script(source: Source, settings: Mapping[str, Any], stitch: bool = True) -> str:
    """A script that repeats a run: on the file if the source is all of one, else on the layers."""
    origin, is_mosaic = source.origin, bool(source.stack.tile_offsets)
    channels = [origin_of(layer).channel or 0 for layer in source.layers]
    is_whole = math.prod(origin.sizes.values()) == math.prod(source.stack.shape)
    if origin.path and is_whole and channels == list(range(len(channels))):
        in_file = {**settings, "axes": axes_for_file(source)}
        typed = TYPED_STEPS.get(source.layers[0], {})
        steps = {a: step for a, step in origin.steps.items() if step[1]} | typed if typed else {}
        how = stitch and is_mosaic, "Z" in source.axes
        return _file_script(Path(origin.path), origin.scene, in_file, steps, *how)
    named = [f"viewer.layers[{layer.name!r}]" for layer in source.layers]
    layers = named[0] if len(named) == 1 else f"[{', '.join(named)}]"
    own = {"axes": source.axes, "stitch": stitch if is_mosaic else None}
    call = _call_text("add_fusion", ["viewer", layers], {**settings, **own})
    return (
        "# For napari's console (Window > Console).\n"
        f"from napari_multifocus.viewer import add_fusion\n\nlayers = {call}\n"
    )


def _call_text(function: str, arguments: Sequence[str], settings: Mapping[str, Any]) -> str:
    """Python for a call that takes these settings, one to a line."""
    given = {k: v for k, v in settings.items() if v is not None}
    lines = [*arguments, *(f"{name}={value!r}" for name, value in given.items())]
    return f"{function}(\n" + "".join(f"    {line},\n" for line in lines) + ")"


def _file_script(
    path: Path,
    scene: int | str | None,
    settings: Mapping[str, Any],
    steps: Mapping[str, Any],
    stitch: bool,
    has_z: bool,
) -> str:
    """A script that fuses a file and saves the result beside it, with these steps if any."""
    scale, units = ({letter: step[n] for letter, step in steps.items()} for n in (0, 1))
    calibrating = f"stack = dataclasses.replace(stack, scale={scale}, units={units})\n"
    opening = {"scene": scene, "axes": settings.get("axes")}
    options = "".join(f", {k}={v!r}" for k, v in opening.items() if v is not None)
    stem = path.stem.removesuffix(".ome")
    fusing = _call_text("mf.fuse", ["stack"], {**settings, "axes": None})
    fusing = fusing + "\nresult = mf.stitch(result)" * stitch if has_z else "mf.stitch(stack)"
    return (
        "import dataclasses\n\n" * bool(steps) + "import napari_multifocus as mf\n\n"
        f"stack = mf.open_stack({str(path)!r}{options})\n"
        f"{calibrating * bool(steps)}result = {fusing}\n"
        f"mf.save(result, {str(path.with_name(stem + '_fused.ome.tif'))!r})\n"
    )
