"""Nikon ND2, through nd2. Each stage position is a scene."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._model.errors import warn
from ..._model.metadata import Optics
from ..units import MICROMETRE, UNCALIBRATED, Step, step, time_step
from .file_wells import labelled_wells
from .gaps import MISSING, without_gaps
from .image import (
    Image,
    Region,
    Scene,
    check_compression,
    check_declared_size,
    check_plane_count,
    stamp,
    unsupported,
)
from .optics import optics
from .planes import ReadPlane, plane_pixels
from .stage import field_origin

_TIMED = 64  # time points, which are enough to tell the usual interval


@lru_cache(maxsize=4)
def _parsed(path: Path, _stamp: object) -> tuple[Any, threading.Lock]:
    """A closed file, which keeps its table of contents from one opening to the next."""
    from nd2 import ND2File

    with ND2File(path) as file:
        return file, threading.Lock()


@contextmanager
def _file(path: Path) -> Iterator[Any]:
    file, lock = _parsed(path, stamp(path))
    with lock, file:
        yield file


def _loop(file: Any, kind: str) -> Any:
    return next((loop.parameters for loop in file.experiment if loop.type == kind), None)


def scenes(path: Path) -> list[Scene]:
    with _file(path) as file:
        count = file.sizes.get("P", 1)
        points = getattr(_loop(file, "XYPosLoop"), "points", [])
    names = {n: point.name for n, point in enumerate(points)}
    check_plane_count(path, count)
    labels = [names.get(n) or f"XYPos:{n}" for n in range(count)]
    return [
        Scene(labels[n], partial(_image, path, n), well=well)
        for n, well in enumerate(labelled_wells(labels))
    ]


def _image(path: Path, position: int) -> Image:
    with _file(path) as file:
        sizes = dict(file.sizes)
        if file.components_per_channel not in (1, 3):
            raise unsupported(path, f"its pixels have {file.components_per_channel} components")
        check_declared_size(path, [1, *sizes.values()], file.dtype)
        shape = tuple(sizes.pop(letter, 1) for letter in "CYXS")
        check_plane_count(path, math.prod(sizes.values()))
        check_compression(path, math.prod(shape) * file.dtype.itemsize, stamp(path)[0])
        axes, numbers = _frames(path, sizes, file.attributes.sequenceCount, position)
        pixels = plane_pixels(path, partial(_opened, path, shape), numbers, shape, file.dtype)
        try:
            channels = file.metadata.channels or []
        except Exception as error:  # nd2 trips over some descriptions of sound files
            warn(f"The calibration and channel names of '{path}' cannot be read ({error}).")
            return Image([pixels], axes + "CYXS", (path,))
        names = [channel.channel.name for channel in channels]
        colours = [channel.channel.color[:3] for channel in channels] if shape[-1] == 1 else []
        steps, origin = _steps(file), {}
        with suppress(LookupError, AttributeError):  # older files give no time or position
            firsts = np.moveaxis(numbers, axes.index("T"), 0)[:_TIMED] if "T" in axes else ()
            notes = [file.frame_metadata(int(np.ravel(frames)[0])).channels[0] for frames in firsts]
            times = [note.time.relativeTimeMs / 1000 for note in notes]
            steps["T"] = time_step(times, steps.get("T", UNCALIBRATED))
            origin = _origin(file, int(numbers.flat[0]), shape, steps)
    described, light = (steps, names, None, origin, colours), [*map(_optics, channels)]
    return Image([pixels], axes + "CYXS", (path,), *described, optics=light)


def _optics(channel: Any) -> Optics:
    """Where the file is silent nd2 gives one flag, or says that a camera saw fluorescence."""
    flags, emission = channel.microscope.modalityFlags, channel.channel.emissionLambdaNm
    guess = ["brightfield" if channel.volume.componentCount == 3 else "fluorescence"]
    silent = flags == guess or (flags == ["fluorescence", "camera"] and not emission)
    aperture = channel.microscope.objectiveNumericalAperture
    return optics(*([] if silent else flags), aperture=aperture, wavelength=emission)


def _frames(path: Path, loops: dict[str, int], count: int, position: int) -> tuple[str, np.ndarray]:
    """The axes and the frame numbers of one position. nd2 gives zeros for frames past `count`."""
    planned = math.prod(loops.values())
    if count > planned:
        warn(
            f"'{path}' holds {count:,} frames, but places only {planned:,}. The rest are left out."
        )
    numbers = np.arange(planned).reshape(tuple(loops.values()))
    numbers = np.where(numbers < count, numbers, MISSING)
    if "P" in loops:
        numbers = np.asarray(numbers.take(position, list(loops).index("P")))
    axes = "".join(loops).replace("P", "")
    return axes, without_gaps(path, numbers, axes)


@contextmanager
def _opened(path: Path, shape: tuple[int, ...]) -> Iterator[ReadPlane]:
    with _file(path) as file:

        def read(number: int, region: Region, out: np.ndarray) -> None:
            frame = file.read_frame(number).copy().reshape(shape)  # a view would outlive the file
            # Colour is stored blue first, except in the JPEG 2000 of the oldest files.
            out[...] = (frame if file.is_legacy else frame[..., ::-1])[region]

        yield read


def _steps(file: Any) -> dict[str, Step]:
    x, y, z = file.voxel_size()
    steps = {} if x == y == 1 else {"Y": step(y, MICROMETRE), "X": step(x, MICROMETRE)}
    focus = _loop(file, "ZStackLoop")
    if focus and focus.stepUm:
        steps["Z"] = step(z if focus.bottomToTop else -abs(z), MICROMETRE)
    phases = getattr(_loop(file, "NETimeLoop"), "periods", None) or [_loop(file, "TimeLoop")]
    if len(phases) == 1 and phases[0] and phases[0].periodMs > 0:
        steps["T"] = step(phases[0].periodMs / 1000, "s")
    return steps


def _origin(
    file: Any, frame: int, shape: tuple[int, ...], steps: dict[str, Step]
) -> dict[str, Step]:
    channel = file.frame_metadata(frame).channels[0]
    x, y, z = channel.position.stagePositionUm
    focus = _loop(file, "ZStackLoop")
    if focus and not focus.bottomToTop:  # nd2 gives the height as if the stack were taken upwards
        z += 2 * focus.homeIndex * focus.stepUm
    origin: dict[str, Step] = {"Z": (z, MICROMETRE)}
    if matrix := channel.volume.pixelToStageTransformationMatrix:
        origin |= field_origin((x, y), shape[1], shape[2], steps, (matrix[:2], matrix[3:5]))
    return origin
