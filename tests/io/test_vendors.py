"""Microscope makers' own formats, in small files that the tests write."""

import io
import pickle
import subprocess
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from pylibCZIrw.czi import create_czi, open_czi

from microscope_files import compound_file, czi, deltavision, lif, nd2
from napari_multifocus import FusionError, FusionWarning
from napari_multifocus._batch.outputs import plan
from napari_multifocus._io import open_stack, scene_names
from napari_multifocus._io.formats.files import file_scenes


def pixels(*shape, dtype="u1"):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape).astype(dtype)


def check(stack, axes, data):
    assert stack.axes == axes
    assert_array_equal(pickle.loads(pickle.dumps(stack.data)), data)


def test_no_reader_is_imported_before_its_format_is_opened():
    script = "import sys, napari_multifocus._io.formats.files; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "napari_multifocus._io.formats.zeiss_czi" in loaded
    assert not {"nd2", "liffile", "pylibCZIrw", "mrc", "oiffile"} & set(loaded)


# ---- Leica ----

GREY = [(0, "Gray", 0)]
X, Y, Z = (1, 8, 7e-6, "m", 1), (2, 6, 5e-6, "m", 8), (3, 3, 4e-6, "m", 48)
STACK, SNAPSHOT = (pixels(3, 6, 8), [X, Y, Z], GREY), (pixels(6, 8), [X, Y], GREY)


def test_lif_scanned_in_xz_planes(tmp_path):
    data, down = pixels(6, 9, 8), (3, 9, 4e-6, "m", 8)
    volume, section = (data, [X, down, (2, 6, 5e-6, "m", 72)], GREY), (data[0], [X, down], GREY)
    path = lif(tmp_path / "a.lif", volume, section)
    check(open_stack(path, scene=0), "ZYX", data.swapaxes(0, 1))
    check(open_stack(path, scene=1), "ZYX", data[0, :, None])


def test_lif_wavelengths_are_channels(tmp_path):
    data = pixels(3, 2, 6, 8)
    axes = [X, Y, (5, 2, 1e-8, "m", 48), (3, 3, 4e-6, "m", 96)]
    opened = open_stack(lif(tmp_path / "a.lif", (data, axes, GREY)))
    check(opened, "CZYX", data.swapaxes(0, 1))
    assert opened.channel_names == ("0 nm", "10 nm")


def test_colour_lif_with_padded_rows(tmp_path):
    rows = pixels(3, 6, 16)
    axes = [(1, 5, 4e-6, "m", 3), (2, 6, 5e-6, "m", 16), (3, 3, 4e-6, "m", 96)]
    path = lif(tmp_path / "a.lif", (rows, axes, [(3, "Blue", 0), (2, "Green", 1), (1, "Red", 2)]))
    check(open_stack(path), "ZYXS", rows[..., :15].reshape(3, 6, 5, 3)[..., ::-1])


def test_lif_snapshots_namesakes_and_an_odd_scene(tmp_path):
    odd = (pixels(3, 6, 8), [X, Y, (77, 3, 1, "", 48)], GREY)
    path = lif(tmp_path / "a.lif", odd, SNAPSHOT, STACK, name="Series")
    assert [scene.snapshot for scene in file_scenes(path)] == [False, True, False]
    assert [bool(job.ignored) for job in plan([path], tmp_path / "out")] == [False, True, False]
    check(open_stack(path, scene=2), "ZYX", STACK[0])
    with pytest.raises(FusionError, match="may well be sound"):
        open_stack(path, scene=0)
    assert not file_scenes(lif(tmp_path / "b.lif", SNAPSHOT))[0].snapshot


@pytest.mark.parametrize(
    ("flags", "centre"),
    [("", (200, 100)), ('FlipX="1"', (200, -100)), ('FlipX="1" SwapXY="1"', (100, -200))],
)
def test_lif_stage_position(tmp_path, flags, centre):
    tile = f'<Attachment Name="TileScanInfo" {flags}><Tile PosX="1e-4" PosY="2e-4"/></Attachment>'
    opened = open_stack(lif(tmp_path / "a.lif", STACK, attachment=tile))
    assert opened.origin[1:] == pytest.approx((centre[0] - 2.5, centre[1] - 3.5))


@pytest.mark.parametrize(("flags", "second"), [("", (0, 3)), ('FlipX="1"', (0, -3))])
def test_lif_tiles_have_a_place_each(tmp_path, flags, second):
    places = "".join(f'<Tile PosX="{x}e-6" PosY="2e-4"/>' for x in (100, 106, 112))
    scan = f'<Attachment Name="TileScanInfo" {flags}>{places}</Attachment>'
    wide = (1, 8, 14e-6, "m", 1)  # pixels of 2 µm
    mosaic = pixels(2, 3, 6, 8), [wide, Y, Z, (10, 2, 0, "", 144)], GREY
    opened = open_stack(lif(tmp_path / "a.lif", mosaic, attachment=scan))
    assert opened.axes == "MZYX"
    assert_allclose(opened.tile_offsets, [(0, 0), second], atol=1e-9)
    assert opened.origin[-2] == pytest.approx(197.5)


# ---- Nikon ----

FOCUS = (4, {"uiCount": 3, "dZStep": 2.0})
TIMES = (1, {"uiCount": 4, "dStart": 0.0, "dPeriod": 30_000.0, "dDuration": 0.0})


def test_colour_nd2_is_red_green_blue(tmp_path):
    data = pixels(3, 6, 8, 3)
    check(open_stack(nd2(tmp_path / "a.nd2", data[..., ::-1], [FOCUS])), "ZYXS", data)


@pytest.mark.parametrize("direction", [1, -1])
def test_nd2_positions_are_scenes_that_lie_in_place(tmp_path, direction):
    data = pixels(2, 3, 6, 8)
    points = {f"i{n}": {"dPosX": 100.0 * n, "dPosY": 50.0, "dPosName": f"p{n}"} for n in (1, 2)}
    loops = [(2, {"Points": points}), FOCUS]
    opened = open_stack(
        nd2(tmp_path / "a.nd2", data.reshape(6, 6, 8, 1), loops, direction), scene="p2"
    )
    check(opened, "ZYX", data[1])
    assert opened.origin[1:] == pytest.approx((50 - 1.25, 200 * direction - 1.75))
    assert (opened.scale, opened.channel_colours) == ((2, 0.5, 0.5), ("#FF0000",))


def test_nd2_that_was_stopped_early(tmp_path):
    frames = pixels(7, 6, 8, 1)
    with pytest.warns(FusionWarning, match="points 3 to 4"):
        opened = open_stack(nd2(tmp_path / "a.nd2", frames, [TIMES, FOCUS]))
    check(opened, "TZYX", frames[:6].reshape(2, 3, 6, 8))
    assert (opened.scale[0], opened.units[0]) == (30, "s")


def test_nd2_whose_description_cannot_be_read_still_opens(tmp_path):
    frames = pixels(3, 6, 8, 1)
    with pytest.warns(FusionWarning, match="calibration and channel names"):
        check(
            open_stack(nd2(tmp_path / "a.nd2", frames, [FOCUS], described=False)),
            "ZYX",
            frames[..., 0],
        )


# ---- Zeiss ----


@pytest.mark.parametrize("tiles", [1, 2])
@pytest.mark.parametrize("samples", [1, 3])
@pytest.mark.parametrize(
    "compression", ["uncompressed:", "zstd0:", "zstd1:", "zstd1:PreProcess=HiLoByteUnpack"]
)
def test_czi_is_red_first_and_overlapping_tiles_stay_whole(tmp_path, tiles, samples, compression):
    data = pixels(2, tiles, 6, 8, samples, dtype="u2")
    with create_czi(str(tmp_path / "a.czi"), compression_options=compression) as file:
        for z, tile in np.ndindex(2, tiles):
            file.write(data[z, tile, ..., ::-1].copy(), (5 * tile - 20, 7), {"Z": z})
    axes = "Z" + "M" * (tiles > 1) + "YX" + "S" * (samples > 1)
    check(open_stack(tmp_path / "a.czi"), axes, data.squeeze())


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_czi_tiles_in_jpeg_xr_have_the_colours_that_zeiss_gives(tmp_path, dtype):
    def coded(tile):  # Zeiss marks 8-bit colour as blue first
        return imagecodecs.jpegxr_encode(tile).replace(b"\x76\x8d\xc9\x0d", b"\x76\x8d\xc9\x0c")

    blocks = [
        ({"X": 16 * m, "Y": 0, "C": 0, "M": m}, tile, coded(tile), "")
        for m, tile in enumerate(pixels(2, 16, 16, 3, dtype=dtype))
    ]
    path = czi(tmp_path / "a.czi", blocks)
    with open_czi(str(path)) as file:
        assert_array_equal(np.hstack(open_stack(path).data.compute()), file.read()[..., ::-1])


def test_czi_metadata_and_a_channel_with_one_plane(tmp_path):
    data = pixels(2, 2, 3, 6, 8, 1)
    blocks = [
        (
            {"X": 0, "Y": 0, "S": 0, "T": t, "C": c, "Z": z},
            data[t, c, z],
            None,
            f"2020-01-01T10:0{t}Z",
        )
        for t, c, z in np.ndindex(2, 2, 3)
        if c == 0 or z == 1
    ]
    scaling = "".join(f'<Distance Id="{a}"><Value>2e-6</Value></Distance>' for a in "XYZ")
    metadata = f"""<Scaling><Items>{scaling}</Items></Scaling><Information><Image><Dimensions>
        <Channels><Channel Name="DAPI"><Color>#FF0000FF</Color></Channel>
        <Channel Name="GFP"><Color>#00FF00</Color></Channel></Channels>
        <S><Scenes><Scene Index="0" Name="P1"><CenterPosition>100,200</CenterPosition>
        <Shape Name="B2"/></Scene></Scenes></S></Dimensions></Image></Information>"""
    path = czi(tmp_path / "a.czi", blocks, metadata)
    opened = open_stack(path)
    data[:, 1] = data[:, 1, 1:2]
    check(opened, "TCZYX", data[..., 0])
    assert (scene_names(path), opened.scale) == (["P1-B2"], (60, 1, 2, 2, 2))
    assert opened.origin[-2:] == pytest.approx((195, 93))
    assert (opened.channel_names, opened.channel_colours) == (
        ("DAPI", "GFP"),
        ("#0000FF", "#00FF00"),
    )


def test_czi_plane_in_uneven_pieces_is_put_together(tmp_path):
    data = pixels(6, 8, 1)
    blocks = [({"X": x, "Y": 3, "C": 0, "M": x}, data[:, x:end]) for x, end in [(0, 5), (5, 8)]]
    check(open_stack(czi(tmp_path / "a.czi", blocks)), "YX", data[..., 0])


def test_czi_without_a_size_in_y(tmp_path):
    data = pixels(3, 6, 8, 1)
    blocks = [({"X": 0, "Y": 0, "C": 0, "Z": z}, data[z]) for z in range(3)]
    scaling = '<Scaling><Items><Distance Id="X"><Value>2e-6</Value></Distance></Items></Scaling>'
    opened = open_stack(czi(tmp_path / "a.czi", blocks, scaling))
    check(opened, "ZYX", data[..., 0])
    assert opened.units == (None, None, "µm")


def test_czi_with_a_missing_plane_is_not_filled_with_black(tmp_path):
    blocks = [({"X": 0, "Y": 0, "C": 0, "Z": z}, pixels(6, 8, 1)) for z in (0, 1, 3)]
    with pytest.raises(FusionError, match="4 planes, but only 3"):
        open_stack(czi(tmp_path / "a.czi", blocks))


def z_stack_setup(last):
    ends = {"First": -2e-6, "Last": last, "Interval": 1e-6}
    listed = "".join(f"<{k}><Distance><Value>{v}</Value></Distance></{k}>" for k, v in ends.items())
    return (
        '<Experiment><AcquisitionBlock IsActivated="true"><SubDimensionSetups><ZStackSetup '
        f'IsActivated="true">{listed}</ZStackSetup></SubDimensionSetups></AcquisitionBlock></Experiment>'
    )


@pytest.mark.parametrize(
    ("whole", "stopped", "said"),
    [
        ("<SizeZ>3</SizeZ>", "<SizeZ>5</SizeZ>", "has 3 planes, and its metadata lists 5"),
        (z_stack_setup(0.4e-6), z_stack_setup(2e-6), "has 3 planes, and its metadata lists 5"),
        ("<SizeT>1</SizeT>", "<SizeT>4</SizeT>", "points 2 to 4"),
    ],
)
def test_czi_that_was_stopped_early_says_so(tmp_path, whole, stopped, said):
    blocks = [({"X": 0, "Y": 0, "C": 0, "Z": z}, pixels(6, 8, 1)) for z in range(3)]
    xml = "<Information><Image>{}</Image></Information>".format
    open_stack(czi(tmp_path / "a.czi", blocks, xml(whole)))  # a warning would be an error
    with pytest.warns(FusionWarning, match=said):
        open_stack(czi(tmp_path / "b.czi", blocks, xml(stopped)))


def test_czi_tiles_lie_around_their_scene_s_centre(tmp_path):
    corners = [(4, -15), (0, -20)]
    blocks = [
        ({"X": x, "Y": y, "S": 0, "Z": z, "M": m}, pixels(6, 8, 1))
        for z in range(2)
        for m, (y, x) in enumerate(corners)
    ]
    scaling = "".join(f'<Distance Id="{a}"><Value>2e-6</Value></Distance>' for a in "XY")
    metadata = f"""<Scaling><Items>{scaling}</Items></Scaling><Information><Image><Dimensions><S>
        <Scenes><Scene Index="0"><CenterPosition>100,200</CenterPosition></Scene></Scenes>
        </S></Dimensions></Image></Information>"""
    tiles = open_stack(czi(tmp_path / "a.czi", blocks, metadata)).tiles()
    assert_allclose([tile.origin[1:] for tile in tiles], [(199, 98), (191, 88)])


# ---- DeltaVision ----


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("sequence", "stored"), [(0, "PCTZ"), (1, "PTZC"), (2, "PTCZ"), (3, "TCPZ")]
)
def test_deltavision_positions_are_not_taken_for_planes(tmp_path, sequence, stored, order):
    data = pixels(2, 3, 2, 4, 6, 8, dtype="u2")
    notes = np.array([(10 * t, 100 * p, 50) for p, t, _, _ in np.ndindex(2, 3, 2, 4)])
    moved = ["PTCZ".index(letter) for letter in stored]
    planes = data.transpose(*moved, 4, 5).reshape(-1, 6, 8)
    notes = notes.reshape(2, 3, 2, 4, 3).transpose(*moved, 4).reshape(-1, 3)
    path = deltavision(tmp_path / "a.dv", planes, notes, 3, 2, sequence, 2, order)
    opened = open_stack(path, scene="Position 2")
    check(opened, "TCZYX", data[1])
    assert (opened.scale, opened.origin[-2:]) == ((10, 1, 0.2, 0.5, 0.5), (48.75, 98.25))


# ---- Olympus ----

FLUOVIEW = """[Reference Image Parameter]
WidthConvertValue=0.25
HeightConvertValue=0.25
WidthUnit="um"
[Axis 3 Parameters Common]
AxisCode="Z"
MaxSize=3
PixUnit="nm"
StartPosition=9000.0
EndPosition=6000.0
[GUI Channel 1 Parameters]
CH Activate=1
DyeName="DAPI"
[GUI Channel 2 Parameters]
CH Activate=0
[GUI Channel 3 Parameters]
CH Activate=1
CH Name="TD1"
DyeName="(null)"
"""


def fluoview(path, data, skip=()):
    def settings(text):
        return b"\xff\xfe" + text.replace("\n", "\r\n").encode("utf-16-le")

    members = {}
    for c, z in np.ndindex(data.shape[:2]):
        tifffile.imwrite(plane := io.BytesIO(), data[c, z])
        members[f"s_C00{2 * c + 1}Z00{z + 1}.tif"] = members["s_C001-R001.tif"] = plane.getvalue()
        table = np.outer(range(256), [1 - c, c, 0, 0]).repeat(8, 0).astype("u1")
        members[f"s_LUT{c + 1}.lut"] = settings("[ColorLUTData]\n") + table.tobytes()
    members = {name: content for name, content in members.items() if name not in skip}
    main = settings(FLUOVIEW.ljust(2048))
    if path.suffix == ".oif":
        (folder := path.with_suffix(".oif.files")).mkdir()
        for name, content in members.items():
            (folder / name).write_bytes(content)
        path.write_bytes(main)
        return path
    members = {"a.oif": main} | {f"Storage00001/{name}": value for name, value in members.items()}
    listing = "".join(f"Stream{n:05}={name}\n" for n, name in enumerate(members))
    info = settings(f"[OibSaveInfo]\nMainFileName=Stream00000\n{listing}".ljust(2048))
    streams = {f"Stream{n:05}": value.ljust(4096) for n, value in enumerate(members.values())}
    return compound_file(path, {"OibInfo.txt": info, **streams})


@pytest.mark.parametrize("name", ["a [1].oif", "a.oib"])
def test_fluoview(tmp_path, name):
    data = pixels(2, 3, 6, 8, dtype="u2")
    opened = open_stack(fluoview(tmp_path / name, data))
    check(opened, "CZYX", data)
    assert opened.scale == (1, -1.5, 0.25, 0.25)
    assert (opened.channel_names, opened.channel_colours) == (
        ("DAPI", "TD1"),
        ("#0000FF", "#00FF00"),
    )


def test_a_fluoview_plane_that_changes_after_opening(tmp_path):
    opened = open_stack(fluoview(tmp_path / "a.oif", pixels(2, 3, 6, 8)))
    tifffile.imwrite(tmp_path / "a.oif.files/s_C001Z002.tif", pixels(6, 8), description="new")
    with pytest.raises(FusionError, match=r"Z002\.tif' has changed"):
        opened.data.compute()


def test_fluoview_without_a_plane_or_its_folder(tmp_path):
    path = fluoview(tmp_path / "a.oif", pixels(2, 3, 6, 8), skip=["s_C003Z003.tif"])
    with pytest.raises(FusionError, match="6 planes, but only 5"):
        open_stack(path)
    with pytest.raises(FusionError, match=r"b\.oif\.files', which is not beside"):
        open_stack(path.rename(tmp_path / "b.oif"))
