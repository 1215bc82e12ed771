"""Which numbers are planes, and where those planes lie."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_multifocus as mf
from commands import fuse


@pytest.fixture
def folder(tiff, tmp_path):
    """Each picture holds its place in the list. `planes` are OME's notes of each."""

    def make(names, planes=None):
        for n, name in enumerate(names):
            notes = {"PhysicalSizeX": 1, "PhysicalSizeY": 1, "PhysicalSizeZ": 1}
            more = {"ome": True, "metadata": notes | {"Plane": planes[n]}} if planes else {}
            tiff(f"in/{name}.tif", np.full((8, 9), n, np.uint16), **more)
        return tmp_path / "in"

    return make


def values(stack):
    return np.asarray(stack.data)[..., 0, 0].tolist()


@pytest.mark.parametrize(
    ("form", "axis"),
    [
        ("VID12_B3_1_00d0{}h00m", "T"),
        ("VID12_B3_{}_00d00h00m", "P"),
        ("VID12_C3_1_2024y01m02d_1{}h30m", "T"),
        ("VID12_B3_{0}_2024y01m02d_10h3{0}m", "P"),
        ("B02_{}", "P"),
        ("x_B02_00{}", "P"),
        ("a_2024-05-0{}", "T"),
        ("a_0{}.05.2024", "T"),
        ("a_20240501_1{}30", "T"),
        ("a 2024-05-01 10.3{}.00", "T"),
        ("a_10-3{}-00", "T"),
        ("a_1{}3000", "T"),
        ("a_{}0min", "T"),
        ("a_00{0}_{0}h", "T"),
        ("a_day{}", "T"),
    ],
)
def test_times_and_fields_are_no_planes(folder, tmp_path, form, axis):
    path = folder([form.format(n) for n in (1, 2, 3)])
    assert mf.open_stack(path).axes == axis + "YX"
    assert "put {Z}" not in fuse(path, "-o", tmp_path / "out", status=1)


@pytest.mark.parametrize(
    "form",
    [
        *["20240501_000{}", "a_10123{}", "a_00000{}", "C1_000{}", "B02_{}um", "B02_0.{}"],
        *["a_{0}_10-3{0}-00", "B02_1_z{}", "a_10min_{}", "z{0}_{0}0ms", "2024-05-01_{}"],
    ],
)
def test_planes_beside_such_numbers_still_are(folder, form):
    stack = mf.open_stack(folder([form.format(n) for n in (1, 2, 3)]))
    assert (stack.axes, values(stack)) == ("ZYX", [0, 1, 2])


@pytest.mark.filterwarnings("ignore::napari_multifocus.FusionWarning")
@pytest.mark.parametrize(("x", "z", "axis"), [(9, 1, "P"), (0, 0, "T"), (0.01, 1, "Z")])
def test_what_the_headers_say_of_an_unmarked_number(folder, x, z, axis):
    planes = [{"PositionX": x * n, "PositionY": 0, "PositionZ": 5 + z * n} for n in range(3)]
    assert mf.open_stack(folder(["a1", "a2", "a3"], planes)).axes == axis + "YX"


@pytest.mark.parametrize(
    ("names", "missing", "held"),
    [
        ("a1 a2 a3 a7 a8", (3, 4, 5), [0, 1, 2, 2, 2, 3, 3, 4]),
        ("z0 z5 z10 z20", (3,), [0, 1, 2, 2, 3]),
        ("z-0.5 z0 z1", (2,), [0, 1, 1, 2]),
        ("z0.00 z0.33 z0.67 z1.33", (3,), [0, 1, 2, 2, 3]),
        ("B02_s1_z1 B02_s1_z2 B02_s1_z4", (2,), [0, 1, 1, 2]),
        ("DSC1 DSC2 DSC9000", (), [0, 1, 2]),
        ("DSC1 DSC2 DSC4 DSC7 DSC9", (), [0, 1, 2, 3, 4]),
    ],
)
def test_planes_are_placed_by_their_numbers(folder, names, missing, held):
    with pytest.warns(mf.FusionWarning, match="missing" if missing else "not evenly"):
        stack = mf.open_stack(folder(names.split()))
    assert (stack.missing_planes, values(stack)) == (missing, held)
    assert len(stack.sources) == len(names.split())


def test_a_field_is_placed_among_its_plate_s_planes_and_keeps_its_step(folder):
    places = [(s, z) for s in (1, 2) for z in (1, 2, 3, 4)] + [(3, 2), (3, 4)]
    path = folder([f"B02_s{s}_z{z}" for s, z in places], [{"PositionZ": 3 * z} for _, z in places])
    with pytest.warns(mf.FusionWarning, match="most fields have 4"):
        stack = mf.open_stack(path, scene=2)
    assert (stack.missing_planes, stack.scale[0], stack.origin[0]) == ((0, 2), 3, 3)


@pytest.mark.parametrize("odd", [0, 2])
def test_an_opaque_alpha_among_rgb_frames(tiff, tmp_path, odd):
    rgba = np.random.default_rng(0).integers(0, 255, (3, 8, 9, 4), np.uint8)
    rgba[..., 3] = 255
    for z, frame in enumerate(rgba):
        tiff(f"{z}.tif", frame[..., : 3 + (z == odd)], photometric="rgb")
    assert_array_equal(mf.open_stack(tmp_path).data, rgba[..., :3])
    tiff(f"{odd}.tif", rgba[odd] // 2, photometric="rgb")
    with pytest.raises(mf.FusionError, match="transparent"):
        mf.open_stack(tmp_path).data.compute(scheduler="sync")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_index_that_was_saved_on_windows(folder, encoding):
    path = folder([f"img_000000000_BF_00{z}" for z in range(2)])
    text = json.dumps({"Summary": {"z-step_um": 1.5, "PixelSize_um": 0.5}}, indent=1)
    (path / "metadata.txt").write_text(text, encoding, newline="\r\n")
    assert mf.open_stack(path).scale == (1.5, 0.5, 0.5)
