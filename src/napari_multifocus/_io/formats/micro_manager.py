"""Micro-Manager's image stacks. Each stage position is a scene."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._model.errors import warn
from ..units import MICROMETRE, UNCALIBRATED, directed, step, time_step
from .file_wells import labelled_wells
from .gaps import warn_of_early_stop
from .image import Image, WellPlace, check_plane_count
from .lookup_tables import packed_colour
from .stage import field_origin
from .tiff_pages import file_of


def summary_of(tiff: Any) -> Mapping[str, Any]:
    return (tiff.micromanager_metadata or {}).get("Summary", {})


def check_plan(path: Path, tiff: Any) -> None:
    """tifffile makes a list as long as the planes that were planned."""
    index = (tiff.micromanager_metadata or {}).get("IndexMap")
    if index is not None and len(index):
        keys, summary = ("Channels", "Slices", "Frames", "Positions"), summary_of(tiff)
        lasts = zip(keys, index.max(axis=0).tolist(), strict=False)
        check_plane_count(path, math.prod(max(int(summary.get(k, 1)), n + 1) for k, n in lasts))


def positions(tiff: Any, run: Any) -> Iterator[tuple[Any, WellPlace | None]]:
    """A series and a well for each position that has planes."""
    summary, page = summary_of(tiff), run.keyframe
    axes, pages = run.get_axes(False)[:4], list(run)
    numbers = np.arange(len(pages)).reshape(run.get_shape(False)[:4])
    listed = summary.get("StagePositions") or summary.get("InitialPositionList") or ()
    labels, taken = [str(each.get("Label", "")) for each in listed], []
    for number, own in enumerate(np.moveaxis(numbers, axes.index("R"), 0)):
        held = [pages[n] for n in own.flat]
        if (first := next((each for each in held if each is not None), None)) is not None:
            planned = labels[number] if len(labels) == numbers.shape[axes.index("R")] else ""
            name = str(_notes(first).get("PositionName") or planned)
            layout = (*own.shape, *page.shape), page.dtype, axes.replace("R", "") + page.axes
            taken.append(tifffile.TiffPageSeries(held, *layout, name=name, kind="mmstack"))
    labels = list(dict.fromkeys([*labels, *(series.name for series in taken)]))
    wells = dict(zip(labels, labelled_wells(labels), strict=True))
    return ((series, wells[series.name]) for series in taken)


def _notes(page: Any) -> Mapping[str, Any]:
    """What was noted with one plane, which may be in another file of the run."""
    if page is None or not page.offset:
        return {}
    with tifffile.TiffFile(file_of(page)) as tiff:
        tiff.filehandle.seek(page.offset)
        notes = tifffile.TiffPage(tiff, index=1).tags.valueof("MicroManagerMetadata")
    return notes if isinstance(notes, dict) else {}


def _along(series: Any, letter: str, key: str) -> list[float]:
    """A note of the first few planes along an axis, in the channel that has the most of them."""
    if letter not in series.axes:
        return []
    outer = series.shape[: series.axes.index("Y")]
    numbers = np.moveaxis(np.arange(len(series)).reshape(outer), series.axes.index(letter), -1)
    rows = numbers.reshape(-1, numbers.shape[-1])[:8, :8].tolist()
    pages = max(([series[n] for n in row if series[n] is not None] for row in rows), key=len)
    return [float(_notes(page).get(key, np.nan)) for page in pages]


def with_notes(image: Image, tiff: Any, series: Any) -> Image:
    summary, page, steps = summary_of(tiff), series.keyframe, dict(image.steps)
    notes, heights = _notes(next(each for each in series if each is not None)), []
    if series.kind == "mmstack":
        heights = _along(series, "Z", "ZPositionUm")
        if steps["Z"] == UNCALIBRATED:
            steps["Z"] = step(summary.get("z-step_um"), MICROMETRE)
        planned = step(float(summary.get("Interval_ms") or 0) / 1000, "s")
        times = np.divide(_along(series, "T", "ElapsedTime-ms"), 1000)
        steps["T"] = time_step(times, planned if steps["T"] == UNCALIBRATED else steps["T"])
        steps["Z"] = directed(directed(steps["Z"], [0, summary.get("z-step_um") or 0]), heights)
    origin = dict(image.origin)
    if notes and "R" not in series.axes:  # R runs over stage positions
        centre = [notes.get(f"{letter}PositionUm", np.nan) for letter in "XY"]
        affine = np.array(str(notes.get("PixelSizeAffine")).split(";"))
        turn = affine[[0, 1, 3, 4]].astype(float) if len(affine) == 6 else np.zeros(4)
        turn = turn if turn.any() else np.eye(2)
        origin = field_origin(centre, page.imagelength, page.imagewidth, steps, turn)
        if heights or "ZPositionUm" in notes:
            origin["Z"] = (heights[0] if heights else float(notes["ZPositionUm"]), MICROMETRE)
    return replace(
        image,
        steps=steps,
        origin=origin,
        channel_names=image.channel_names or summary.get("ChNames", ()),
        channel_colours=[*map(packed_colour, summary.get("ChColors", ()))] or image.channel_colours,
    )


def compare_with_plan(path: Path, image: Image, summary: Mapping[str, Any], positions: int) -> None:
    """tifffile shrinks a run that was stopped to the planes that were taken."""
    taken = dict(zip(image.axes[:-5], image.shape, strict=False)) | {"R": positions}
    if taken.get("T", 1) < int(summary["Frames"]):
        warn_of_early_stop(path, taken.get("T", 1), int(summary["Frames"]))
    for letter, key in (("Z", "Slices"), ("C", "Channels"), ("R", "Positions")):
        if (count := taken.get(letter, 1)) < int(summary.get(key, 1)):
            warn(f"'{path}' ends early: it has {count} of its {summary[key]} {key.lower()}.")
