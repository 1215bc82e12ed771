"""The arguments of a run as a dict, and the script that repeats it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from ..methods import Method, make_method

Settings: TypeAlias = Mapping[str, Any]
"""Keyword arguments of `fuse`."""

RUN_ARGUMENTS = ("axes", "reference_channel", "planes", "align", "match_brightness", "tile")


def method_of(settings: Settings) -> Method:
    """The method that these settings name, with its options checked and set."""
    options = {k: v for k, v in settings.items() if k not in ("method", *RUN_ARGUMENTS)}
    return make_method(settings.get("method", "adaptive"), options)


def described(settings: Settings) -> str:
    """The method, and whatever else is not at its default, in a few words."""
    method = method_of(settings)
    given = {name: settings.get(name) for name in RUN_ARGUMENTS}
    changed = {k: v for k, v in given.items() if v is not None and v is not False}
    for option in method.options():
        if (value := getattr(method, option.name)) != option.default:
            changed[option.name] = value
    words = [f"{k} {'on' if v is True else v}".replace("_", " ") for k, v in changed.items()]
    return ", ".join([method.name, *words])


def call_text(function: str, arguments: Sequence[str], settings: Settings) -> str:
    """Python for a call that takes these settings, one to a line."""
    given = {k: v for k, v in settings.items() if v is not None}
    lines = [*arguments, *(f"{name}={value!r}" for name, value in given.items())]
    return f"{function}(\n" + "".join(f"    {line},\n" for line in lines) + ")"


def file_script(
    path: Path, scene: int | str | None, settings: Settings, steps: Mapping[str, Any]
) -> str:
    """A script that fuses a file and saves the result beside it, with these steps if any."""
    scale, units = ({letter: step[n] for letter, step in steps.items()} for n in (0, 1))
    calibrating = f"stack = dataclasses.replace(stack, scale={scale}, units={units})\n"
    opening = {"scene": scene, "axes": settings.get("axes")}
    options = "".join(f", {k}={v!r}" for k, v in opening.items() if v is not None)
    stem = path.stem.removesuffix(".ome")
    fusing = call_text("mf.fuse", ["stack"], {**settings, "axes": None})
    return (
        "import dataclasses\n\n" * bool(steps) + "import napari_multifocus as mf\n\n"
        f"stack = mf.open_stack({str(path)!r}{options})\n"
        f"{calibrating * bool(steps)}result = {fusing}\n"
        f"mf.save(result, {str(path.with_name(stem + '_fused.ome.tif'))!r})\n"
    )
