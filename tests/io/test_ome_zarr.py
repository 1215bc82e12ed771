"""Reading OME-Zarr that other programs wrote."""

import shutil

import pytest
import zarr
from numpy.testing import assert_array_equal

from napari_multifocus import FusionError
from napari_multifocus._io import open_stack, scene_names


def write_image(path, data, version="0.4"):
    group = zarr.create_group(path, zarr_format=2 if version == "0.4" else 3)
    shards = None if version == "0.4" else (1, 1, 2, 32, 32)
    group.create_array("s0", data=data[None, None], chunks=(1, 1, 2, 16, 16), shards=shards)
    space = [{"name": a, "type": "space", "unit": "micrometer"} for a in "zyx"]
    multiscale = {
        "axes": [{"name": "t", "type": "time"}, {"name": "stain", "type": "channel"}, *space],
        "datasets": [
            {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [1] * 5}]}
        ],
        "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 2, 0.5, 0.25]}],
    }
    ome = {"multiscales": [multiscale], "omero": {"channels": [{"label": "GFP"}]}}
    group.attrs.update(ome if version == "0.4" else {"ome": ome | {"version": version}})
    return path


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_axes_calibration_and_channel_names(tmp_path, stack, version):
    opened = open_stack(write_image(tmp_path / "a.ome.zarr", stack, version))
    assert (opened.name, opened.axes, opened.channel_names) == ("a", "ZYX", ("GFP",))
    assert (opened.scale, opened.units) == ((2, 0.5, 0.25), ("µm",) * 3)
    assert opened.data.chunksize == (2, 48, 64)
    assert_array_equal(opened.data, stack)


def test_a_collection_has_a_scene_for_each_image(tmp_path, stack):
    root = zarr.create_group(tmp_path / "a.zarr", zarr_format=2)
    root.create_group("OME")
    for number in (0, 2, 10):
        write_image(tmp_path / "a.zarr" / str(number), stack + number)
    assert scene_names(tmp_path / "a.zarr") == ["0", "2", "10"]
    assert_array_equal(open_stack(tmp_path / "a.zarr", scene=2).data, stack + 10)


def test_a_plate_has_a_scene_for_each_field(tmp_path, stack):
    root = zarr.create_group(tmp_path / "a.zarr", zarr_format=2)
    root.attrs["plate"] = {"wells": [{"path": "B/3"}]}
    root.create_group("B/3").attrs["well"] = {"images": [{"path": "0"}, {"path": "1"}]}
    for field in (0, 1):
        write_image(tmp_path / f"a.zarr/B/3/{field}", stack + field)
    assert_array_equal(open_stack(tmp_path / "a.zarr", scene="B/3/1").data, stack + 1)


def test_a_bare_array(tmp_path, stack):
    zarr.create_array(tmp_path / "a.zarr", data=stack)
    zarr.create_array(tmp_path / "b.zarr", data=stack.T, dimension_names=["x", "y", "z"])
    assert [open_stack(tmp_path / name).axes for name in ("a.zarr", "b.zarr")] == ["ZYX", "XYZ"]


def test_damage_names_the_store(tmp_path, stack):
    path = write_image(tmp_path / "a.zarr", stack)
    opened = open_stack(path)
    (path / "s0" / "0.0.0.0.0").write_bytes(b"rot")
    with pytest.raises(FusionError, match=r"a\.zarr.*damaged"):
        opened.data.compute()
    (path / ".zattrs").write_text("{")
    with pytest.raises(FusionError, match=r"a\.zarr.*damaged"):
        open_stack(path)
    shutil.rmtree(path)
    with pytest.raises(FusionError, match=r"a\.zarr.*still there"):
        opened.data.compute()


def test_chunks_in_folders_that_the_header_omits_are_not_read_as_blank(tmp_path, stack):
    group = zarr.create_group(tmp_path / "old.zarr", zarr_format=2)
    group.create_array(
        "0", data=stack[None, None], chunk_key_encoding={"name": "v2", "separator": "/"}
    )
    group.attrs["multiscales"] = [{"version": "0.2", "datasets": [{"path": "0"}]}]
    assert_array_equal(open_stack(tmp_path / "old.zarr").data, stack)
    header = tmp_path / "old.zarr" / "0" / ".zarray"
    header.write_text(header.read_text().replace('"dimension_separator": "/",', ""))
    with pytest.raises(FusionError, match="dimension_separator"):
        open_stack(tmp_path / "old.zarr")
