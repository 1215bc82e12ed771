"""DeltaVision. mrc parses the header, and the planes follow it uncompressed."""

import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..units import MICROMETRE, directed, step, time_step
from .image import Image, Scene, check_plane_count, damaged, stamp, unsupported
from .optics import optics
from .planes import RawLayout, raw_pixels
from .stage import field_origin

_HEADER = 1024
# Newer files count their stage positions here. mrc does not, and would take them for more planes.
_NEWER_TYPE, _POSITIONS_AT = 100, 880
_ORDERS = ("PCTZ", "PTZC", "PTCZ", "TCPZ", "TPCZ", "TPZC")  # by the header's sequence number
_TIME, _STAGE, _HEIGHT = 1, slice(2, 4), 4  # among the floats that describe a plane


def scenes(path: Path) -> list[Scene]:
    from mrc import DVFile

    try:
        with DVFile(path) as file:
            header, dtype = file.hdr, file.dtype
    except KeyError as error:
        raise unsupported(path, f"its pixels are of type {error}") from error
    if dtype.kind == "c":
        raise unsupported(path, "its pixels are complex numbers")
    if header.img_seq not in range(len(_ORDERS)):
        raise unsupported(path, f"its planes are in an unusual order ({header.img_seq})")
    check_plane_count(path, header.n_sections)
    with path.open("rb") as raw:
        head = raw.read(_HEADER + header.ext_hdr_len)
    order = "<" if head[96:98] == b"\xa0\xc0" else ">"
    (positions,) = struct.unpack_from(order + "i", head, _POSITIONS_AT)
    if header.img_type != _NEWER_TYPE or not 0 < positions <= header.n_sections:
        positions = 1
    sizes = {"P": positions, "T": header.nt or 1, "C": header.nc or 1}
    sizes["Z"], spare = divmod(header.n_sections, sizes["P"] * sizes["T"] * sizes["C"])
    end = len(head) + header.n_sections * header.height * header.width * dtype.itemsize
    if spare or end > stamp(path)[0]:
        raise damaged(path, "its planes do not fill its channels and time points")
    stored = _ORDERS[header.img_seq]
    numbers = np.arange(header.n_sections, dtype=np.int64).reshape([sizes[a] for a in stored])
    notes = _plane_notes(header, head[_HEADER:], order)
    return [
        Scene(f"Position {n + 1}", partial(_image, path, header, dtype, planes, notes))
        for n, planes in enumerate(numbers.transpose([stored.index(a) for a in "PTCZ"]))
    ]


def _plane_notes(header: Any, extended: bytes, order: str) -> np.ndarray | None:
    """The floats of the extended header, with a row for each plane."""
    row = header.n_ints + header.n_floats
    if header.n_floats <= _HEIGHT or len(extended) < 4 * row * header.n_sections:
        return None
    words = np.frombuffer(extended, order + "f4", row * header.n_sections)
    return words.reshape(-1, row)[:, header.n_ints :]


def _image(
    path: Path, header: Any, dtype: np.dtype, planes: np.ndarray, notes: np.ndarray | None
) -> Image:
    height, width = header.height, header.width
    layout = RawLayout(dtype, width * dtype.itemsize, dtype.itemsize)
    starts = _HEADER + header.ext_hdr_len + planes * height * layout.row
    sizes = zip("ZYX", (header.dz, header.dy, header.dx), strict=True)
    steps = {letter: step(f"{size:.7g}", MICROMETRE) for letter, size in sizes}
    origin = {}
    if notes is not None and notes[:, _STAGE].any():
        origin = field_origin(notes[planes.ravel(), _STAGE], height, width, steps)
    if notes is not None:
        steps["T"] = time_step(notes[planes[:, 0, 0], _TIME])
        steps["Z"] = directed(steps["Z"], notes[planes[0, 0], _HEIGHT])
    waves = [getattr(header, f"wave{c + 1}", 0) for c in range(planes.shape[1])]
    names = [f"{wave} nm" if wave > 0 else "" for wave in waves]
    pixels = raw_pixels(path, starts, height, width, layout)
    light = [optics(wavelength=wave) for wave in waves]
    return Image([pixels], "TCZYXS", (path,), steps, names, origin=origin, optics=light)
