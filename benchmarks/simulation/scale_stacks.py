"""Files of any size for the scale benchmark, made quickly and in little memory."""

import itertools
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import tifffile
import zarr
from scipy import ndimage

EDGE = 1024  # the specimen repeats at this distance, which is also the zarr chunks' edge
_DEPTH = 40  # the focus runs through this many steps, however many planes sample it


@cache
def truth() -> np.ndarray:
    texture = np.random.default_rng(0).normal(size=(EDGE, EDGE)).astype(np.float32)
    texture = ndimage.gaussian_filter(texture, 1, mode="wrap")
    return 2000 + 400 * texture / texture.std()


@cache
def _patch(step: int) -> np.ndarray:
    """One repeat of a rippled specimen at one focus, with camera noise."""
    ripple = _DEPTH * (0.5 + 0.4 * np.sin(np.linspace(0, 2 * np.pi, EDGE, endpoint=False)))
    sharpness = np.exp(-(((ripple - step) / 3) ** 2)).astype(np.float32)
    blurred = ndimage.gaussian_filter(truth(), 4, mode="wrap")
    noise = np.random.default_rng(step).normal(0, 20, truth().shape)
    return np.rint(blurred + sharpness * (truth() - blurred) + noise).astype(np.uint16)


def _planes(shape: tuple[int, ...]) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    times, planes, height, width = shape
    for t, z in itertools.product(range(times), range(planes)):
        repeated = np.tile(_patch(z * _DEPTH // planes), (-(-height // EDGE), -(-width // EDGE)))
        yield (t, z), repeated[:height, :width]


def write_zarr(path: Path, shape: tuple[int, ...]) -> None:
    """OME-Zarr 0.5 of axes TZYX, in zstd-compressed chunks one plane deep."""
    axes = [{"name": name, "type": "time" if name == "t" else "space"} for name in "tzyx"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1] * 4}]}
    ome = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}
    array = zarr.create_group(path, attributes={"ome": ome}).create_array(
        "0",
        shape=shape,
        dtype="uint16",
        chunks=(1, 1, EDGE, EDGE),
        dimension_names=list("tzyx"),
        compressors=zarr.codecs.BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
    )
    for at, plane in _planes(shape):
        array[at] = plane


def write_tiff(path: Path, shape: tuple[int, ...], rows_per_strip: int) -> None:
    """A deflate-compressed OME-TIFF with one page per plane."""
    tifffile.imwrite(
        path,
        (plane for _, plane in _planes(shape)),
        shape=shape,
        dtype="uint16",
        ome=True,
        bigtiff=True,
        photometric="minisblack",
        metadata={"axes": "TZYX"},
        compression="zlib",
        compressionargs={"level": 1},
        rowsperstrip=rows_per_strip,
    )
