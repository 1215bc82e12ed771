"""Which way the focus ran, when and where planes were taken, and what a page stands for."""

import numpy as np
import ome_types
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import napari_multifocus as mf
from microscope_files import czi, deltavision, lif, nd2, scanimage, stk
from napari_multifocus._io import open_stack
from napari_multifocus._io.formats.files import file_scenes
from support import DATA, needs_data

PLANES = np.arange(3, dtype="u1")[:, None, None] * np.ones((6, 8), "u1")
MICRONS = "".join(f'<Distance Id="{a}"><Value>1e-6</Value></Distance>' for a in "XYZ")
SCALING = f"<Scaling><Items>{MICRONS}</Items></Scaling>"
LIF_AXES = [(1, 8, 7e-6, "m", 1), (2, 6, 5e-6, "m", 8), (3, 3, 4e-6, "m", 48)]


def z_of(stack):
    return stack.scale[stack.axes.index("Z")], stack.origin[stack.axes.index("Z")]


@pytest.mark.parametrize(
    ("heights", "unit", "size", "expected"),
    [
        ([100, 98, 96], "µm", {"PhysicalSizeZ": 2}, (-2, 100)),
        ([0.1, 0.098, 0.096], "mm", {"PhysicalSizeZ": 2}, (-2, 100)),
        ([100, 98, 96], "reference frame", {"PhysicalSizeZ": 2}, (-2, 0)),
        ([100, 98, 96], "µm", {}, (-2, 100)),
        ([100, 100.01, 99.98], "µm", {"PhysicalSizeZ": 2}, (2, 100)),
    ],
)
def test_the_planes_of_an_ome_tiff_give_the_direction(tiff, heights, unit, size, expected):
    metadata = {"axes": "ZYX", "Plane": {"PositionZ": heights, "PositionZUnit": [unit] * 3}, **size}
    assert z_of(open_stack(tiff("a.ome.tif", PLANES, metadata=metadata))) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
@pytest.mark.parametrize("start", [0, 100])
def test_other_programs_see_that_a_saved_stack_runs_downwards(tmp_path, name, start):
    stack = mf.Stack(PLANES, "ZYX", (-2, 1, 1), ("µm",) * 3, origin=(start, 0, 0))
    without_record = file_scenes(mf.save(stack, tmp_path / name))[0].load().stack("")
    assert z_of(without_record) == (-2, start)


@pytest.mark.parametrize(("kind", "expected"), [(0, (2, -2)), (4, (-2, 2))])
def test_nd2_direction(tmp_path, kind, expected):
    loops = [(4, {"uiCount": 3, "dZStep": 2.0, "iType": kind})]
    assert z_of(open_stack(nd2(tmp_path / "a.nd2", PLANES[..., None], loops))) == expected


def test_czi_and_deltavision_taken_downwards(tmp_path):
    blocks = [({"X": 0, "Y": 0, "Z": z}, PLANES[z, ..., None]) for z in range(3)]
    path = czi(tmp_path / "a.czi", blocks, SCALING, lambda at: (10, -20, 30 - at["Z"]))
    assert (z_of(open_stack(path)), open_stack(path).origin[1:]) == ((-1, 30), (-22.5, 6.5))
    notes = [(0, 1, 1, -0.2 * z) for z in range(3)]
    assert open_stack(deltavision(tmp_path / "a.dv", PLANES, notes, 1, 1, 0)).scale[0] == -0.2


@pytest.mark.parametrize("distance", [-2.5, 2.5])
def test_stk_lengths_are_signed(tmp_path, distance):
    stack = open_stack(stk(tmp_path / "a.stk", PLANES, distance, (-40, 30), [-1, -3.5, -6]))
    assert (stack.scale, stack.origin) == ((-2.5, 1, 1), (-1, 27.5, -43.5))


@pytest.mark.parametrize(("planned", "expected"), [(0, 4), (1000, 4), (4010, 4.01)])
def test_a_time_step_is_the_measured_one_unless_the_plan_was_kept(
    tmp_path, tiff, planned, expected
):
    loop = 1, {"uiCount": 3, "dStart": 0.0, "dPeriod": float(planned), "dDuration": 0.0}
    times = [500, 4500, 8500]
    metadata = {"axes": "TYX", "Plane": {"DeltaT": times, "DeltaTUnit": ["ms"] * 3}}
    metadata |= {"TimeIncrement": planned / 1000} if planned else {}
    for path in (
        nd2(tmp_path / "a.nd2", PLANES[..., None], [loop], times=times),
        tiff("a.ome.tif", PLANES, metadata=metadata),
    ):
        assert (open_stack(path).scale[0], open_stack(path).units[0]) == (expected, "s")


def test_time_stamps_of_stk_and_lif(tmp_path):
    assert open_stack(stk(tmp_path / "a.stk", PLANES, 0, (1, 1), [0] * 3)).scale[0] == 4
    stamps = " ".join(f"{0x1D27ACE506A6F90 + 10**7 * n:x}" for n in (0, 1, 2, 9, 10, 11))
    image = np.stack([PLANES] * 2), [*LIF_AXES, (4, 2, 0, "s", 144)], [(0, "Gray", 0)]
    path = lif(tmp_path / "a.lif", image, attachment=f"<TimeStampList>{stamps}</TimeStampList>")
    assert open_stack(path).scale[0] == 9


@needs_data
def test_real_files_give_their_measured_time_and_stage_position():
    assert open_stack(DATA / "formats/cluster.nd2").scale[0] == pytest.approx(10.6, abs=0.3)
    assert z_of(open_stack(next(DATA.glob("formats/*z5c2s1t11*.stk")))) == (10, 130)
    tile = open_stack(DATA / "tiles/mosaic_test.czi").tiles()[0]
    centre = tile.origin + np.multiply(tile.scale, np.subtract(tile.shape, 1)) / 2
    assert_allclose(centre, [34482.815, 58989.111])


def mosaic(path, places):
    """Each plane's tiles, by their X in the order of M. A tile's pixels say where it is."""
    blocks = [
        ({"X": x, "Y": 0, "Z": z, "M": m}, np.full((16, 16, 1), x // 10, "u1"))
        for z, row in enumerate(places)
        for m, x in enumerate(row)
    ]
    return czi(path, blocks, SCALING, lambda at: (500 + at["X"], 0, at["Z"] + at["X"] // 10 * 5))


def test_czi_tiles_are_matched_by_place_and_keep_their_heights(tmp_path):
    tiles = open_stack(mosaic(tmp_path / "a.czi", [(0, 14), (15, 1), (0, 14)])).tiles()
    assert [np.unique(tile.data.compute()).tolist() for tile in tiles] == [[0], [1]]
    assert [tile.origin for tile in tiles] == [(0, -7.5, 492.5), (5, -7.5, 506.5)]


def test_raw_airyscan_data_is_refused_as_that(tmp_path):
    places = [(z, c, h) for z in range(3) for c, count in enumerate((32, 1)) for h in range(count)]
    plane = np.ones((8, 8, 1), "u2")
    blocks = [({"Z": z, "C": c, "H": h, "Y": 0, "X": 0}, plane) for z, c, h in places]
    with pytest.raises(mf.FusionError, match="raw Airyscan"):
        open_stack(czi(tmp_path / "a.czi", blocks))


def test_czi_tiles_that_lie_elsewhere_in_another_plane_are_refused(tmp_path):
    with pytest.raises(mf.FusionError, match="other places"):
        open_stack(mosaic(tmp_path / "a.czi", [(0, 14), (0, 28)]))


def test_lif_tiles_keep_their_heights_also_for_other_programs(tmp_path):
    tiles = "".join(f'<Tile PosX="{n}e-5" PosY="0" PosZ="{1 + 20 * n}e-6"/>' for n in range(2))
    image = np.stack([PLANES] * 2), [*LIF_AXES, (10, 2, 0, "", 144)], [(0, "Gray", 0)]
    scan = f'<Attachment Name="TileScanInfo">{tiles}</Attachment>'
    stack = open_stack(lif(tmp_path / "a.lif", image, attachment=scan))
    assert_allclose([tile.origin[0] for tile in stack.tiles()], [0, 20])
    planes = ome_types.from_tiff(mf.save(stack, tmp_path / "a.ome.tif")).images[0].pixels.planes
    assert_allclose([plane.position_z for plane in planes], [0, 2, 4, 20, 22, 24])


@pytest.mark.parametrize("series", [None, ["1", "0"]])
def test_bioformats2raw_keeps_positions_in_its_ome_xml(tmp_path, series):
    root = zarr.create_group(path := tmp_path / "a.zarr", zarr_format=2)
    root.create_group("OME", attributes={"series": series})
    axes = [{"name": name, "unit": "micrometer"} for name in "zyx"]
    images = ""
    for n in range(2):
        levels = [{"axes": axes, "datasets": [{"path": "0"}]}]
        root.create_group(str(n), attributes={"multiscales": levels}).create_array("0", data=PLANES)
        planes = (f'<Plane TheZ="{z}" PositionX="{14 * n}" PositionZ="{9 - z}"/>' for z in range(3))
        images += f'<Image><Pixels SizeX="8">{"".join(planes)}</Pixels></Image>'
    (path / "OME/METADATA.ome.xml").write_text(f"<OME>{images}</OME>")
    stack = open_stack(path, scene="0" if series else "1")
    assert (stack.scale, stack.origin) == ((-1, 1, 1), (9, 0, 14))


@pytest.mark.parametrize(
    ("methods", "names"),
    [(["BF", "FLUO"], ("Gray--BF--", "Gray--FLUO--")), ([], ("Gray 1", "Gray 2"))],
)
def test_lif_channels_that_share_a_lookup_table(tmp_path, methods, names):
    camera = [f'<WideFieldChannelInfo LUT="Gray" ContrastingMethodName="{m}"/>' for m in methods]
    image = np.stack([PLANES] * 2), LIF_AXES, [(0, "Gray", 0), (0, "Gray", 144)]
    path = lif(tmp_path / "a.lif", image, attachment="".join(camera))
    assert open_stack(path).channel_names == names


def scanned(tmp_path, frames, first_frame=1, header=None, **manager):
    """The stack, and the number of the frame at each of its places. Frames are 1 s apart."""
    pages = np.arange(2 * frames)[:, None, None] * np.ones((6, 8), int)
    header = (header or {}) | {f"hStackManager_{key}": value for key, value in manager.items()}
    stack = open_stack(scanimage(tmp_path / "a.tif", pages, first_frame, **header))
    numbers = np.asarray(stack.data)[..., 0, 0]
    assert_array_equal(numbers[..., 1], numbers[..., 0] + 1)
    return stack, (numbers[..., 0] // 2).tolist()


STACK = {"enable": "true", "actualNumSlices": 2, "framesPerSlice": 1, "zs": "[5 3]"}
FLYBACK = {"numFramesPerVolume": 2, "numFramesPerVolumeWithFlyback": 3}
OLD_FAST = {"hFastZ_enable": "true", "hFastZ_numDiscardFlybackFrames": 1}
AVERAGED = {"hScan2D_logAverageFactor": 4}


@pytest.mark.parametrize(
    ("frames", "header", "manager", "axes", "numbers"),
    [
        (2, {}, STACK, "ZCYX", [0, 1]),
        (4, {}, STACK, "TZCYX", [[0, 1], [2, 3]]),
        (6, {}, STACK | FLYBACK, "TZCYX", [[0, 1], [3, 4]]),
        (5, {}, STACK | FLYBACK, "TZCYX", [[0, 1], [3, 4]]),
        (6, OLD_FAST, {"numSlices": 2, "framesPerSlice": 100}, "TZCYX", [[0, 1], [3, 4]]),
        (4, {}, STACK | {"framesPerSlice": 2}, "ZTCYX", [[0, 1], [2, 3]]),
        (8, {}, STACK | {"framesPerSlice": 2}, "TZFCYX", [[[0, 1], [2, 3]], [[4, 5], [6, 7]]]),
        (2, AVERAGED, STACK | {"framesPerSlice": 4}, "ZCYX", [0, 1]),
        (4, {}, STACK | {"enable": "false"}, "TCYX", [0, 1, 2, 3]),
        (3, {}, {"numSlices": 1, "framesPerSlice": "Inf"}, "TCYX", [0, 1, 2]),
    ],
)
def test_scanimage_axes(tmp_path, frames, header, manager, axes, numbers):
    stack, found = scanned(tmp_path, frames, header=header, **manager)
    assert (stack.axes, found) == (axes, numbers)


def test_scanimage_steps(tmp_path):
    assert scanned(tmp_path, 6, **STACK, **FLYBACK)[0].scale[:2] == (3, -2)


@pytest.mark.parametrize(
    ("first", "said", "numbers"),
    [(1, "point 3 is unfinished", [[0, 1], [2, 3]]), (2, "begins within", [[1, 2], [3, 4]])],
)
def test_scanimage_keeps_only_whole_volumes(tmp_path, first, said, numbers):
    with pytest.warns(mf.FusionWarning, match=said):
        assert scanned(tmp_path, 5, first, **STACK)[1] == numbers
