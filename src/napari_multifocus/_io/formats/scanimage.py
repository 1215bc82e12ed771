"""ScanImage's TIFF. Channels run fastest, then the frames of a slice, then slices, then volumes."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._model.errors import warn
from ..units import MICROMETRE, Step, directed, step, time_step
from .gaps import warn_of_early_stop
from .image import check_plane_count, unsupported


def arranged(path: Path, tiff: Any, series: Any) -> tuple[Any, dict[str, Step]]:
    """The series with its true axes, and the steps along Z and T."""
    first, header = series.keyframe, _header(tiff)
    if "hChannels.channelSave" not in header:
        warn(
            f"'{path}' is from a ScanImage before 5.1, whose header is not read. Its pages are "
            "taken as planes, which is wrong if it has several channels or time points."
        )
        return series, {}
    channels, pages = np.size(header["hChannels.channelSave"]), list(tiff.pages)
    averaged = _count(header, "hScan2D.logAverageFactor")
    slices, repeats, flyback = _volume(header, averaged)
    period = slices * repeats + flyback
    check_plane_count(path, period * channels)
    # A long run is split into files at any frame.
    skipped = -((int(_noted(first, "frameNumberAcquisition", 1)) - 1) // averaged) % period
    frames = len(pages) // channels - skipped
    volumes = (frames + flyback) // period
    if skipped and volumes > 0:
        warn(f"'{path}' begins within a volume, whose {skipped} frames are left out.")
    if volumes < 1:
        if skipped or frames < repeats:
            raise unsupported(path, "it holds only part of a volume")
        warn(f"'{path}' ends early: it has {frames // repeats} of its {slices} slices.")
        volumes, slices = 1, frames // repeats
    elif frames > volumes * period:
        warn_of_early_stop(path, volumes, volumes + 1)
    starts = skipped + period * np.arange(volumes)[:, None] + np.arange(slices * repeats)
    numbers = channels * starts.reshape(volumes, slices, repeats, 1) + np.arange(channels)
    timed = numbers[:, 0, 0, 0] if volumes > 1 else numbers[0, 0, :, 0]
    times = [_noted(pages[n].aspage(), "frameTimestamps_sec", math.nan) for n in timed[:16]]
    rate = header.get("hRoiManager.scanVolumeRate") if volumes > 1 and _is_fast(header) else None
    size = header.get("actualStackZStepSize") or header.get("stackZStepSize")
    heights = np.ravel(header.get("zs", ())).astype(float)
    if slices > 1 and len(levels := list(dict.fromkeys(heights))) == slices:
        size = np.median(np.diff(levels))
    steps = {
        "Z": directed(step(size, MICROMETRE), heights),
        "T": time_step(times, step(rate and 1 / rate, "s")),
    }
    axes = "TZFC" if volumes > 1 else "FZTC"
    layout = (*numbers.shape, *first.shape), first.dtype, axes + first.axes
    kept = [pages[n] for n in numbers.flat]
    return tifffile.TiffPageSeries(kept, *layout, kind="scanimage"), steps


def _header(tiff: Any) -> Mapping[str, Any]:
    """The stack manager's keys lose their prefix. Before 2016 each page's description had it."""
    found = (tiff.scanimage_metadata or {}).get("FrameData")
    if not found:
        page = tiff.pages.first
        text = f"{page.software}\n{page.description}"
        lines = re.findall(r"^(?:scanimage\.)?SI\..*=.*", text, re.M)
        found = tifffile.matlabstr2py("\n".join(lines) + "\n") if lines else {}
    return {k.partition("SI.")[2].removeprefix("hStackManager."): v for k, v in found.items()}


def _count(header: Mapping[str, Any], *keys: str, default: int = 1) -> int:
    """The first of these that is given. A run that goes on until it is stopped has Inf."""
    numbers = (value for value in map(header.get, keys) if isinstance(value, int | float))
    return next((int(number) for number in numbers if 1 <= number < math.inf), default)


def _is_fast(header: Mapping[str, Any]) -> bool:
    return bool(header.get("hFastZ.enable")) or header.get("stackMode") == "fast"


def _volume(header: Mapping[str, Any], averaged: int) -> tuple[int, int, int]:
    """How many slices a volume has, how many frames each, and how many of flyback follow."""
    slices = _count(header, "actualNumSlices", "numSlices")
    if slices == 1 or not header.get("enable", True):
        return 1, 1, 0
    repeats = max(1, _count(header, "framesPerSlice") // averaged)
    if whole := _count(header, "numFramesPerVolumeWithFlyback", default=0):
        imaged = _count(header, "numFramesPerVolume", default=slices * repeats * averaged)
        return slices, repeats, max(0, whole - imaged) // averaged
    if not _is_fast(header):
        return slices, repeats, 0
    flyback = _count(header, "hFastZ.numDiscardFlybackFrames", default=0)
    repeats = repeats if "enable" in header else 1  # older fast stacks ignore it
    return slices, repeats, flyback * bool(header.get("hFastZ.discardFlybackFrames", True))


def _noted(page: Any, key: str, default: float) -> float:
    found = re.search(rf"{key} = ([\d.]+)", page.description)
    return float(found[1]) if found else default
