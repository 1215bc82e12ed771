"""What `save` writes comes back whole, and other readers find the image and its calibration."""

import json
import shutil
from dataclasses import fields, replace
from pathlib import Path

import dask.array as da
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from PIL import Image

from napari_multifocus import Fusion, FusionError, Stack, fuse, read_settings
from napari_multifocus._figures.methods_text import methods_text
from napari_multifocus._io import (
    is_result,
    open_levels,
    open_result,
    open_stack,
    save,
    scene_names,
)
from napari_multifocus._io.write import ome_tiff, pyramid
from napari_multifocus._io.write.pyramid import halved
from support import Watched, two_halves

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAMES = ("=1+1", '<b>"x" &amp; µ</b>')


@pytest.fixture(params=["a.ome.tif", "through-disk.ome.tif", "a.ome.zarr", "through-disk.zarr"])
def path(request, tmp_path, monkeypatch):
    if request.param.startswith("through-disk"):
        monkeypatch.setattr(ome_tiff, "MOST_BYTES_GATHERED", 0)
        monkeypatch.setattr(pyramid, "MOST_BYTES_AT_ONCE", 0)
    return tmp_path / request.param


@pytest.fixture
def calibrated(stack):
    data = da.from_array(np.stack([[stack, stack // 2], [stack // 3, stack // 4]]))
    units = ("s", None, "µm", "µm", "µm")
    return Stack(data, "TCZYX", (30, 1, -2, 0.25, 0.5), units, NAMES, NAMES[1])


def assert_same(found, expected):
    found, expected = found.compute(), expected.compute()
    for field in fields(Fusion):
        value = getattr(expected, field.name)
        if isinstance(value, np.ndarray):
            assert_array_equal(getattr(found, field.name), value, field.name, strict=True)
        elif field.name != "sources":
            assert getattr(found, field.name) == value, field.name


def test_the_whole_result_comes_back(calibrated, path):
    random = np.random.default_rng(0)
    result = replace(
        fuse(calibrated, reference_channel=NAMES[0], planes=slice(1, 5), tile=32),
        retouched=random.integers(0, 2, (2, 48, 64), np.uint8),
        transforms=da.from_array(random.random((2, 5, 3, 3))),
        guessed=random.random((2, 5)) > 0.5,
        gains=random.random((2, 2, 5)),
    )
    assert save(result, path) == path
    assert list(path.parent.iterdir()) == [path]
    assert_same(open_result(path), result)
    assert (is_result(path), len(scene_names(path))) == (True, 1)
    assert_array_equal(open_stack(path).data, result.image)
    assert_array_equal(fuse(calibrated, **read_settings(path)).image, result.image)


@pytest.mark.parametrize(
    "axes", ["ZYX", "ZYXS", "SZYX", "XZY", "CTZYX", "MTCZYXS", "YTZXPC", "MCTZYX", "ZCYXS"]
)
@pytest.mark.parametrize("outer", [1, 2])
def test_any_axes_survive(axes, outer, path):
    sizes = {"Z": 3, "Y": 18, "X": 21, "S": 2 + outer, "T": 3}
    data = np.random.default_rng(0).integers(0, 255, [sizes.get(a, outer) for a in axes], np.uint8)
    result = fuse(da.from_array(data), "max", axes=axes, tile=16)
    assert_same(open_result(save(result, path)), result)
    opened = open_stack(save(Stack(da.from_array(data, 7), axes), path, overwrite=True))
    assert (opened.axes, is_result(path)) == (axes, False)
    assert_array_equal(opened.data, data)


@pytest.mark.parametrize("dtype", ["?", "i1", ">u2", "i4", "i8", "u8", "f2", "f4", ">f8"])
def test_any_type_survives(stack, dtype, path):
    data = (stack % 120).astype(dtype)
    opened = open_stack(save(Stack(data), path))
    assert opened.dtype == data.dtype.newbyteorder("=")
    assert_array_equal(opened.data, data)


def test_integers_that_tiff_cannot_hold_are_refused(tmp_path):
    with pytest.raises(FusionError, match=r"\.ome\.zarr"):
        save(Stack(np.full((1, 1, 1), 2**53 + 1)), tmp_path / "a.tif")


def test_a_stack_keeps_its_calibration(calibrated, path):
    opened = open_stack(save(calibrated, path))
    for name in ("axes", "scale", "units", "channel_names"):
        assert getattr(opened, name) == getattr(calibrated, name)


@pytest.mark.parametrize("tile", [50, 130, 512])
def test_each_chunk_is_read_once_and_progress_only_rises(path, tile):
    data = two_halves((300, 540), 2, (0, 1))
    source, steps = Watched(data), []
    result = fuse(source.as_dask((1, 300, 540)), "max", tile=tile)
    save(result, path, progress=lambda done, total: steps.append(done / total))
    assert len(source.reads) == 2
    assert (steps == sorted(steps), steps[-1]) == (True, 1)
    assert_array_equal(open_stack(path).data, data.max(0))


def test_other_readers_of_ome_tiff(calibrated, tmp_path):
    result = fuse(calibrated).compute()
    path = save(result, tmp_path / "a.ome.tif")
    with tifffile.TiffFile(path) as file:
        assert (file.series[0].axes, file.pages.first.is_tiled) == ("TCYX", True)
        assert (file.is_bigtiff, file.series[0].is_pyramidal) == (False, False)
        for series, array in zip(file.series, result.arrays().values(), strict=True):
            assert_array_equal(series.asarray(), array, strict=True)
        ome = ome_types.from_xml(file.ome_metadata, validate=True)
    assert [image.name for image in ome.images] == [NAMES[1], "decision", "height", "confidence"]
    pixels = ome.images[0].pixels
    assert (pixels.physical_size_x, pixels.physical_size_y, pixels.time_increment) == (
        0.5,
        0.25,
        30,
    )
    assert pixels.physical_size_x_unit.value == "µm"
    assert tuple(channel.name for channel in pixels.channels) == NAMES
    with Image.open(path) as picture:  # libtiff
        assert_array_equal(picture, result.image[0, 0])


def test_other_readers_of_ome_zarr(calibrated, tmp_path):
    from ome_zarr.io import parse_url
    from ome_zarr.reader import Reader
    from ome_zarr_models.v04.image import Image as Model

    result = fuse(replace(calibrated, data=da.tile(calibrated.data, 9))).compute()
    path = save(result, tmp_path / "a.ome.zarr")
    for name, array in result.arrays().items():
        place = path if name == "image" else path / "maps" / name
        Model.from_zarr(zarr.open_group(place, mode="r"))
        node = next(Reader(parse_url(place))())
        assert [level.shape[-2:] for level in node.data] == [(48, 576), (24, 288), (12, 144)]
        assert_array_equal(node.data[0], array, strict=True)
        assert tuple(node.metadata["channel_names"]) == NAMES
        assert [axis.get("unit") for axis in node.metadata["axes"]][1:3] == [None, "micrometer"]
        assert node.metadata["coordinateTransformations"][1][0]["scale"] == [30, 1, 0.5, 1]


def test_a_large_image_gets_a_pyramid(path):
    data = np.random.default_rng(0).integers(0, 255, (2, 35, 4099, 3), np.uint8)
    result = fuse(da.from_array(data), "max")
    levels = open_levels(save(result, path))
    assert [level.shape[1] for level in levels] == [4099, 2050, 1025, 513, 257, 129]
    means = result.compute().image[:34, :4098].reshape(17, 2, 2049, 2, 3).mean((1, 3))
    assert_array_equal(levels[1][:17, :2049], np.rint(means))
    assert_array_equal(open_levels(path, "decision")[2], result.decision[::4, ::4])
    if path.is_file():
        with tifffile.TiffFile(path) as file:
            assert (file.is_bigtiff, len(file.series[0].levels)) == (True, 6)


def test_halving_keeps_the_brightness_of_an_odd_edge():
    assert_array_equal(halved(np.full((3, 5), 255, np.uint8), "YX", False), np.full((2, 3), 255))


@pytest.mark.parametrize("axes", ["ZYX", "ZYXS"])
def test_png(stack, tmp_path, axes):
    data = stack if axes == "ZYX" else np.stack([stack // 16] * 3, -1).astype(np.uint8)
    result = fuse(data, "max")
    with Image.open(save(result, tmp_path / "a.png")) as picture:
        assert_array_equal(picture, result.image, strict=True)
    assert read_settings(tmp_path / "a.png") == result.settings


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.png", Stack(np.zeros((8, 8), np.float32), "YX"), "never rescaled"),
        ("a.png", Stack(np.zeros((2, 8, 8), np.uint8), "CYX"), "one grey or RGB picture"),
        ("a.jpg", Stack(np.zeros((8, 8), np.uint8), "YX"), r"\.ome\.tif"),
        ("a.tif", np.zeros((8, 8)), r"Stack\(array"),
    ],
)
def test_what_cannot_be_saved(tmp_path, name, data, message):
    with pytest.raises(FusionError, match=message):
        save(data, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["format-1.ome.tif", "format-1.ome.zarr"])
def test_format_1_still_opens(name, tmp_path):
    """These files are never made again: they stand for what users have stored."""
    shutil.unpack_archive(FIXTURES / "stored-in-format-1.zip", tmp_path)
    result = open_result(tmp_path / name).compute()
    ramp = np.arange(2 * 2 * 2 * 4 * 6 * 3).reshape(2, 2, 2, 4, 6, 3)
    assert (result.axes, result.map_axes, result.name) == ("MTCYXS", "MTYX", "Zellen ä")
    assert (result.scale, result.z_step) == ((1, 30, 1, 0.25, 0.5, 1), -2)
    assert (result.units[3], result.z_unit, result.channel_names) == ("µm", "µm", ("a", "b"))
    assert_array_equal(result.image, ramp.astype(np.uint16), strict=True)
    flat = ramp[:, :, 0, ..., 0]
    assert_array_equal(result.decision, (flat % 5).astype(np.uint16), strict=True)
    assert_array_equal(result.height, (flat / 256).astype(np.float32), strict=True)
    assert_array_equal(result.confidence, (flat / 1024).astype(np.float32), strict=True)
    assert_array_equal(result.retouched, (flat % 2).astype(np.uint8), strict=True)
    assert_array_equal(result.transforms, np.tile(np.eye(3), (2, 2, 5, 1, 1)), strict=True)
    assert_array_equal(result.guessed, np.tile(np.arange(5) == 4, (2, 2, 1)), strict=True)
    assert_array_equal(result.gains, np.full((2, 2, 2, 5), 1.5), strict=True)
    assert read_settings(tmp_path / name) == read_settings(tmp_path / "format-1.json")
    again = open_result(save(result, tmp_path / f"again-{name}"))
    assert "version 0.1.0," in methods_text(again)


def test_a_newer_format_is_refused(stack, tmp_path):
    path = save(fuse(stack, "max"), tmp_path / "a.zarr")
    attributes = json.loads((path / ".zattrs").read_text())
    attributes["napari-multifocus"]["format"] = 2
    (path / ".zattrs").write_text(json.dumps(attributes))
    for read in (open_result, read_settings):
        with pytest.raises(FusionError, match=r"format 2.*upgrade"):
            read(path)


def test_a_record_that_another_program_carried_over_is_not_believed(stack, tmp_path):
    path = save(fuse(stack, "max"), tmp_path / "a.ome.tif")
    text = tifffile.tiffcomment(path).replace('SizeX="64"', 'SizeX="32"')
    cropped = stack[:2, :, :32]
    tifffile.imwrite(path, cropped, description=text.encode(), metadata=None, ome=False)
    assert not is_result(path)
    assert_array_equal(open_stack(path, scene=0).data, cropped[0])
