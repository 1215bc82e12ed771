"""Multiscale OME-Zarr, in version 0.4, which more programs read than any other."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ..._model import Fusion, Optics, Progress, Stack
from ..._model.colours import shown_colours
from ..formats.ome_zarr import MAPS_GROUP
from ..record import KEY, Mark
from ..units import LENGTHS, TIMES
from .content import Part, content_of
from .pyramid import level_count, store_pyramids

_TYPES = {"T": "time", "C": "channel"}
_SAMPLES = {"red": "FF0000", "green": "00FF00", "blue": "0000FF", "alpha": "FFFFFF"}


def write(source: Fusion | Stack, path: Path, mark: Mark, progress: Progress) -> None:
    import numcodecs

    content = content_of(source, mark, interleaved=False)
    folders = [path, *(path / MAPS_GROUP / part.name for part in content.parts[1:])]
    compressor = numcodecs.Blosc("zstd", 1, numcodecs.Blosc.SHUFFLE)
    levels = level_count(content.parts[0])
    pyramids, record = store_pyramids(content, folders, levels, compressor, progress)
    groups: dict[Path, Any] = {folder.parent: {} for folder in folders[1:]}
    for part, folder, arrays in zip(content.parts, folders, pyramids, strict=True):
        name, optics = (source.name, source.optics) if folder == path else ("", ())
        multiscale = _multiscale(part, name or part.name, levels)
        groups[folder] = {"multiscales": [multiscale], "omero": _display(part, arrays[-1], optics)}
    groups[path][KEY] = json.loads(record.text())
    for folder, attributes in groups.items():
        for file, text in group_files(attributes).items():
            (folder / file).write_text(text, "utf-8")
    for abandoned in path.rglob("*.partial"):  # by a worker that died while writing a chunk
        abandoned.unlink()


def group_files(attributes: dict[str, Any]) -> dict[str, str]:
    """The text of a group's two files, by name."""
    files = {".zgroup": {"zarr_format": 2}, ".zattrs": attributes}
    return {name: json.dumps(content, indent=1) for name, content in files.items()}


def _multiscale(part: Part, name: str, levels: int) -> dict[str, Any]:
    axes = []
    for letter in part.axes:
        known, unit = TIMES if letter == "T" else LENGTHS, part.steps[letter][1]
        axes.append({"name": letter.lower(), "type": _TYPES.get(letter, "space")})
        if letter != "C" and unit in known:
            axes[-1]["unit"] = known[unit][0]
    finest = np.array([part.steps[a][0] if a == "Z" else abs(part.steps[a][0]) for a in part.axes])
    origin = np.array([part.origin[letter] for letter in part.axes])
    datasets = []
    for level in range(levels):
        scale = finest * [2**level if letter in "YX" else 1 for letter in part.axes]
        shift = (scale - finest) * (0 if part.holds_labels else 0.5)  # a mean lies between pixels
        moves = [
            {"type": "scale", "scale": scale.tolist()},
            {"type": "translation", "translation": (origin + shift).tolist()},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": moves})
    return {"version": "0.4", "name": name, "axes": axes, "datasets": datasets}


def _display(part: Part, thumbnail: Any, optics: tuple[Optics, ...]) -> dict[str, Any]:
    """The channels' names, with colours and contrast limits for a first look."""
    count, samples = part.layout.size("C"), part.layout.size("S")
    names = part.channel_names or [""] * count
    if samples > 1:
        colours = list(_SAMPLES.items())[:samples]
        looks = [(f"{name} {sample}".strip(), code) for name in names for sample, code in colours]
    else:
        codes = shown_colours(part.channel_colours, count, part.channel_names, optics)
        looks = [(name, code[1:]) for name, code in zip(names, codes, strict=True)]
    channels = []
    for number, (label, colour) in enumerate(looks):
        at = {"C": number, "Y": slice(None), "X": slice(None)}
        sizes = zip(part.axes, thumbnail.shape, strict=True)
        plane = thumbnail[tuple(at.get(letter, size // 2) for letter, size in sizes)]
        values = plane[np.isfinite(plane)]
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
        if samples > 1 and plane.dtype == np.uint8:
            low, high = 0.0, 255.0
        window = {"min": low, "max": high, "start": low, "end": high}
        channels.append({"color": colour, "window": window, "active": True})
        if label:
            channels[-1]["label"] = label
    return {"version": "0.4", "channels": channels}
