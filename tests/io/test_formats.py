"""Small files that are easily misread or refused, each with its right result."""

import json
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
import zarr

import napari_multifocus as mf
from microscope_files import lif, mmstack


def pixels(*shape, dtype=np.uint16):
    return np.random.default_rng(0).integers(1, 250, shape).astype(dtype)


def step(stack, letter):
    at = stack.axes.index(letter)
    return stack.scale[at], stack.units[at]


# ---- Micro-Manager ----


def test_micro_manager_pixel_size(tmp_path):
    stack = mf.open_stack(mmstack(tmp_path / "a_MMStack_Pos0.ome.tif", pixels(5, 2, 32, 32)))
    assert step(stack, "X") == (pytest.approx(0.325, rel=1e-3), "µm")


def test_micro_manager_channel_names(tmp_path):
    stack = mf.open_stack(mmstack(tmp_path / "a_MMStack_Pos0.ome.tif", pixels(5, 2, 32, 32)))
    assert tuple(stack.channel_names) == ("DAPI", "GFP")


def test_imagej_um_with_resolution_in_centimetres(tmp_path):
    """ImageJ's FileOpener multiplies by 10,000 when the tag says cm and the description um."""
    tifffile.imwrite(
        tmp_path / "a.tif", pixels(5, 32, 32), imagej=True, resolution=(20000, 20000),
        resolutionunit="centimeter", metadata={"axes": "ZYX", "unit": "um"},
    )  # fmt: skip
    assert step(mf.open_stack(tmp_path / "a.tif"), "X") == (pytest.approx(0.5), "µm")


# ---- Folders of planes ----


def test_numbered_wells_without_z_are_not_focus(tmp_path):
    """ImageXpress, with no z series: well, site, wavelength."""
    for well, s, w in np.ndindex(3, 2, 2):
        tifffile.imwrite(tmp_path / f"plate_A{well + 1:02}_s{s + 1}_w{w + 1}.tif", pixels(32, 32))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            stack = mf.open_stack(tmp_path)
        except mf.FusionError:
            return
    assert said or "Z" not in stack.axes, (stack.axes, stack.shape)


# ---- ImageJ and plain TIFF ----


def test_imagej_leaves_out_a_spacing_of_one(tmp_path):
    """FileSaver.java writes `spacing` only if it is not 1."""
    tifffile.imwrite(
        tmp_path / "a.tif", pixels(5, 32, 32), imagej=True, resolution=(4, 4),
        metadata={"axes": "ZYX", "unit": "micron"},
    )  # fmt: skip
    assert step(mf.open_stack(tmp_path / "a.tif"), "Z") == (1, "µm")


def test_palette_tiff_gives_colours_as_palette_png_does(tmp_path):
    from PIL import Image

    for kind in ("png", "tif"):
        (tmp_path / kind).mkdir()
        for z in range(3):
            picture = Image.fromarray(pixels(32, 32, 3, dtype=np.uint8)).quantize(64)
            picture.save(tmp_path / kind / f"z{z}.{kind}")
    np.testing.assert_array_equal(*(mf.open_stack(tmp_path / k).data for k in ("tif", "png")))


def test_white_is_zero_is_not_saved_as_its_negative(tmp_path):
    data = np.repeat(pixels(1, 32, 32, dtype=np.uint8), 5, 0)
    tifffile.imwrite(tmp_path / "a.tif", data, photometric="miniswhite")
    out = mf.save(mf.fuse(mf.open_stack(tmp_path / "a.tif"), method="max"), tmp_path / "b.ome.tif")
    with tifffile.TiffFile(out) as tiff:
        shown = tiff.asarray() if tiff.pages[0].photometric == 1 else 255 - tiff.asarray()
    np.testing.assert_array_equal(shown, 255 - data[0])


# ---- OME-TIFF and OME-Zarr ----


def test_ome_set_opened_by_a_file_that_is_not_its_master(tmp_path):
    """As in the specification's BinaryOnly sample: the first file holds the XML of them all."""
    data, ids = pixels(3, 32, 32), [f"urn:uuid:00000000-0000-4000-8000-{z:012}" for z in range(3)]
    start = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
    master = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" '
        'SizeX="32" SizeY="32" SizeZ="3" SizeC="1" SizeT="1">'
        '<Channel ID="Channel:0:0" SamplesPerPixel="1"/>'
        + "".join(
            f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
            f'<UUID FileName="z{z}.ome.tif">{ids[z]}</UUID></TiffData>'
            for z in range(3)
        )
        + "</Pixels></Image>"
    )
    for z in range(3):
        body = f'<BinaryOnly MetadataFile="z0.ome.tif" UUID="{ids[0]}"/>' if z else master
        xml = f'{start}UUID="{ids[z]}">{body}</OME>'
        tifffile.imwrite(tmp_path / f"z{z}.ome.tif", data[z], description=xml, metadata=None)
    np.testing.assert_array_equal(mf.open_stack(tmp_path / "z0.ome.tif").data, data)
    np.testing.assert_array_equal(mf.open_stack(tmp_path / "z2.ome.tif").data, data)


def fused_ome(tmp_path, data, **metadata):
    tifffile.imwrite(tmp_path / "a.ome.tif", data, photometric="minisblack", metadata=metadata)
    result = mf.fuse(mf.open_stack(tmp_path / "a.ome.tif"), method="max")
    xml = tifffile.tiffcomment(mf.save(result, tmp_path / "b.ome.tif"))
    return ElementTree.fromstring(xml).find("{*}Image/{*}Pixels")


def test_stage_position_reaches_the_output(tmp_path):
    plane = {"PositionX": [1200.0] * 5, "PositionXUnit": ["µm"] * 5}
    out = fused_ome(tmp_path, pixels(5, 32, 32), axes="ZYX", PhysicalSizeX=0.5, Plane=plane)
    assert [float(p.get("PositionX")) for p in out.findall("{*}Plane")] == [1200]


def test_channel_colours_reach_the_output(tmp_path):
    channel = {"Name": ["DAPI", "GFP"], "Color": [0x0000FFFF, 0x00FF00FF]}
    out = fused_ome(tmp_path, pixels(2, 5, 32, 32), axes="CZYX", Channel=channel)
    assert [c.get("Color") for c in out.findall("{*}Channel")] == ["65535", "16711935"]


def test_time_step_from_plane_times(tmp_path):
    """Bio-Formats converts CZI with DeltaT on each plane and no TimeIncrement."""
    plane = {"DeltaT": [60.0 * t for t in range(3) for _ in range(5)]}
    tifffile.imwrite(
        tmp_path / "a.ome.tif", pixels(3, 5, 32, 32), metadata={"axes": "TZYX", "Plane": plane}
    )
    assert step(mf.open_stack(tmp_path / "a.ome.tif"), "T") == (60, "s")


def ngff(path, data, moves=(), **attributes):
    root = zarr.create_group(path, zarr_format=2)
    root.create_array("0", data=data)
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": a, "type": "space", "unit": "micrometer"} for a in "zyx"]
    moves = [{"type": "scale", "scale": [1, 2, 0.5, 0.5]}, *moves]
    datasets = [{"path": "0", "coordinateTransformations": moves}]
    root.attrs.update(multiscales=[{"version": "0.4", "axes": axes, "datasets": datasets}])
    root.attrs.update(attributes)
    return path


def fused_ngff(path):
    out = mf.save(mf.fuse(mf.open_stack(path), method="max"), path.with_name("b.ome.zarr"))
    return zarr.open(out, mode="r").attrs


def test_ngff_translation_reaches_the_output(tmp_path):
    moves = [{"type": "translation", "translation": [0, 0, 300, 1200]}]
    out = fused_ngff(ngff(tmp_path / "a.zarr", pixels(2, 5, 32, 32), moves))
    moves = out["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    assert moves[1]["translation"][-2:] == [300, 1200]


def test_ngff_colours_reach_the_output(tmp_path):
    channels = [{"label": "DAPI", "color": "0000FF"}, {"label": "GFP", "color": "00FF00"}]
    out = fused_ngff(ngff(tmp_path / "a.zarr", pixels(2, 5, 32, 32), omero={"channels": channels}))
    assert [c["color"] for c in out["omero"]["channels"]] == ["0000FF", "00FF00"]


def test_ngff_0_2_is_not_read_as_blank(tmp_path):
    """In 0.2 the chunks are nested, and .zarray need not say so."""
    data, path = pixels(1, 1, 5, 32, 32), tmp_path / "a.zarr"
    root = zarr.create_group(path, zarr_format=2)
    root.create_array("0", data=data, chunk_key_encoding={"name": "v2", "separator": "/"})
    root.attrs["multiscales"] = [{"version": "0.2", "datasets": [{"path": "0"}]}]
    header = json.loads((path / "0/.zarray").read_text())
    del header["dimension_separator"]
    (path / "0/.zarray").write_text(json.dumps(header))
    try:
        stack = mf.open_stack(path)
    except mf.FusionError:
        return
    np.testing.assert_array_equal(stack.data, data[0, 0])


# ---- Leica LIF ----


XY, GREY = [(1, 32, 31e-6, "m", 1), (2, 32, 31e-6, "m", 32)], [(0, "Gray", 0)]
SPECTRAL = [*XY, (5, 2, 1e-8, "m", 1024), (3, 5, 8e-6, "m", 2048)]


def test_colour_lif(tmp_path):
    data = pixels(5, 32, 32, 3, dtype="u1")
    dimensions = [(1, 32, 31e-6, "m", 3), (2, 32, 31e-6, "m", 96), (3, 5, 8e-6, "m", 3072)]
    channels = [(3, "Blue", 0), (2, "Green", 1), (1, "Red", 2)]
    stack = mf.open_stack(lif(tmp_path / "a.lif", (data[..., ::-1], dimensions, channels)))
    np.testing.assert_array_equal(stack.data, data)


def test_lif_time_step(tmp_path):
    dimensions = [*XY, (3, 5, 8e-6, "m", 1024), (4, 3, 120, "s", 5120)]
    path = lif(tmp_path / "a.lif", (pixels(3, 5, 32, 32, dtype="u1"), dimensions, GREY))
    assert step(mf.open_stack(path), "T") == (60, "s")


def test_lif_with_wavelengths(tmp_path):
    data = pixels(5, 2, 32, 32, dtype="u1")
    stack = mf.open_stack(lif(tmp_path / "a.lif", (data, SPECTRAL, GREY)))
    assert int(stack.data.sum()) == data.sum()


@pytest.mark.filterwarnings("ignore")
def test_one_odd_scene_does_not_keep_the_others_out_of_napari(tmp_path):
    from napari_multifocus.viewer._plugin.reader import read

    plain = (pixels(5, 32, 32, dtype="u1"), [*XY, (3, 5, 8e-6, "m", 1024)], GREY)
    colour = [(3, "Blue", 0), (2, "Green", 1), (1, "Red", 2)]
    snap = (
        pixels(32, 32, 3, dtype="u1"),
        [(1, 32, 31e-6, "m", 3), (2, 32, 31e-6, "m", 96)],
        colour,
    )
    path = lif(tmp_path / "a.lif", plain, snap)
    np.testing.assert_array_equal(mf.open_stack(path, scene=0).data, plain[0])
    assert read(str(path))
