"""Single pictures: PNG, JPEG and BMP, told apart by their content and not by their names."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..record import KEY
from .image import (
    Image,
    Pixels,
    Region,
    Scene,
    check_compression,
    check_declared_size,
    check_unchanged,
    damaged,
    read_errors,
    stamp,
)

SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp")
_KINDS = {b"\x89PNG": "Png", b"\xff\xd8\xff": "Jpeg", b"BM": "Bmp"}
SIGNATURES = tuple(_KINDS)
_PNG_DEPTH = 24  # where a PNG gives its bits per sample, and next its colour type
_ORIENTATION = 274
# By EXIF orientation: the axes that run backwards, once from 5 on the rows have become columns.
_REVERSED = {2: (1,), 3: (0, 1), 4: (0,), 6: (1,), 7: (0, 1), 8: (0,)}


def scenes(path: Path) -> list[Scene]:
    return [Scene("", partial(_image, path))]


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, str, np.dtype]]:
    """The picture with its header read, and the mode and the type to decode it to."""
    with read_errors(path), path.open("rb") as file:
        head = file.read(32)
        file.seek(0)
        kind = next((kind for start, kind in _KINDS.items() if head.startswith(start)), None)
        if kind is None:
            raise damaged(path, "it is no PNG, JPEG or BMP")
        # PIL.Image.open would refuse the pixel counts of a stitched plane.
        picture = getattr(import_module(f"PIL.{kind}ImagePlugin"), f"{kind}ImageFile")(file)
        deep = kind == "Png" and head[_PNG_DEPTH] == 16
        grey = picture.mode in ("1", "L", "LA") or (deep and head[_PNG_DEPTH + 1] in (0, 4))
        if picture.mode == "P":
            colours = np.frombuffer(picture.palette.palette, np.uint8)
            colours = colours.reshape(-1, len(picture.palette.rawmode or "RGB"))[:, :3]
            grey = bool((colours == colours[:, :1]).all())
        mode = "L" if grey else "RGBA" if picture.mode == "RGBA" else "RGB"
        yield picture, mode, np.dtype(np.uint16 if deep else np.uint8)


def _image(path: Path) -> Image:
    with _opened(path) as (picture, mode, dtype):
        # Asked for EXIF data that its header lacks, a PNG would decode its pixels to look further.
        turn = picture.getexif().get(_ORIENTATION) if "exif" in picture.info else 1
        shape = (*(picture.size if turn in range(5, 9) else picture.size[::-1]), len(mode))
        check_declared_size(path, shape, dtype)
        check_compression(path, picture.height * picture.width, stamp(path)[0])
        pixels = Pixels(partial(_read, path, stamp(path), turn), shape, dtype, shape)
        return Image([pixels], "YXS", (path,), record=picture.info.get(KEY))


def _read(path: Path, seen: tuple[int, int], turn: int | None, region: Region) -> np.ndarray:
    with _opened(path) as (picture, mode, dtype):
        check_unchanged(path, seen)
        if dtype == np.uint16:  # Pillow would keep only 8 bits of a colour
            import imagecodecs

            decoded = np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))[..., : len(mode)]
        else:
            picture.info.pop("transparency", None)
            decoded = np.asarray(picture if picture.mode == mode else picture.convert(mode))
        decoded = decoded.reshape(picture.height, picture.width, len(mode))
        decoded = decoded.swapaxes(0, 1) if turn in range(5, 9) else decoded
        return np.flip(decoded, _REVERSED.get(turn or 1, ()))[region]
