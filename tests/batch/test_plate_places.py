"""Each field has one place in a plate, and a run replaces only the fields that it makes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

import napari_multifocus as mf
from commands import fuse
from napari_multifocus._batch.outputs import plan
from napari_multifocus._model.labels import well_in

PLATE = Path("p.ome.zarr")


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(*forms):
    """The nth holds the value n. A form with {z} is a file for each plane, or else a stack."""
    for value, form in enumerate(forms, 1):
        stack = np.full((2, 8, 8), value, np.uint8)
        for z, pixels in enumerate(stack if "{z}" in form else [stack], 1):
            path = Path("in", form.format(z=z) + ".tif")
            path.parent.mkdir(parents=True, exist_ok=True)
            tifffile.imwrite(path, pixels, photometric="minisblack")


def described(group=""):
    return json.loads((PLATE / group / ".zattrs").read_text())


def held():
    """The value of each field that the plate lists."""
    return {
        f"{well}/{image['path']}": int(zarr.open_array(PLATE / well / image["path"] / "0")[0, 0])
        for well in (each["path"] for each in described()["plate"]["wells"])
        for image in described(well)["well"]["images"]
    }


def planned(*inputs):
    return [job.output.relative_to(PLATE.absolute()).as_posix() for job in plan(inputs, PLATE)]


@pytest.mark.parametrize(
    ("form", "fields", "second"),
    [
        ("{w}_s{f}_w1_z{{z}}", "12", "in/*_s2_*"),
        ("{w}_s{f}_w1_z{{z}}", "01", "in/*_s1_*"),
        ("{w}_{f}_z{{z}}", "12", "in/B02_2_*"),
        ("ZStep_{{z}}/p_{w}_s{f}", "12", "in/*/*_s2.tif"),
        ("{w}_s{f}", "12", "in/B02_s2.tif"),
        ("{w}_{f}", ["left", "right"], "in/B02_right.tif"),
        ("{w}/field{f}/z{{z}}", "12", "in/B02/field2"),
        ("{w}/field{f}_z{{z}}", "12", "in/B02/field2*"),
        ("{w}-Site_{f}/img_000000000_BF_00{{z}}", "01", "in/B02-Site_1"),
    ],
)
def test_a_field_has_its_place_whatever_the_run(form, fields, second):
    write(*(form.format(w=w, f=f) for w in ("B02", "B03") for f in fields))
    whole = {"B/2/0": 1, "B/2/1": 2, "B/3/0": 3, "B/3/1": 4}
    fuse("in/B03*" if form[:3] == "{w}" else "in/*/*B03*", "-o", PLATE)
    fuse(second, "-o", PLATE)
    assert held().items() < whole.items()
    assert "1 fused, 3 skipped" in fuse("in", "-o", PLATE)
    fuse(second, "-o", PLATE, "--overwrite")
    assert held() == whole


def test_redoing_one_scene_keeps_the_rest():
    write("B02_s1_z{z}", "B02_s2_z{z}", "B03_s1_z{z}")
    fuse("in", "-o", PLATE)
    fuse("in", "-o", PLATE, "--scene", "B02 field 2", "--overwrite", "--method", "min")
    methods = {path: mf.open_result(PLATE / path).settings["method"] for path in held()}
    assert methods == {"B/2/0": "max", "B/2/1": "min", "B/3/0": "max"}


def test_one_image_never_replaces_a_plate():
    write("B02_s1_z{z}", "../embryo")
    fuse("in", "-o", PLATE)
    assert "never replaces a plate" in fuse("embryo.tif", "-o", PLATE, "--overwrite", status=2)
    shutil.copytree(PLATE, "out/embryo_fused.ome.zarr")
    fuse("embryo.tif", "-o", "out", "--format", "ome-zarr", "--overwrite", status=1)
    assert held() == {"B/2/0": 1}
    assert Path("out/embryo_fused.ome.zarr/B/2/0").is_dir()


def test_fields_that_an_earlier_release_numbered_in_order_stay_where_they_lie():
    write("B02_s1_z{z}", "B02_s2_z{z}", "B02_s3_z{z}")
    fuse("in/*_s3_*", "-o", PLATE)
    (PLATE / "B/2/2").rename(PLATE / "B/2/0")
    assert "2 fused, 1 skipped" in fuse("in", "-o", PLATE)
    fuse("in", "-o", PLATE, "--overwrite")
    assert held() == {"B/2/0": 3, "B/2/1": 2, "B/2/2": 1}


def test_the_same_field_of_another_input_is_not_slipped_in():
    write("a/x_B02_s1", "a/x_B02_s2", "b/y_B02_s1")
    fuse("in/a", "-o", PLATE)
    assert "another input" in fuse("in/b", "-o", PLATE, status=1)


@pytest.mark.parametrize(
    ("name", "well"),
    [
        *[("P1-B2", "B02"), ("P12-C3", "C03"), ("D1_B02", "B02"), ("D1_C02", "C02")],
        *[("B02_D1", "B02"), ("D14_B02", "B02"), ("B02_F01_C02", "B02"), ("D3_C2", "D03")],
        *[("P24_s1", "P24"), ("P03_F2", "P03"), ("H2B_A11", "A11"), ("P2_B12", "B12")],
    ],
)
def test_the_well_among_what_looks_like_one(name, well):
    assert well_in(name) == well


@pytest.mark.parametrize("ending", ["", "_s1_z{z}"])
def test_days_are_no_wells_and_doubt_is_told(ending):
    write(f"a/D1_B02{ending}", f"a/D1_C03{ending}", f"b/D1_B2{ending}", f"b/D1_B3{ending}")
    assert planned("in/a") == ["B/2/0", "C/3/0"]
    with pytest.raises(mf.FusionError, match="may be D1 or B2"):
        planned("in/b")


@pytest.mark.parametrize(
    ("form", "index", "text"),
    [
        ("ZStep_{z}/p_B02_s1", "p.HTD", '"XWells", 24\r\n"YWells", 16\r\n'),
        (
            "Images/r02c02f01p0{z}-ch1sk1fk1fl1",
            "Images/Index.xml",
            "<A><PlateRows>16</PlateRows><PlateColumns>24</PlateColumns></A>",
        ),
        (
            "p_B02_T0001F001L01A01Z0{z}C01",
            "MeasurementDetail.mrf",
            '<b:MeasurementDetail xmlns:b="b" b:RowCount="16" b:ColumnCount="24"/>',
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_plate_has_the_size_that_the_export_gives(form, index, text, encoding):
    write(form)
    Path("in", index).write_text(text, encoding)
    fuse("in", "-o", PLATE)
    assert [len(described()["plate"][key]) for key in ("rows", "columns")] == [16, 24]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "form",
    [
        "cycle{n}/run_B03_T0001F001L01A01Z0{{z}}C01",
        "Round_{n}/p__2024-05-0{n}T10_00_00-Measurement {n}/Images/r02c03f01p0{{z}}-ch1sk1fk1fl1",
        "B03_cycle{n}_z{{z}}",
        "cycle{n}/B03_s1",
    ],
)
def test_staining_cycles_are_acquisitions_in_whichever_order(form):
    from ome_zarr_models.v04.hcs import HCS

    write(form.format(n=1), form.format(n=2), "../other/cycle1/A01_s1_z{z}")
    second = [
        path for path in Path("in").iterdir() if path.name.lower().count("e2") or "_2" in path.name
    ]
    if "_z" not in form and "{z}" in form:  # by itself, any other would become one image
        fuse(*second, "-o", PLATE)
    fuse("in", "-o", PLATE)
    fuse(*second, "-o", PLATE, "--overwrite")
    assert held() == {"B/3/0": 1, "B/3/0cycle2": 2}
    assert [image["acquisition"] for image in described("B/3")["well"]["images"]] == [1, 2]
    plate = HCS.from_zarr(zarr.open_group(PLATE, mode="r")).attributes.plate
    assert [each.id for each in plate.acquisitions] == [1, 2]


@pytest.mark.parametrize(
    "form",
    ["plate{n}/cycle{n}/B02_s1_z{{z}}", "P{n}/B02_s1_z{{z}}", "plate{n}_B0{n}", "cycle1/p{n}/B02"],
)
def test_different_plates_are_refused(form):
    write(form.format(n=1), form.format(n=2))
    with pytest.raises(mf.FusionError, match="different plates"):
        planned("in")


def test_scenes_that_are_named_for_wells():
    Path("in").mkdir()
    with tifffile.TiffWriter("in/run.ome.tif") as file:
        for value, name in enumerate(["P1-B2", "P2-B2", "P3-C3"], 1):
            stack = np.full((2, 8, 8), value, np.uint8)
            file.write(stack, photometric="minisblack", metadata={"axes": "ZYX", "Name": name})
    fuse("in", "-o", PLATE)
    assert "1 fused" in fuse("in", "-o", PLATE, "--scene", "P2-B2", "--overwrite")
    assert "no scene" in fuse("in", "-o", PLATE, "--scene", "7", "--overwrite", status=1)
    assert held() == {"B/2/0": 1, "B/2/1": 2, "C/3/0": 3}


def test_a_plate_in_gives_a_plate_out_of_its_size():
    wells = [{"path": f"B/{n}", "rowIndex": 1, "columnIndex": n - 1} for n in (2, 3)]
    rows, columns = ([{"name": name} for name in names] for names in ("AB", "123"))
    plate = {"version": "0.4", "rows": rows, "columns": columns, "wells": wells}
    root = zarr.create_group("in.zarr", zarr_format=2, attributes={"plate": plate})
    root.create_group("B/2", attributes={"well": {"images": [{"path": "0"}, {"path": "1"}]}})
    for n in (0, 1):  # B3 was never taken
        mf.save(mf.Stack(np.full((2, 8, 8), n + 1, np.uint8), "ZYX"), f"in.zarr/B/2/{n}")
    fuse("in.zarr", "-o", PLATE)
    fuse("in.zarr", "-o", PLATE, "--scene", "B/2/1", "--overwrite")
    assert held() == {"B/2/0": 1, "B/2/1": 2}
    assert [described()["plate"][key] for key in ("rows", "columns")] == [rows, columns]
