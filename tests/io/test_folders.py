"""Folders and lists of planes."""

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from napari_multifocus import FusionError, FusionWarning, fuse
from napari_multifocus._io import can_open, open_stack, save


@pytest.fixture
def folder(tiff):
    """Makes planes under these names, each filled with its place in the list."""

    def make(names):
        for number, name in enumerate(names):
            path = tiff(f"cellules gélosées/{name}.tif", np.full((8, 9), number, np.uint16))
        return path.parent

    return make


def numbers(stack):
    return stack.data[..., 0, 0].compute().tolist()


def test_numeric_order_whatever_the_endings_and_the_content(tmp_path):
    folder = tmp_path / "mes cellules gélosées"
    folder.mkdir()
    kinds = [("tif", "TIFF"), ("TIF", "TIFF"), ("Tiff", "TIFF"), ("png", "JPEG"), ("PNG", "PNG")]
    for z in range(1, 13):
        ending, kind = kinds[z % 5]
        Image.fromarray(np.full((8, 16), 10 * z, np.uint8)).save(folder / f"z{z}.{ending}", kind)
    opened = open_stack(folder)
    assert (opened.axes, opened.name, can_open(folder)) == ("ZYX", folder.name, True)
    assert numbers(opened) == list(range(10, 130, 10))


@pytest.mark.parametrize(
    "names",
    [
        ["z-10", "z-5", "z0", "z5"],
        ["at 0.5um", "at 0.75um", "at 1um", "at 1.25um"],
        ["2024-05-01_40x-9", "2024-05-01_40x-10", "2024-05-01_40x-11"],
        ["z9_093059", "z10_093102", "z11_093107"],
        ["z1_09-30-59", "z2_09-31-02", "z3_09-31-07"],
        ["far", "middle", "near"],
    ],
)
def test_other_ways_to_number_one_axis(folder, names):
    opened = open_stack(folder(names))
    assert (opened.axes, numbers(opened)) == ("ZYX", list(range(len(names))))


def test_strays_are_skipped(folder):
    path = folder(["z1", "z2", "z3"])
    for stray in ("._z1.tif", "Thumbs.db", "meta.xml", ".DS_Store"):
        (path / stray).write_bytes(b"stray")
    (path / "more.tif").mkdir()
    save(fuse(open_stack(path), "max"), path / "z4 fused.ome.tif")
    assert numbers(open_stack(path)) == [0, 1, 2]


def test_a_picture_with_another_name_is_reported(folder):
    with pytest.warns(FusionWarning, match=r"left out.*overview\.tif"):
        assert numbers(open_stack(folder(["z1", "z2", "overview"]))) == [0, 1]


def test_a_gap_is_reported(folder):
    with pytest.warns(FusionWarning, match="number 3 is missing"):
        assert numbers(open_stack(folder(["z1", "z2", "z4", "z5"]))) == [0, 1, 1, 2, 3]


@pytest.mark.parametrize(
    ("form", "axes"),
    [("z{:02}_c{}", "ZCYX"), ("t{}_z{:02}", "TZYX"), ("img{}_ch{}", "QCYX"), ("s{}z{}", "PZYX")],
)
def test_two_numbers_give_two_axes(folder, form, axes):
    opened = open_stack(folder([form.format(a, b) for a in (9, 10, 11) for b in (0, 1)]))
    assert (opened.axes, numbers(opened)) == (axes, [[0, 1], [2, 3], [4, 5]])


def test_two_numbers_that_nothing_names(folder):
    path = folder(["a_1_1", "a_1_2", "a_2_1", "a_2_2"])
    with pytest.raises(FusionError, match="--axes"):
        fuse(open_stack(path))
    assert numbers(open_stack(path, axes="TZYX")) == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["z1_c1", "z1_c2", "z2_c1"], "no file has the numbers 2, 2"),
        (["a_1_01", "a_1_02", "a_2_03", "a_2_04"], "differ in 2 numbers"),
        (["dapi_1", "dapi_2", "gfp_1", "gfp_2"], "several series"),
        (["z1", "z01", "z2"], "same number"),
        (["Cy5", "DAPI", "GFP"], "called channel"),
        (["t1", "t2", "t3"], "called time"),
    ],
)
def test_names_that_would_interleave_are_refused(folder, names, message):
    path = folder(names)
    for source in (path, sorted(path.iterdir())):
        with pytest.raises(FusionError, match=message):
            fuse(open_stack(source))


def test_a_list_keeps_its_order_unless_that_is_the_alphabet(folder):
    path = folder(["z9", "z10", "z11"])
    nine, ten, eleven = (path / f"z{z}.tif" for z in (9, 10, 11))
    assert numbers(open_stack([ten, eleven, nine])) == [0, 1, 2]
    assert numbers(open_stack([eleven, ten, nine])) == [2, 1, 0]
    with pytest.warns(FusionWarning, match="as listed"):
        assert numbers(open_stack([ten, nine, eleven])) == [1, 0, 2]


def test_planes_keep_their_channels_and_calibration(tiff, stack):
    notes = {"axes": "CYX", "PhysicalSizeX": 0.3, "Channel": {"Name": ["a", "b"]}}
    for z, plane in enumerate(stack):
        path = tiff(f"z{z}.ome.tif", np.stack([plane, plane // 2]), metadata=notes)
    opened = open_stack(path.parent)
    assert (opened.axes, opened.scale[-1], opened.channel_names) == ("ZCYX", 0.3, ("a", "b"))
    assert_array_equal(opened.data[:, 1], stack // 2)


@pytest.mark.parametrize("samples", [(), (3,), (4,)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_png_keeps_every_bit(tmp_path, dtype, samples):
    data = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (2, 8, 9, *samples), dtype)
    for z, plane in enumerate(data):
        (tmp_path / f"{z}.png").write_bytes(imagecodecs.png_encode(plane))
    assert_array_equal(open_stack(tmp_path).data, data, strict=True)


@pytest.mark.parametrize("ending", ["png", "bmp"])
def test_a_palette_is_looked_up(tmp_path, ending):
    picture = Image.fromarray(np.eye(8, dtype=np.uint8), "P")
    picture.putpalette([10, 20, 30, 200, 100, 0])
    picture.save(tmp_path / f"a.{ending}")
    assert open_stack(tmp_path / f"a.{ending}").data[0, :2].compute().tolist() == [
        [200, 100, 0],
        [10, 20, 30],
    ]


def test_a_bad_plane_is_named(folder, tiff):
    path = folder(["z1", "z2", "z3"])
    tiff(path / "z2.tif", np.zeros((9, 9), np.uint16))
    with pytest.raises(FusionError, match=r"differ in size.*z2\.tif is 9 x 9"):
        open_stack(path)
    (path / "z2.tif").write_bytes(b"")
    with pytest.raises(FusionError, match=r"z2\.tif' is empty"):
        open_stack(path)


def test_a_plane_that_is_cut_short_is_named(tmp_path, stack):
    for z, plane in enumerate(stack):
        (tmp_path / f"z{z}.png").write_bytes(imagecodecs.png_encode(plane)[: 900 if z else None])
    with pytest.raises(FusionError, match=r"z[1-4]\.png"):
        open_stack(tmp_path).data.compute(scheduler="sync")


def test_a_folder_without_planes(tmp_path):
    assert not can_open(tmp_path)
    with pytest.raises(FusionError, match="holds no planes"):
        open_stack(tmp_path)
