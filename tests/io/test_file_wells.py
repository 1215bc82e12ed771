"""The wells and positions that a file itself names."""

import numpy as np
import pytest
import tifffile
import zarr

from microscope_files import czi, lif, mm_position, nd2
from napari_multifocus import FusionError, FusionWarning
from napari_multifocus._io import open_stack, scene_names
from napari_multifocus._io.formats.files import file_scenes

PLANE = np.ones((6, 8, 1), "u1")


def wells(path):
    return [scene.well and tuple(vars(scene.well).values()) for scene in file_scenes(path)]


@pytest.mark.parametrize(
    ("scenes", "expected"),
    [
        ({"P1": "B2", "P2": "C3", "P3": "C3"}, [("B02", 0), ("C03", 0), ("C03", 1)]),
        ({"P2": "B2"}, [("B02", 1)]),
        ({"P1": "", "P2": ""}, [None, None]),
    ],
)
def test_a_czi_scene_s_well_is_its_shape(tmp_path, scenes, expected):
    listed = "".join(
        f'<Scene Name="{name}">' + f'<Shape Name="{well}"/>' * bool(well) + "</Scene>"
        for name, well in scenes.items()
    )
    xml = f"""<Information><Image><Dimensions><S><Scenes>{listed}</Scenes></S></Dimensions></Image>
        </Information><Experiment><Template><ShapeRows>16</ShapeRows>
        <ShapeColumns>24</ShapeColumns></Template></Experiment>"""
    blocks = [({"X": 9 * s, "Y": 0, "C": 0, "S": s}, PLANE) for s in range(len(scenes))]
    assert wells(czi(tmp_path / "a.czi", blocks, xml)) == [e and (*e, (16, 24)) for e in expected]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["B2", "C10"], [("B02", 0, None), ("C10", 0, None)]),
        (["B02_0000", "B02_0001"], [("B02", 0, None), ("B02", 1, None)]),
        (["P1", "P2"], [None, None]),
        (["B2", "control"], [None, None]),
    ],
)
def test_nd2_points_are_wells_if_all_are_named_so(tmp_path, names, expected):
    points = {f"i{n}": {"dPosName": name} for n, name in enumerate(names)}
    path = nd2(tmp_path / "a.nd2", np.stack([PLANE] * 2), [(2, {"Points": points})])
    assert wells(path) == expected


@pytest.mark.parametrize(("name", "well"), [("Scan/B/2/R1", "B02"), ("C3/R1", "C03"), ("B2", None)])
def test_lif_wells_are_folders(tmp_path, name, well):
    image = PLANE, [(1, 8, 7e-6, "m", 1), (2, 6, 5e-6, "m", 8)], [(0, "Gray", 0)]
    path = lif(tmp_path / "a.lif", image, image, name=name)
    assert wells(path) == [well and (well, field, None) for field in (0, 1)]


def test_the_plate_of_an_ome_tiff(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as file:
        for _ in range(3):
            file.write(PLANE[..., 0])
    samples = "".join(f'<WellSample><ImageRef ID="Image:{n}"/></WellSample>' for n in (2, 0))
    plate = f'<Plate Rows="8" Columns="12"><Well Row="1" Column="2">{samples}</Well></Plate>'
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("<Image ", plate + "<Image ", 1))
    assert wells(path) == [("B03", 1, (8, 12)), None, ("B03", 0, (8, 12))]


@pytest.mark.parametrize(("rows", "shape"), [("AB", (2, 3)), ("B", None)])
def test_a_zarr_plate_with_a_well_and_a_field_that_were_never_taken(tmp_path, rows, shape):
    plate = {"rows": [{"name": a} for a in rows], "columns": [{"name": a} for a in "123"]}
    plate["wells"] = [{"path": "B/1"}, {"path": "B/3"}]
    root = zarr.create_group(path := tmp_path / "a.zarr", attributes={"plate": plate})
    well = root.create_group("B/3", attributes={"well": {"images": [{"path": a} for a in "02"]}})
    multiscale = {"axes": ["y", "x"], "datasets": [{"path": "0"}]}
    image = well.create_group("2", attributes={"multiscales": [multiscale]})
    image.create_array("0", data=PLANE[..., 0])
    assert wells(path) == [("B03", 2, shape)]
    with pytest.warns(FusionWarning, match=r"such as B/1 \(2 in all\)"):
        assert open_stack(path).shape == (6, 8)


def micro_manager_run(folder, labels, counts, **plan):
    """Two time points of three slices, of which each position has its count."""
    summary = {
        "MicroManagerVersion": "2.0.3", "Prefix": "run", "Frames": 2, "Slices": 3, "Channels": 1,
        "Positions": len(labels), "z-step_um": 1.0,
        "StagePositions": [{"Label": label} for label in labels], **plan,
    }  # fmt: skip
    files = [folder / f"run_MMStack_{label}.ome.tif" for label in labels]
    for n, count in enumerate(counts):
        taken = list(np.ndindex(2, 3))[:count]
        planes = {at: np.full((32, 32), 100 * n + 3 * at[0] + at[1], "u2") for at in taken}
        mm_position(files[n], summary, n, (1000.0 * n, 50.0), planes)
    return files


@pytest.mark.parametrize("time_first", [False, True])
def test_micro_manager_positions_are_scenes_in_their_wells_and_places(tmp_path, time_first):
    labels = ["B2-Site_0", "C3-Site_1"]
    for file in micro_manager_run(tmp_path, labels, [6, 6], TimeFirst=time_first):
        assert (scene_names(file), wells(file)) == (labels, [("B02", 0, None), ("C03", 1, None)])
        stack = open_stack(file, scene=1)
        assert (stack.axes, stack.scale) == ("TZYX", (7, -1, 0.5, 0.5))
        assert stack.origin == (0, 50, 50 - 7.75, 1000 - 7.75)
        assert np.asarray(stack.data)[..., 0, 0].tolist() == [[100, 101, 102], [103, 104, 105]]
    assert scene_names(tmp_path) == labels


def test_a_micro_manager_run_stopped_between_positions(tmp_path):
    first, *_ = micro_manager_run(tmp_path, ["Pos0", "Pos1", "Pos2"], [6, 6])
    assert wells(first) == [None, None]
    with pytest.warns(FusionWarning, match="2 of its 3 positions"):
        assert open_stack(first, scene="Pos1").shape == (2, 3, 32, 32)


def test_each_micro_manager_position_keeps_its_own_whole_time_points(tmp_path):
    first, *_ = micro_manager_run(tmp_path, ["a", "b", "c"], [6, 4, 2])
    assert open_stack(first, scene="a").axes == "TZYX"
    with pytest.warns(FusionWarning, match="point 2 is unfinished"):
        assert open_stack(first, scene="b").axes == "ZYX"
    with pytest.raises(FusionError, match="only 2 are there"):
        open_stack(first, scene="c")


def test_one_micro_manager_position_without_the_others_keeps_its_well(tmp_path):
    first, second = micro_manager_run(tmp_path, ["B2-Site_0", "C3-Site_0"], [6, 6])
    assert len(wells(second)) == 2
    first.unlink()
    assert wells(second) == [("C03", 0, None)]


def test_a_micro_manager_plan_past_the_limit(tmp_path):
    first, _ = micro_manager_run(tmp_path, ["a", "b"], [6, 6], Frames=10**6)
    with pytest.raises(FusionError, match="limit is 2,000,000"):
        open_stack(first)
