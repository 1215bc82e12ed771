"""Files that microscopes and other programs wrote."""

import pickle

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_multifocus import FusionError, FusionWarning
from napari_multifocus._io import open_stack, scene_names
from support import DATA, needs_data

FILES = {  # axes, shape, pixel size, z step
    "formats/xyzc_16bit__spots.tif": ("ZCYX", (17, 2, 88, 89), 0.0941, 0.4),
    "formats/cluster.nd2": ("TZCYX", (3, 10, 2, 31, 38), 0.1678, 0.5),
    "formats/CellDivision*.czi": ("TCZYX", (3, 2, 5, 170, 240), None, None),
    "formats/xyz__multiple_images.czi": ("ZYX", (2, 251, 251), 0.1956, 0.3),
    "formats/PR2729*.lif": ("MTCZYX", (4, 2, 2, 3, 64, 64), 3.968, -6.228),
    "formats/*z5c2s1t11*.stk": ("ZYX", (5, 64, 64), 3.626, 10),
    "formats/*z1c2s4t11*.stk": ("TYX", (4, 64, 64), 3.626, None),
    "formats/multi-channel-z-series.ome.tif": ("CZYX", (3, 5, 167, 439), None, None),
    "formats/5d_dataset_v4.ome.zarr": ("TCZYX", (4, 3, 16, 64, 64), None, None),
    "formats/5d_dataset_v5.ome.zarr": ("TCZYX", (4, 3, 16, 64, 64), None, None),
    "stacks/algae": ("ZYXS", (5, 3648, 5440, 3), None, None),
    "stacks/pcb": ("ZYXS", (7, 1536, 2048, 3), None, None),
    "stacks/nucleus.tif": ("ZCYX", (45, 2, 130, 133), 0.512, 0.499),
    "stacks/mitosis.tif": ("ZYX", (6, 263, 263), 0.0852, 3),
    "stacks/neuron.tif": ("ZYX", (8, 201, 168), None, None),
    "stacks/skeleton.tif": ("ZYXS", (3, 116, 170, 3), None, None),
}
VENDORS = ["formats/cluster.nd2", "formats/PR2729*.lif", "formats/CellDivision*.czi"]


def find(pattern):
    (path,) = DATA.glob(pattern)
    if path.suffix in (".nd2", ".lif", ".czi"):
        pytest.importorskip(f"bioio_{path.suffix[1:]}")
    return path


@needs_data
@pytest.mark.parametrize("pattern", FILES)
def test_axes_sizes_and_calibration(pattern):
    path, (axes, shape, pixel, step) = find(pattern), FILES[pattern]
    opened = open_stack(path, scene=0)
    assert (opened.axes, opened.shape, opened.is_lazy) == (axes, shape, True)
    for letter, scale, unit in zip(axes, opened.scale, opened.units, strict=True):
        if letter in "ZYX":
            size = step if letter == "Z" else pixel
            assert (scale, unit) == (pytest.approx(size or 1, rel=1e-3), size and "µm")
    assert pickle.loads(pickle.dumps(opened.data))[-1].compute().std() > 0
    if path.suffix in (".tif", ".stk"):
        assert_array_equal(opened.data, tifffile.imread(path))


@needs_data
@pytest.mark.parametrize("pattern", VENDORS)
def test_vendor_pixels_are_those_of_a_whole_read(pattern):
    path = find(pattern)
    reader = pytest.importorskip(f"bioio_{path.suffix[1:]}").Reader(path)
    assert_array_equal(open_stack(path).data, reader.data.squeeze())


@needs_data
@pytest.mark.parametrize("pattern", VENDORS)
def test_a_vendor_file_that_is_cut_short(pattern, tmp_path):
    whole = find(pattern)
    path = tmp_path / f"cut{whole.suffix}"
    path.write_bytes(whole.read_bytes()[: whole.stat().st_size * 2 // 3])
    with pytest.raises(FusionError, match=path.name):
        open_stack(path).data.compute(scheduler="sync")


@needs_data
def test_two_scenes():
    path = find("formats/xyz__multiple_images.czi")
    first, second = (open_stack(path, scene=name).data for name in scene_names(path))
    assert (first != second).any().compute()


@needs_data
def test_the_missing_plane_of_the_fly():
    with pytest.warns(FusionWarning, match="number 11 is missing"):
        assert open_stack(find("stacks/fly")).shape == (36, 217, 325, 3)


def test_colour_czi_is_red_green_blue(tmp_path):
    pytest.importorskip("bioio_czi")
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for z in range(2):
            blue_green_red = np.tile(np.array([10, 20, 200], np.uint8), (8, 9, 1))
            file.write(blue_green_red, plane={"Z": z, "C": 0, "T": 0})
    opened = open_stack(tmp_path / "a.czi")
    assert (opened.axes, opened.data[0, 0, 0].compute().tolist()) == ("ZYXS", [200, 20, 10])
