"""A job's stack, with the axes and the calibration that the run gives it."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any
from unicodedata import normalize

from .._engine.settings import Settings
from .._io.opening import open_stack, stack_of
from .._model import Stack
from .._model.errors import recorded_notes, warn
from .._model.units import MICROMETRE, converted
from .job import BatchOptions, Job


def open_job(job: Job, axes: str | None) -> Stack:
    if job.field is None:
        return open_stack(job.files, scene=job.scene, axes=axes)
    name = " ".join(dict.fromkeys([job.place.name, job.field.name]))
    return stack_of(job.field.load(), name, job.place, axes)


def opened(job: Job, options: BatchOptions) -> Stack:
    inherited = options.settings.axes
    with recorded_notes() as notes:
        stack = open_job(job, options.axes)
        stack = stack.renamed(options.axes or _fitted_axes(stack, inherited, options.made_from))
        stack = _calibrated(stack, "YX", options.pixel_size, "pixel size")
        stack = _calibrated(stack, "Z", options.z_step, "z step")
    return stack.with_notes(*notes)


def _calibrated(stack: Stack, letters: str, size: float | None, what: str) -> Stack:
    """A stage position stays where it is, and one in pixels goes with them."""
    if size is None:
        return stack
    if letters not in stack.axes + "YX":
        warn(f"It has no planes, so the {what} has no effect.")
        return stack
    scale, units, origin = list(stack.scale), list(stack.units), list(stack.origin)
    for at in map(stack.axes.index, letters):
        if math.isnan(factor := converted((1, units[at]), MICROMETRE)):
            factor = size / abs(scale[at])
        elif not math.isclose(own := abs(scale[at]) * factor, size, rel_tol=0.005):
            warn(f"The {what} of {size:g} µm that you gave replaces the file's {own:.4g} µm.")
        scale[at], units[at] = math.copysign(size, scale[at]), MICROMETRE
        origin[at] *= factor
    lifts = [z * (factor if letters == "Z" else 1) for z in stack.tile_z_offsets]
    changed = {"scale": scale, "units": units, "origin": origin, "tile_z_offsets": lifts}
    arguments: dict[str, Any] = stack.arguments() | changed
    return Stack(stack.data, **arguments)


def fitted(settings: Settings, stack: Stack) -> Settings:
    """For a stack that has its axes already."""
    channel = fitted_channel(stack, settings.reference_channel)
    return replace(settings, axes=None, reference_channel=channel)


def fitted_channel(stack: Stack, channel: int | str | None) -> int | str | None:
    """The stack's own spelling of a name. A number too large for a channel's, like 488, is one."""
    if channel is None or channel in range(len(stack.channel_names)):
        return channel
    names = {normalize("NFC", name): name for name in stack.channel_names}
    return names.get(normalize("NFC", str(channel)), channel)


def _fitted_axes(stack: Stack, inherited: str | None, made_from: Collection[str]) -> str:
    """The axes of an earlier run, unless they would rename those that another file gives."""
    if inherited is None or len(inherited) != len(stack.axes):
        return stack.axes
    if "Z" not in stack.axes or stack.sources[0].name in made_from:
        return inherited
    if inherited.upper() != stack.axes:
        warn(
            f"The file's own axes {stack.axes} are used, and not the settings' {inherited}. "
            f"To insist, give --axes {inherited}."
        )
    return stack.axes
