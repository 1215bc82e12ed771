"""Files that microscopes and other programs wrote."""

import pickle

import liffile
import mrc
import nd2
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from pylibCZIrw import czi

from napari_multifocus import FusionError, FusionWarning
from napari_multifocus._io import open_stack, scene_names
from support import DATA, needs_data

FILES = {  # axes, shape, pixel size, z step
    "formats/xyzc_16bit__spots.tif": ("ZCYX", (17, 2, 88, 89), 0.0941, 0.4),
    "formats/cluster.nd2": ("TZCYX", (3, 10, 2, 31, 38), 0.1678, 0.5),
    "formats/CellDivision*.czi": ("TCZYX", (3, 2, 5, 170, 240), None, None),
    "formats/xyz__multiple_images.czi": ("ZYX", (2, 251, 251), 0.1956, 0.3),
    "formats/PR2729*.lif": ("MTCZYX", (4, 2, 2, 3, 64, 64), 3.968, -6.228),
    "formats/toxo.dv": ("CZYX", (2, 17, 128, 128), 0.1326, 0.3),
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
VENDORS = {
    "formats/cluster.nd2": nd2.imread,
    "formats/PR2729*.lif": lambda path: liffile.imread(path).transpose(1, 0, 3, 2, 4, 5),
    "formats/CellDivision*.czi": lambda path: whole_czi(path),
    "formats/toxo.dv": lambda path: mrc.imread(str(path)),
}


def find(pattern):
    (path,) = DATA.glob(pattern)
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


def whole_czi(path):
    with czi.open_czi(str(path)) as file:
        planes = [file.read(plane=dict(zip("TCZ", at, strict=True))) for at in np.ndindex(3, 2, 5)]
    return np.reshape(planes, (3, 2, 5, 170, 240))


@needs_data
@pytest.mark.parametrize("pattern", VENDORS)
def test_vendor_pixels_are_those_of_a_whole_read(pattern):
    path = find(pattern)
    assert_array_equal(open_stack(path).data, VENDORS[pattern](path))


@needs_data
@pytest.mark.parametrize(
    ("pattern", "names", "colours"),
    [
        ("cluster.nd2", ("5-FAM/pH 9.0", "FM 4-64/2% CHAPS"), ("#78E90F", "#FE0100")),
        ("PR2729*.lif", ("Green", "Red"), ("#00FF00", "#FF0000")),
        ("xyz__multiple_images.czi", ("ChA",), ("#FFFFFF",)),
        ("toxo.dv", ("525 nm", "632 nm"), ()),
        ("*z5c2s1t11*.stk", ("Laser4054BD4BP",), ()),
    ],
)
def test_channels(pattern, names, colours):
    opened = open_stack(find(f"formats/{pattern}"), scene=0)
    assert (tuple(opened.channel_names), tuple(opened.channel_colours or ())) == (names, colours)


@needs_data
def test_several_fields_along_an_axis_have_no_one_origin():
    assert not any(open_stack(find("formats/*z1c2s4t11*.stk")).origin)


@needs_data
def test_the_tiles_of_a_real_lif_lie_in_its_grid():
    tiles = open_stack(find("formats/PR2729*.lif")).tiles()
    centres = np.array([tile.origin[-2:] for tile in tiles]) + 31.5 * tiles[0].scale[-1]
    assert centres.round().tolist() == [[154, 54], [286, 54], [154, 186], [286, 186]]


@needs_data
def test_neighbouring_sites_of_a_plate_overlap_where_their_origins_say():
    left, right = (
        open_stack(find(f"exports/*3434/TimePoint_1/ZStep_1/9987_B03_s{site}_w1.TIF"))
        for site in (1, 2)
    )
    assert tuple(left.channel_names) == ("DAPI",)
    shift = round((right.origin[1] - left.origin[1]) / left.scale[1])
    shared = np.asarray(left.data[:, shift:]), np.asarray(right.data[:, :-shift])
    assert np.corrcoef(shared[0].ravel(), shared[1].ravel())[0, 1] > 0.8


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
        fly = open_stack(find("stacks/fly"))
    assert fly.shape == (37, 217, 325, 3)
    assert len(fly.missing_planes) == 1
