"""PNG, for a plain picture: the image and the record, without maps or standard calibration."""

import struct
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._model import Fusion, FusionError, Progress, Stack
from ..record import KEY, Mark
from .content import content_of, share

MOST_BYTES = 2**30
_HEADER = 33  # the signature and the IHDR chunk
_INSTEAD = "Save it as .ome.tif or .ome.zarr instead. For a slide, add a figure (--figure)."


def write(source: Fusion | Stack, path: Path, mark: Mark, progress: Progress) -> None:
    import imagecodecs

    content = content_of(source, replace(mark, maps=False), interleaved=True)
    (part,) = content.parts
    layout, y = part.layout, part.axes.index("Y")
    if any(size > 1 for size in part.data.shape[:y]):
        raise FusionError(
            f"A PNG holds one grey or RGB picture, and this has the axes {layout.axes}, of sizes "
            f"{layout.shape}. {_INSTEAD}"
        )
    if layout.dtype not in ("uint8", "uint16"):
        raise FusionError(
            f"A PNG holds uint8 or uint16, and this is {layout.dtype}, which is never rescaled to "
            f"fit. {_INSTEAD}"
        )
    if content.nbytes > MOST_BYTES:
        raise FusionError(
            f"A PNG is made in memory, and this takes {content.nbytes / 1e9:.1f} GB, past the "
            f"limit of 1 GiB. {_INSTEAD}"
        )
    (image,), record = content.run([part.data], (), share(progress, 0, 0.9))
    encoded = imagecodecs.png_encode(np.ascontiguousarray(image[(0,) * y], layout.dtype))
    chunk = b"tEXt" + KEY.encode() + b"\0" + record.text().encode()
    chunk = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    with path.open("wb") as file:
        file.writelines([encoded[:_HEADER], chunk, encoded[_HEADER:]])
