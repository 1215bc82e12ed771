"""A bad file gets a message that names it, and never opens with planes missing."""

import re
import struct
import sys
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr

from napari_multifocus import FusionError, fuse
from napari_multifocus._io import open_stack

KINDS = {
    "shaped": {},
    "shaped, compressed": {"compression": "zlib"},
    "bare": {"metadata": None},
    "bare, compressed": {"metadata": None, "compression": "zlib"},
    "ImageJ": {"imagej": True, "metadata": {"axes": "ZYX"}},
    "ImageJ, compressed": {"imagej": True, "metadata": {"axes": "ZYX"}, "compression": "zlib"},
    "OME": {"ome": True, "metadata": {"axes": "ZYX"}},
    "OME, tiled": {"ome": True, "metadata": {"axes": "ZYX"}, "tile": (16, 16)},
}


@pytest.mark.parametrize("kind", KINDS)
def test_cut_short_anywhere(tiff, stack, kind):
    path = tiff("cut.tif", stack, **KINDS[kind])
    whole, refusals = path.read_bytes(), []
    for length in [1, 4, 8, 20, *range(100, len(whole), 397), len(whole) - 30]:
        path.write_bytes(whole[:length])
        try:
            opened = open_stack(path)
        except FusionError as error:
            refusals.append(str(error))
        else:  # only tags that repeat the first plane's were lost
            np.testing.assert_array_equal(opened.data, stack, f"cut at {length}")
    assert len(refusals) > 50
    assert all("cut.tif" in message for message in refusals)


@pytest.mark.parametrize(
    "suffix", [".tif", ".png", ".nd2", ".lif", ".czi", ".dv", ".oib", ".oif", ".zarr", ".txt"]
)
@pytest.mark.parametrize("content", [b"", b"Dear colleague,\n" * 40, b"II*\0\0\0\0\0", None])
def test_empty_or_missing_or_no_image(tmp_path, suffix, content):
    path = tmp_path / f"bad{suffix}"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(FusionError, match=re.escape(path.name)):
        open_stack(path)


@pytest.mark.parametrize("side", [50_000, 2_000_000_000])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_absurd_width_and_height(tiff, stack, side, compression):
    path = tiff("huge.tif", stack[0], metadata=None, compression=compression)
    with tifffile.TiffFile(path, mode="r+b") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages.first.tags[tag].overwrite(side, dtype="I")
    with pytest.raises(FusionError, match=r"huge\.tif"):
        open_stack(path)


@pytest.mark.parametrize("count", [900, 2_000_000_000])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if "bare" not in kind])
def test_absurd_number_of_planes(tiff, stack, kind, count):
    path = tiff("huge.tif", stack, **KINDS[kind])
    text = tifffile.tiffcomment(path)
    tifffile.tiffcomment(path, re.sub(r'(SizeZ="|slices=|images=|\[)5', rf"\g<1>{count}", text))
    with pytest.raises(FusionError, match=r"huge\.tif.*declares"):
        open_stack(path)


def test_absurd_png(tmp_path):
    data = bytearray(imagecodecs.png_encode(np.zeros((8, 8), np.uint8)))
    data[16:24] = struct.pack(">II", 90_000, 90_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "huge.png").write_bytes(data)
    with pytest.raises(FusionError, match=r"huge\.png.*declares"):
        open_stack(tmp_path / "huge.png")


@pytest.mark.parametrize(
    ("shape", "message"),
    [((40, 10**9, 10**9), r"huge\.zarr.*limits"), ((10_001, 8, 8), "limit is 10,000")],
)
def test_zarr_past_the_limits(tmp_path, shape, message):
    zarr.create_array(tmp_path / "huge.zarr", shape=shape, chunks=(1, 512, 512), dtype="uint16")
    with pytest.raises(FusionError, match=message):
        fuse(open_stack(tmp_path / "huge.zarr"))


def test_damage_that_shows_only_on_reading(tiff, stack):
    path = tiff("rotten.tif", stack, compression="zlib")
    data = bytearray(path.read_bytes())
    data[1000:1100] = bytes(100)
    path.write_bytes(data)
    result = fuse(open_stack(path), "max")
    with pytest.raises(FusionError, match=r"rotten\.tif"):
        result.compute()


def test_a_file_that_changes_or_goes_after_opening(tiff, stack):
    opened = open_stack(tiff("a.tif", stack))
    path = tiff("a.tif", np.tile(stack, 2))
    with pytest.raises(FusionError, match=r"a\.tif' has changed"):
        opened.data.compute()
    path.unlink()
    with pytest.raises(FusionError, match=r"a\.tif.*still there"):
        opened.data.compute()


@pytest.mark.parametrize(("kind", "package"), [("nd2", "nd2"), ("lif", "liffile"), ("dv", "mrc")])
def test_a_reader_that_does_not_load_is_named(tmp_path, monkeypatch, kind, package):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / f"a.{kind}").write_bytes(b"pixels")
    with pytest.raises(FusionError, match=f"needs the package {package},"):
        open_stack(tmp_path / f"a.{kind}")


@pytest.mark.parametrize("source", [[], 5, np.zeros((3, 4, 4))])
def test_what_is_no_path(source):
    with pytest.raises(FusionError, match=r"path|no files"):
        open_stack(source)
