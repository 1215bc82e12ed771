"""The subblocks of a CZI file, as Zeiss's ZISRAW specification lays them out.

pylibCZIrw paints overlapping tiles over each other, gives black for a missing plane, and does not
tell when a plane was taken. The subblocks themselves answer all three.
"""

import re
import struct
from datetime import datetime
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .image import damaged, unsupported

# By pixel type: the type of a sample, and how many a pixel has.
PIXEL_TYPES = {
    0: ("u1", 1), 1: ("<u2", 1), 2: ("<f4", 1), 3: ("u1", 3), 4: ("<u2", 3), 8: ("<f4", 3)
}  # fmt: skip
JPEG_XR, ZSTD, ZSTD_WITH_HEADER = 4, 5, 6
COMPRESSIONS = (0, JPEG_XR, ZSTD, ZSTD_WITH_HEADER)

_SEGMENT = struct.Struct("<16s2q")  # its kind, its room, and how much of that is used
_ENTRY = struct.Struct("<2xiqii6xi")  # pixel type, position, file part, compression, dimensions
_DIMENSION = struct.Struct("<4siifi")  # letter, start, size, coordinate, stored size
_SIZES = struct.Struct("<iiq")  # of a subblock's metadata, attachments and pixels
_DIRECTORY_AT = 84


class Subblock(NamedTuple):
    position: int
    pixel_type: int
    compression: int
    starts: dict[str, int]
    height: int
    width: int

    @property
    def corner(self) -> tuple[int, int]:
        return self.starts.get("Y", 0), self.starts.get("X", 0)


def _enter(path: Path, file: BinaryIO, position: int, kind: bytes) -> None:
    file.seek(position)
    if not file.read(_SEGMENT.size).startswith(kind):
        raise damaged(path, f"it has no {kind.decode()} segment at byte {position:,}")


def directory(path: Path) -> list[Subblock]:
    """The subblocks at full resolution."""
    found = []
    with path.open("rb") as file:
        _enter(path, file, 0, b"ZISRAWFILE")
        file.seek(_DIRECTORY_AT)
        _enter(path, file, int.from_bytes(file.read(8), "little"), b"ZISRAWDIRECTORY")
        for _ in range(*struct.unpack("<i124x", file.read(128))):
            pixel_type, position, part, compression, count = _ENTRY.unpack(file.read(_ENTRY.size))
            if part:
                raise unsupported(path, "its pixels are spread over several files")
            starts, sizes, reduced = {}, {}, False
            for _ in range(count):
                name, start, size, _, stored = _DIMENSION.unpack(file.read(_DIMENSION.size))
                letter = name[:1].decode()
                starts[letter], sizes[letter] = start, size
                reduced |= letter in "YX" and stored not in (0, size)
            if not reduced:
                if any(size > 1 for letter, size in sizes.items() if letter not in "YXM"):
                    raise unsupported(path, "it packs several planes together, as line scans do")
                shape = sizes.get("Y", 1), sizes.get("X", 1)
                found.append(Subblock(position, pixel_type, compression, starts, *shape))
    if not found:
        raise unsupported(path, "it holds no pixels at full resolution")
    return found


def _metadata(path: Path, file: BinaryIO, block: Subblock) -> tuple[bytes, int]:
    """A subblock's XML, and the size of its pixels, at which the file is left."""
    _enter(path, file, block.position, b"ZISRAWSUBBLOCK")
    metadata, _, pixels = _SIZES.unpack(file.read(_SIZES.size))
    header = _SIZES.size + _ENTRY.size + len(block.starts) * _DIMENSION.size
    file.seek(block.position + _SEGMENT.size + max(256, header))
    return file.read(metadata), pixels


def stage_position(path: Path, block: Subblock) -> list[float]:
    """The stage's x and y and the focus, in micrometres. NaN where one was not noted."""
    with path.open("rb") as file:
        text = _metadata(path, file, block)[0]
    tags = (b"StageX", b"StageY", b"Focus")
    found = [re.search(rb"<%bPosition>\s*([-+]?\d+\.?\d*)\s*<" % tag, text) for tag in tags]
    return [float(match[1]) if match else np.nan for match in found]


def acquisition_time(path: Path, block: Subblock) -> float:
    """In seconds, or NaN."""
    with path.open("rb") as file:
        found = re.search(rb"<AcquisitionTime>([^<]+)", _metadata(path, file, block)[0])
    try:
        return datetime.fromisoformat(found[1].decode() if found else "").timestamp()
    except (ValueError, OSError):
        return np.nan


def decoded(path: Path, file: BinaryIO, block: Subblock) -> np.ndarray:
    """Y, X and the samples, with red first."""
    import imagecodecs

    kind, samples = PIXEL_TYPES[block.pixel_type]
    shape = (block.height, block.width, samples)
    data = file.read(_metadata(path, file, block)[1])
    if block.compression == JPEG_XR:
        return imagecodecs.jpegxr_decode(data).reshape(shape)
    if block.compression == ZSTD:
        data = bytes(imagecodecs.zstd_decode(data))
    elif block.compression == ZSTD_WITH_HEADER:
        low_bytes_first = data[:2] == b"\3\1" and data[2] & 1
        data = bytes(imagecodecs.zstd_decode(data[data[0] :]))
        if low_bytes_first:
            data = np.frombuffer(data, np.uint8).reshape(2, -1).T.tobytes()
    return np.ndarray(shape, kind, data)[..., ::-1]
