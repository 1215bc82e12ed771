"""Positions, colours and missing planes in TIFF files, and pictures that are stored turned."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

from microscope_files import mmstack
from napari_multifocus import FusionError, FusionWarning
from napari_multifocus._batch.outputs import plan
from napari_multifocus._io import open_stack
from napari_multifocus._io.formats.files import file_scenes

DATA = np.random.default_rng(0).integers(1, 250, (4, 3, 2, 6, 8)).astype("u2")  # TZCYX
EVERY = list(np.ndindex(4, 3, 2))
RAMP = np.arange(256, dtype="u1")


def ome_pixels(taken, times, first=0):
    places = "".join(
        f'<TiffData IFD="{n}" FirstT="{t}" FirstZ="{z}" FirstC="{c}" PlaneCount="1"/>'
        for n, (t, z, c) in enumerate(taken, first)
    )
    return (
        '<Image><Pixels DimensionOrder="XYCZT" Type="uint16" SizeX="8" SizeY="6" SizeC="2" '
        f'SizeZ="3" SizeT="{times}">{places}</Pixels></Image>'
    )


def ome(path, *scenes, times=4):
    starts = np.cumsum([0, *map(len, scenes)])
    images = "".join(ome_pixels(taken, times, n) for taken, n in zip(scenes, starts, strict=False))
    xml = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">{images}</OME>'
    planes = [DATA[at] for taken in scenes for at in taken]
    tifffile.imwrite(path, planes, description=xml, metadata=None, photometric="minisblack")
    return path


@pytest.fixture(params=["OME", "Micro-Manager"])
def acquired(request, tmp_path):
    """Gives the pixels of a run of which only some planes were taken."""
    path = tmp_path / "a_MMStack_Pos0.ome.tif"

    def opened(taken):
        ome(path, taken) if request.param == "OME" else mmstack(path, DATA, taken=taken)
        stack = open_stack(path)
        return stack.data.transpose([stack.axes.index(letter) for letter in "TZCYX"])

    return opened


@pytest.mark.parametrize("lone", [0, 1])
def test_a_channel_with_one_plane_is_repeated(acquired, lone):
    expected = DATA.copy()
    expected[:, :, lone] = DATA[:, 1:2, lone]
    assert_array_equal(acquired([(t, z, c) for t, z, c in EVERY if c != lone or z == 1]), expected)


@pytest.mark.parametrize("count", [12, 15])
def test_a_run_that_was_stopped_keeps_its_whole_time_points(acquired, count):
    with pytest.warns(FusionWarning, match="points 3 to 4") as said:
        assert_array_equal(acquired(EVERY[:count]), DATA[:2])
    assert len(said) == 1


@pytest.mark.parametrize("taken", [EVERY[:5], EVERY[:7] + EVERY[8:]])
def test_other_gaps_are_refused(acquired, taken):
    with pytest.raises(FusionError, match=f"only {len(taken)} are there"):
        acquired(taken)


def test_micro_manager_cut_short_does_not_read_its_header_as_a_plane(tmp_path):
    path = mmstack(tmp_path / "a_MMStack_Pos0.ome.tif", DATA[0])
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(FusionError, match="only 5 are there"):
        open_stack(path)


def test_a_scene_with_gaps_does_not_stop_the_others(tmp_path):
    path = ome(tmp_path / "a.ome.tif", EVERY[:5], EVERY[:6], times=1)
    assert_array_equal(open_stack(path, scene=1).data, DATA[0])
    with pytest.raises(FusionError, match="only 5"):
        open_stack(path, scene=0)


@pytest.mark.parametrize(
    "lost",
    ['<TiffData IFD="6"/>', '<TiffData PlaneCount="6"><UUID FileName="b.tif">b</UUID></TiffData>'],
)
def test_a_position_without_planes_keeps_its_number_and_does_not_stop_a_batch(tmp_path, lost):
    path = ome(tmp_path / "a.ome.tif", [], EVERY[:6], times=1)
    tifffile.tiffcomment(
        path, tifffile.tiffcomment(path).replace("></Pixels>", f">{lost}</Pixels>", 1)
    )
    assert_array_equal(open_stack(path, scene=1).data, DATA[0])
    with pytest.raises(FusionError, match="none of the planes of its scene 0"):
        open_stack(path, scene=0)
    assert [(job.scene, job.error) for job in plan([path], tmp_path / "out")] == [(0, ""), (1, "")]


def test_micro_manager_position_and_colours(tmp_path):
    note = {"XPositionUm": 100, "YPositionUm": 200, "PixelSizeAffine": "-0.5;0.0;0.0;0.0;0.5;0.0"}
    path = tmp_path / "a_MMStack_Pos0.ome.tif"
    opened = open_stack(mmstack(path, DATA[0], pixel=0.5, note=note, ChColors=[-16776961, -65536]))
    assert opened.origin[-2:] == pytest.approx((198.75, -101.75))
    assert opened.channel_colours == ("#0000FF", "#FF0000")


@pytest.mark.parametrize(("moved", "origin"), [(0, (0, 7, 0, 1200)), (1, (0, 0, 0, 0))])
def test_ome_position_is_converted_and_must_be_of_one_field(tiff, moved, origin):
    plane = {
        "PositionX": [1.2] * 3 + [1.2 + moved] * 3,
        "PositionXUnit": ["mm"] * 6,
        "PositionZ": [7, 9, 11] * 2,
    }
    metadata = {"axes": "TZYX", "PhysicalSizeX": 0.5, "PhysicalSizeZ": 2, "Plane": plane}
    opened = open_stack(tiff("a.ome.tif", DATA[:2, :, 0], metadata=metadata))
    assert opened.origin == pytest.approx(origin)


def test_imagej_origin_and_lookup_tables(tiff):
    tables = [np.outer(colour, RAMP).astype("u1") for colour in [(0, 1, 1), (1, 0, 0)]]
    metadata = {"axes": "ZCYX", "unit": "um", "xorigin": -40, "yorigin": 8, "LUTs": tables}
    opened = open_stack(tiff("a.tif", DATA[0], imagej=True, resolution=(4, 4), metadata=metadata))
    assert (opened.origin[-2:], opened.channel_colours) == ((-2, 10), ("#00FFFF", "#FF0000"))


def test_a_folder_of_imagej_planes_implies_no_z_step(tiff, tmp_path):
    for z in range(3):
        tiff(f"z{z}.tif", DATA[0, z, 0], imagej=True, resolution=(4, 4), metadata={"unit": "um"})
    assert open_stack(tmp_path).units == (None, "µm", "µm")


def test_imagej_size_in_inches_implies_no_z_step(tiff):
    metadata = {"axes": "ZYX", "unit": "inch"}
    path = tiff("a.tif", DATA[0, :, 0], imagej=True, resolution=(300, 300), metadata=metadata)
    assert open_stack(path).units[0] is None


@pytest.mark.parametrize(
    ("imagej", "table", "colours"),
    [(True, [RAMP, RAMP[::-1], RAMP], ()), (False, [0 * RAMP, RAMP, 0 * RAMP], ("#00FF00",))],
)
def test_a_palette_for_display_leaves_the_values(tiff, imagej, table, colours):
    data, table = DATA[0, :, 0].astype("u1"), np.array(table, "u2") * 256
    opened = open_stack(tiff("a.tif", data, imagej=imagej, photometric="palette", colormap=table))
    assert_array_equal(opened.data, data)
    assert tuple(opened.channel_colours or ()) == colours


def test_metaseries_planes_give_their_heights(tmp_path):
    def write(path, heights):
        with tifffile.TiffWriter(path) as file:
            for z in heights:
                known = {"spatial-calibration-x": 2, "spatial-calibration-y": 2, "z-position": z}
                known |= {"stage-position-x": 100, "stage-position-y": 200}
                text = "".join(
                    f'<prop id="{k}" type="float" value="{v}"/>' for k, v in known.items()
                )
                text += '<prop id="spatial-calibration-state" type="bool" value="on"/>'
                text += '<prop id="spatial-calibration-units" type="string" value="um"/>'
                text = f"<MetaData><PlaneInfo>{text}</PlaneInfo></MetaData>"
                file.write(DATA[0, 0, 0], description=text, software="MetaSeries", metadata=None)
        return path

    assert file_scenes(write(tmp_path / "a.tif", [50]))[0].load().origin["Z"] == (50, "µm")
    opened = open_stack(write(tmp_path / "b.tif", [50, 47, 44]))
    assert (opened.scale, opened.origin) == ((-3, 2, 2), (50, 195, 93))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_jpeg_is_upright(tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(DATA[0, :, 0].transpose(1, 2, 0).astype("u1")).save(
        tmp_path / "a.jpg", exif=exif
    )
    with Image.open(tmp_path / "a.jpg") as picture:
        assert_array_equal(open_stack(tmp_path / "a.jpg").data, ImageOps.exif_transpose(picture))
