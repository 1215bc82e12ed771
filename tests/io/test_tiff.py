"""The TIFF family opens with what the file says of it."""

import pickle
import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_multifocus import FusionError, FusionWarning, fuse
from napari_multifocus._io import open_levels, open_stack, scene_names
from napari_multifocus._io.formats import image, planes, tiff_pages

STORAGE = {
    "plain": {},
    "big-endian": {"byteorder": ">"},
    "strips": {"compression": "lzw", "rowsperstrip": 7, "predictor": True},
    "tiles": {"compression": "zlib", "tile": (32, 48), "byteorder": ">"},
    "raw tiles": {"tile": (16, 64)},
}
OME = {
    "axes": "ZCYX",
    "PhysicalSizeX": 0.2,
    "PhysicalSizeY": 0.25,
    "PhysicalSizeZ": 1.5,
    "Channel": {"Name": ["DAPI", "GFP"]},
}
IMAGEJ = {"axes": "ZCYX", "unit": "um", "spacing": 1.5, "Labels": ["DAPI", "GFP"] * 5}
KINDS = {
    "ImageJ": {"imagej": True, "resolution": (5, 4), "metadata": IMAGEJ},
    "OME": {"ome": True, "metadata": OME},
    "BigTIFF": {"ome": True, "bigtiff": True, "metadata": OME},
}


@pytest.fixture
def channels(stack):
    return np.stack([stack, stack // 2], axis=1)


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize("kind", KINDS)
def test_axes_calibration_and_channel_names(tiff, channels, kind, storage, monkeypatch):
    monkeypatch.setattr(image, "CHUNK_BYTES", 2000)  # several chunks a page
    monkeypatch.setattr(planes, "_SMALL_PLANES", 0)
    opened = open_stack(tiff("a.tif", channels, **KINDS[kind], **STORAGE[storage]))
    assert (opened.name, opened.axes, opened.channel_names) == ("a", "ZCYX", ("DAPI", "GFP"))
    assert opened.scale == pytest.approx((1.5, 1, 0.25, 0.2))
    assert opened.units == ("µm", None, "µm", "µm")
    assert opened.data.npartitions > 10
    assert_array_equal(pickle.loads(pickle.dumps(opened.data)), channels, strict=True)


def test_imagej_file_that_describes_only_its_first_plane(tiff, channels):
    path = tiff("a.tif", channels, imagej=True, truncate=True, metadata={"axes": "ZCYX"})
    assert_array_equal(open_stack(path).data, channels)


def test_lsm(tmp_path, stack):
    channels = np.stack([stack, stack // 2, stack // 3], axis=1)
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    sizes = {"X": 64, "Y": 48, "Z": 5, "Channels": 3, "Time": 1}
    for name, size in sizes.items():
        info[f"Dimension{name}"] = size
    info["MagicNumber"], info["StructureSize"] = 67127628, info.nbytes
    info["VoxelSizeX"], info["VoxelSizeY"], info["VoxelSizeZ"] = 2e-7, 2.5e-7, 1.5e-6
    tags = [(34412, "B", info.nbytes, info.tobytes(), True)]
    with tifffile.TiffWriter(tmp_path / "a.lsm") as writer:
        for number, plane in enumerate(channels):
            how = {"photometric": "minisblack", "planarconfig": "separate", "metadata": None}
            writer.write(plane, extratags=tags if number == 0 else (), **how)
            writer.write(np.zeros((3, 8, 8), np.uint8), subfiletype=1, **how)
    opened = open_stack(tmp_path / "a.lsm")
    assert (opened.axes, opened.units) == ("ZCYX", ("µm", None, "µm", "µm"))
    assert opened.scale == pytest.approx((1.5, 1, 0.25, 0.2))
    assert_array_equal(opened.data, channels)


def test_stk(tiff, stack):
    """MetaMorph notes each plane in tag 33629, six numbers each but counted as one fraction."""
    per_plane = [3, 2, 2458355, 1000, 2458355, 1000] * 5
    tags = [(33628, "I", 2, (0, 0), True), (33629, "2I", 15, per_plane, True)]
    path = tiff("a.stk", stack, truncate=True, metadata={}, extratags=tags)
    entry, data = struct.pack("<HHI", 33629, 5, 15), path.read_bytes()
    data = data.replace(entry, struct.pack("<HHI", 33629, 5, 5)).replace(b'{"shape"', b" " * 8)
    path.write_bytes(
        data.replace(struct.pack("<HHI", 33628, 4, 2), struct.pack("<HHI", 33628, 4, 1))
    )
    opened = open_stack(path)
    assert (opened.axes, opened.scale[0], opened.units[0]) == ("ZYX", 1.5, "µm")
    assert_array_equal(opened.data, stack)


def test_opening_reads_no_pixel_and_fusing_decodes_each_once(tiff, stack, monkeypatch):
    reads = []
    read = tiff_pages._Page.read
    monkeypatch.setattr(tiff_pages._Page, "read", lambda *given: reads.append(read(*given)))
    result = fuse(open_stack(tiff("a.tif", stack, compression="zlib")), "max", tile=16)
    assert not reads
    assert_array_equal(result.compute().image, stack.max(0))
    assert len(reads) == len(stack)


@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"planarconfig": "separate"},
        {"photometric": "rgb", "planarconfig": "separate"},  # tifffile's long-standing default
    ],
)
def test_three_or_four_grey_planes_are_not_colour(tiff, stack, count, options):
    opened = open_stack(tiff("a.tif", stack[:count], **options))
    assert opened.axes == "ZYX"
    assert_array_equal(fuse(opened, "max").image, stack[:count].max(0))


@pytest.mark.parametrize(("planar", "axes"), [("contig", "ZYXS"), ("separate", "ZSYX")])
def test_colour_planes(tiff, stack, planar, axes):
    data = np.stack([stack] * 3, axis=axes.index("S"))
    opened = open_stack(tiff("a.tif", data, photometric="rgb", planarconfig=planar))
    assert opened.axes == axes
    assert_array_equal(opened.data, data)


def test_jpeg_compressed_planes(tiff, stack):
    data = np.stack([stack // 16] * 3, axis=-1).astype(np.uint8)
    path = tiff("a.tif", data, photometric="rgb", compression="jpeg", tile=(32, 32))
    assert_array_equal(open_stack(path).data, tifffile.imread(path))


def test_one_colour_picture_is_no_stack(tiff):
    opened = open_stack(tiff("a.tif", np.zeros((20, 30, 3), np.uint8), photometric="rgb"))
    with pytest.raises(FusionError, match="one picture"):
        fuse(opened)


@pytest.mark.parametrize("metadata", [None, {}])
def test_an_unnamed_axis_is_z_even_if_written_plane_by_plane(tiff, stack, metadata):
    for plane in stack:
        path = tiff("a.tif", plane, append=True, metadata=metadata)
    opened = open_stack(path)
    assert opened.axes == "ZYX"
    assert_array_equal(opened.data, stack)


def test_two_unnamed_axes_are_not_guessed(tiff, channels):
    path = tiff("a.tif", channels)
    with pytest.raises(FusionError, match="--axes"):
        fuse(open_stack(path))
    assert fuse(open_stack(path, axes="zcyx")).axes == "CYX"


@pytest.mark.parametrize("kind", ["imagej", "ome"])
@pytest.mark.parametrize(("axes", "word"), [("TYX", "time"), ("CYX", "channel")])
def test_the_only_stack_axis_is_called_something_else(tiff, stack, kind, axes, word):
    path = tiff("a.tif", stack, metadata={"axes": axes}, **{kind: True})
    with pytest.raises(FusionError, match=f"called {word}.*--axes"):
        fuse(open_stack(path))
    assert_array_equal(fuse(open_stack(path, axes="ZYX"), "max").image, stack.max(0))


@pytest.mark.parametrize("unit", ["micron", "microns", "um", "\\u00B5m", "\\u03bcm", "&#181;m"])
def test_spellings_of_micrometre(tiff, stack, unit):
    notes = {"axes": "ZYX", "unit": unit, "spacing": 2}
    opened = open_stack(tiff("a.tif", stack, imagej=True, resolution=(2, 2), metadata=notes))
    assert (opened.scale, opened.units) == ((2, 0.5, 0.5), ("µm",) * 3)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_micro_sign_that_is_not_escaped(tiff, stack, encoding):
    text = "ImageJ=1.54f\nimages=5\nslices=5\nunit=µm\nspacing=2\n".encode(encoding)
    assert open_stack(tiff("a.tif", stack, description=text, metadata=None)).units == ("µm",) * 3


def test_other_units_are_kept(tiff, stack):
    notes = {"axes": "ZYX", "PhysicalSizeX": 65, "PhysicalSizeXUnit": "nm", "PhysicalSizeZ": 1}
    opened = open_stack(tiff("a.ome.tif", stack, metadata=notes))
    assert (opened.scale, opened.units) == ((1, 1, 65), ("µm", None, "nm"))


@pytest.mark.parametrize(
    "options",
    [
        {"ome": True, "metadata": {"axes": "ZYX", "PhysicalSizeX": 0, "PhysicalSizeZ": 0}},
        {"imagej": True, "resolution": (0, 0), "metadata": {"unit": "um", "spacing": 0}},
        {"imagej": True, "metadata": {"unit": "pixel"}},
        {"resolution": (72, 72), "resolutionunit": "inch"},
    ],
)
def test_no_real_pixel_size_is_uncalibrated(tiff, stack, options):
    opened = open_stack(tiff("a.tif", stack, **options))
    assert (opened.scale, opened.units) == ((1, 1, 1), (None,) * 3)


def test_pixel_size_in_the_standard_tags(tiff, stack):
    opened = open_stack(tiff("a.tif", stack, resolution=(2e4, 2e4), resolutionunit="centimeter"))
    assert (opened.scale, opened.units) == ((1, 0.5, 0.5), (None, "µm", "µm"))


def test_a_negative_step_makes_heights_run_downwards(tiff, stack):
    notes = {"axes": "ZYX", "unit": "um", "spacing": -2}
    result = fuse(open_stack(tiff("a.tif", stack, imagej=True, metadata=notes))).compute()
    height = result.height * result.z_step
    assert np.median(height[:, :24]) == pytest.approx(-2, abs=0.5)
    assert np.median(height[:, 40:]) == pytest.approx(-6, abs=0.5)


def test_scenes(tmp_path, stack):
    path = tmp_path / "a.ome.tif"
    with tifffile.TiffWriter(path) as writer:
        for number, name in enumerate(["left", "right", "right"]):
            notes = {"axes": "ZYX", "Name": name, "PhysicalSizeZ": number + 1}
            writer.write(stack + number, metadata=notes)
    assert scene_names(path) == ["left", "right (1)", "right (2)"]
    for scene in (2, -1, "2", "right (2)"):
        assert_array_equal(open_stack(path, scene=scene).data, stack + 2)
    assert open_stack(path, scene=1).scale[0] == 2
    with pytest.warns(FusionWarning, match="3 scenes.*scene=.*left"):
        assert open_stack(path).name == "a left"
    with pytest.raises(FusionError, match="3 scenes"):
        open_stack(tmp_path)
    with pytest.raises(FusionError, match=r"no scene 3.*left"):
        open_stack(path, scene=3)


def test_ome_metadata_that_was_given_as_a_description(tiff, channels):
    text = tifffile.tiffcomment(tiff("a.ome.tif", channels, metadata=OME))
    assert open_stack(tiff("b.tif", channels, description=text)).axes == "ZCYX"
    with pytest.warns(FusionWarning, match="does not fit"):
        open_stack(tiff("c.tif", channels[..., :9], description=text))


def test_a_pyramid_is_one_scene(tmp_path, stack):
    path = tmp_path / "a.ome.tif"
    with tifffile.TiffWriter(path) as writer:
        writer.write(stack, subifds=1, metadata={"axes": "ZYX"})
        writer.write(stack[:, ::2, ::2], subfiletype=1)
    assert open_stack(path).shape == stack.shape
    assert_array_equal(open_levels(path)[1], stack[:, ::2, ::2])


@pytest.mark.parametrize("companion", [False, True])
def test_ome_tiff_in_several_files(tiff, tmp_path, channels, companion):
    def xml(number, body):
        schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
        return f'<OME xmlns="{schema}" UUID="urn:uuid:{number}">{body}</OME>'

    runs = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="5">'
        f'<UUID FileName="{name}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c, name in enumerate("ab")
    )
    body = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" '
        f'SizeX="64" SizeY="48" SizeZ="5" SizeC="2" SizeT="1">{runs}</Pixels></Image>'
    )
    if companion:
        (tmp_path / "set.companion.ome").write_text(xml(9, body))
        body = '<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:9"/>'
    a, b = (
        tiff(f"{name}.ome.tif", channels[:, c], description=xml(c, body), metadata=None)
        for c, name in enumerate("ab")
    )
    for source in (a, b, tmp_path):
        opened = open_stack(source)
        assert (opened.axes, set(opened.sources)) == ("CZYX", {a, b})
        assert_array_equal(opened.data, channels.swapaxes(0, 1))
    b.unlink()
    with pytest.raises(FusionError, match="10 planes, but only 5"):
        open_stack(a)


def test_pixels_per_centimetre_beside_the_unit_um(tiff, stack):
    how = {"imagej": True, "resolution": (40_000, 40_000), "resolutionunit": "centimeter"}
    opened = open_stack(tiff("a.tif", stack, metadata={"axes": "ZYX", "unit": "um"}, **how))
    assert (opened.scale[-1], opened.units[-1]) == (pytest.approx(0.25), "µm")


def test_the_time_step_comes_from_the_planes_if_it_is_not_given(tiff, stack):
    times = {"DeltaT": [30.0 * t + z for t in range(3) for z in range(len(stack))]}
    path = tiff("a.ome.tif", np.array([stack] * 3), metadata={"axes": "TZYX", "Plane": times})
    assert (open_stack(path).scale[0], open_stack(path).units[0]) == (30, "s")
