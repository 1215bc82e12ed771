"""Figures and movies as files."""

import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from .._figures.figure import USUAL_DPI, figure, in_region, looks_of, pixels_wide
from .._figures.movie import frames
from .._model import Fusion, FusionError, Progress
from .scenes import PathLike
from .write.atomic import check_destination, replacing

_FORMATS = {".png": "PNG", ".tif": "TIFF", ".tiff": "TIFF"}
_USUAL_SIDE, _MOST_PIXELS = 1920, 4096 * 2304  # of a movie; players refuse more
# Browsers and slides need 4:2:0, even sides, stated colours, and the index at the start.
_H264 = "-c:v libx264 -crf 16 -pix_fmt yuv420p -colorspace bt709 -movflags +faststart -f mp4"


def save_figure(result: Fusion, path: PathLike, *, overwrite: bool = False, **looks: Any) -> Path:
    """Write a `figure` as PNG or TIFF, with its resolution for print.

    It takes the arguments of `figure`, and has a scale bar by default if the pixel size is known.
    `overwrite` is as for `save`.
    """
    path = _checked(path, *_FORMATS)
    picture = figure(result, scale_bar=looks.pop("scale_bar", "auto"), **looks)
    write_picture(picture, path, result.sources, overwrite=overwrite, dpi=looks.get("dpi"))
    return path


def write_picture(
    picture: np.ndarray,
    path: Path,
    inputs: Sequence[Path] = (),
    *,
    overwrite: bool = False,
    dpi: float | None = None,
) -> None:
    from PIL import Image

    kind = _FORMATS[_checked(path, *_FORMATS).suffix.lower()]
    with replacing(path, inputs, overwrite) as new:
        Image.fromarray(picture).save(new, kind, dpi=(dpi or USUAL_DPI,) * 2)


def movie(
    result: Fusion,
    path: PathLike,
    *,
    fps: float = 10,
    time_stamp: bool = True,
    steady: bool = False,
    scale_bar: bool | float | str = "auto",
    region: Mapping[str, slice] | None = None,
    panels: bool = False,
    width: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **looks: Any,
) -> Path:
    """Write a time-lapse as H.264, with one contrast throughout. Frames are made as they go out.

    Parameters
    ----------
    result : Fusion
    path : path
        It ends in ``.mp4``.
    fps : float
        Frames a second.
    time_stamp : bool
        Show the time since the start, or the frame's number if the interval is not known.
    steady : bool
        Undo shifts of the whole picture between time points.
    scale_bar, region, panels, width, **looks
        As for `figure`. Without a `width`, no side is longer than 1920 pixels.
    overwrite, progress
        As for `save`.
    """
    result, path = in_region(result, region), _checked(path, ".mp4")
    check_destination(path, result.sources, overwrite)
    width = pixels_wide(width, looks.pop("width_mm", None), looks.pop("dpi", None))
    shown = *looks_of(result, **looks), scale_bar, looks.get("depth", False), progress
    pictures = frames(
        result, *shown, time_stamp=time_stamp, steady=steady, panels=panels, width=width
    )
    write_movie(pictures, path, result.sources, overwrite=overwrite, fps=fps, fit=width is None)
    return path


def write_movie(
    pictures: Iterator[np.ndarray],
    path: Path,
    inputs: Sequence[Path] = (),
    *,
    overwrite: bool = False,
    fps: float = 10,
    fit: bool = True,
) -> None:
    """FFmpeg runs as a program of its own. With `fit`, large pictures are made smaller."""
    from imageio_ffmpeg import get_ffmpeg_exe

    if not (isinstance(fps, Real) and 0.1 <= fps <= 120):
        raise FusionError(f"fps must be a number from 0.1 to 120, not {fps!r}.")
    rows, columns, _ = (first := next(pictures)).shape
    share = min(_USUAL_SIDE / max(rows, columns), 1) if fit else 1
    if rows * columns * share**2 > _MOST_PIXELS:
        raise FusionError(f"Players cannot show {columns} x {rows} pixels. Give a smaller width.")
    size = ":".join(str(max(round(side * share), 1)) for side in (columns, rows))
    words = (
        f"-v error -f rawvideo -pix_fmt rgb24 -s {columns}x{rows} -r {fps} -i - -vf scale={size}"
    )
    words += f":out_color_matrix=bt709,setsar=1,pad=ceil(iw/2)*2:ceil(ih/2)*2 {_H264}"
    with replacing(path, inputs, overwrite) as new, new.with_name("log").open("w+") as log:
        command = [get_ffmpeg_exe(), *words.split(), str(new)]
        with (
            suppress(BrokenPipeError),
            subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log) as encoder,
        ):
            assert encoder.stdin is not None
            for picture in chain([first], pictures):
                encoder.stdin.write(picture.tobytes())
        if encoder.returncode:
            log.seek(0)
            raise FusionError(f"Saving '{path}' failed. FFmpeg says: {log.read(300).strip()}")


def _checked(path: PathLike, *endings: str) -> Path:
    path = Path(path).expanduser()
    if path.suffix.lower() not in endings:
        raise FusionError(f"The name '{path.name}' must end in {' or '.join(endings)}.")
    return path
