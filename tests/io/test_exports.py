"""Instruments' exports: every plane gets back to its own field, channel and time point."""

import tempfile
from itertools import product
from pathlib import Path
from uuid import NAMESPACE_OID, uuid5

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import instrument_exports as exports
import napari_multifocus as mf
from napari_multifocus._batch.outputs import plan
from napari_multifocus._batch.run import run_batch
from napari_multifocus._engine.settings import Settings
from napari_multifocus._io import scene_names
from napari_multifocus._io.folders.instruments import INSTRUMENTS
from napari_multifocus.viewer._plugin.reader import read
from support import DATA, needs_data, two_halves

GUID = "1B2C3D4E-0000-4000-8000-0123456789AB"
NAMES = {
    "Harmony": "Images/r{r:02}c{k:02}f{f:02}p{z:02}-ch{c}sk{t}fk1fl1.tiff",
    "ImageXpress": "TimePoint_{t}/ZStep_{z}/my_plate_{w}_s{f}_w{c}" + GUID + ".tif",
    "Yokogawa": "p_{w}_T{t:04}F{f:03}L01A{c:02}Z{z:02}C{c:02}.tif",
    "Yokogawa CQ1": "Image/W{r:02}{k:02}F{f:04}T{t:04}Z{z:03}C{c}.tif",
    "IN Cell": "{row} - {k:02}(fld {f} wv {dye} - {dye} z {z:02} time {t}).tif",
    "Squid, on a slide": "{t}/manual{r}{k:02}_{f}_{z}_Fluorescence_{c}_nm.tiff",
    "IN Carta": "t{t}_{w}_s{f}_w{c}_z{z}.tif",
    "Cytation": "{w}_02_{c}_{f}Z{z}_Dye {c}_{t:03}.tif",
    "Squid": "{t}/{w}_{f}_{z}_Fluorescence_{c}_nm.tiff",
    "Micro-Manager": "Pos{r}{k:02}{f}/img_{t:09}_Dye{c}_{z:03}.tif",
    "Micro-Manager 2": "Pos{r}{k:02}/img_channel{c:03}_position{f:03}_time{t:09}_z{z:03}.tif",
    "FluoView": "{w}_{f}.oif.files/s_C{c:03}Z{z:03}T{t:03}.tif",
    "Keyence": "XY{r}{k:02}/Image_{f:05}_Z{z:03}_CH{c}.tif",
    "Prairie View": "ZSeries-{w}_Cycle{f:05}_Ch{c}_{z:06}.ome.tif",
}
VARIANTS = [
    "images/r{r:02}c{k:02}/r{r:02}c{k:02}f{f:02}p{z:02}-ch{c:02}t{t:02}.tiff",
    "TimePoint_{t}/ZStep_{z}/{w}_s{f}_w{c}.tif",
    "experiment_z_stack/timepoint{t}/HeLa_D3_t{t}_{w}_s{f}_w{c}_z{z}.tif",
    "{w}ROI{f}_02_{c}_1Z{z}_Dye {c}_{t:03}.tif",
    "{t}/{w}_0_{f}_{z}_Fluorescence_{c}_nm.tiff",
    "W{r}{k:02}/P{f:05}/T{t:04}/a_W{r}{k:02}_P{f:05}_T{t:04}_Z{z:03}_CH{c}.tif",
]
UNKNOWN = [
    "plate1_{w}_s{f}_w{c}_z{z}_t{t}.tif",
    "Well{w}_Point{f}_Channel{c}_Z{z:03}.tif",
    "{w}--W000{r}{k:02}--P{f:05}--Z{z:05}--T{t:05}--{dye}.tif",
    "{w}_f{f}_{word}_plane{z}.tif",
    "{row} - {k:02}(fld {f}, wv {dye} - {dye}, z {z:02}).tif",
    "row{r}col{k}fov{f}_{dye}_slice{z}_0930{z:02}.tif",
    "Z{z}/{w}_site{f}_ch{c}.tif",
    "{w}/field{f}_c{c}_z{z}.tif",
    "W{r:02}{k:02}F{f:03}T{t:04}Z{z:03}C{c}.tif",
    "scan {r}-{k}-{f} z{z} {dye}.tif",
]


def write(folder, name, pixels):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(folder / name, pixels, metadata=None, ome=False)


def plate(folder, form, wells=((2, 2),), sizes=(1, 1, 2, 5)):
    """Pictures hold their own numbers. `sizes` counts fields, time points, channels and planes."""
    numbers = 1 + np.arange(len(wells) * np.prod(sizes), dtype=np.uint16).reshape(-1, *sizes)
    for (well, *at), number in np.ndenumerate(numbers):
        (r, k), (f, t, c, z) = wells[well], np.add(at, 1)
        words = {"dye": ("Cy5", "Texas Red")[c - 1], "word": ("actin", "long name")[c - 1]}
        row = chr(64 + r)
        name = form.format(r=r, k=k, row=row, w=f"{row}{k:02}", f=f, t=t, c=c, z=z, **words)
        write(folder, name, np.full((6, 7), number))
    return numbers.reshape(-1, *sizes[1:])


@pytest.mark.parametrize(
    "form", [*(NAMES[rule.instrument] for rule in INSTRUMENTS), *VARIANTS, *UNKNOWN]
)
@settings(max_examples=4, derandomize=True, deadline=None)
@given(
    wells=st.lists(
        st.tuples(st.integers(1, 9), st.integers(1, 24)), min_size=1, max_size=3, unique=True
    ),
    sizes=st.tuples(*[st.integers(1, 2)] * 3, st.sampled_from([2, 11])),
)
def test_every_plane_gets_back_to_its_place(form, wells, sizes):
    sizes = sizes if "{t" in form else (sizes[0], 1, *sizes[2:])
    with tempfile.TemporaryDirectory() as folder:
        expected = plate(Path(folder), form, sorted(wells), sizes)
        assert len(scene_names(folder)) == len(expected)
        for scene, numbers in enumerate(expected):
            stack = mf.open_stack(folder, scene=scene)
            axes = "T" * (sizes[1] > 1) + "C" * (sizes[2] > 1) + "ZYX"
            assert sorted(stack.axes) == sorted(axes)
            found = np.asarray(stack.data).transpose(list(map(stack.axes.index, axes)))
            assert_array_equal(found[..., 0, 0], numbers.squeeze())


def test_thumbnails_and_projections_are_left_out(tmp_path):
    (numbers,) = plate(tmp_path, "TimePoint_{t}/ZStep_{z}/p_{w}_s{f}_w{c}.TIF")
    for name in ("ZStep_0/p_B02_s1_w1", "ZStep_1/p_B02_s1_w1_thumb", "p_B02_s1_w1"):
        write(tmp_path, f"TimePoint_1/{name}.TIF", np.zeros((6, 7), np.uint16))
    assert_array_equal(np.asarray(mf.open_stack(tmp_path).data)[..., 0, 0], numbers[0])
    assert [job.output.name for job in plan([tmp_path], "out")] == ["B02_field_1_fused.ome.tif"]


def grouped(folder, *forms):
    """How many files each output is made of. Overlays are in colour."""
    for form, c, z in product(forms, (1, 2), (1, 2, 3)):
        name = form.format(c=c, z=z, guid=uuid5(NAMESPACE_OID, form.format(c=c, z=z, guid="")))
        write(folder, name, np.ones((6, 7, 3) if "verlay" in name or "+" in name else (6, 7), "u1"))
    jobs = [job for job in plan([folder], folder / "out") if not job.ignored]
    return sorted(0 if job.error else len(job.files) for job in jobs)


@pytest.mark.parametrize(
    ("planes", "beside"),
    [
        ("ZStep_{z}/p_E07_s1_w{c}{guid}.tif", "p_E07_s{z}_w{c}{guid}.tif"),
        ("B3_02_{c}_1Z{z}_DAPI_001.tif", "B3_-3_{z}_1_ZProj[Stitched[Texas Red]]_001.tif"),
        ("B3_s1_w{c}_z{z}.tif", "B3_best{z}.tif"),
        ("0/B2_0_{z}_BF_{c}.tif", "0/B2_0_{z}_laser af camera.tif"),
        ("Image/W0001F0001T0001Z00{z}C{c}.tif", "Projection/W0001F0001T0001Z000C{c}.tif"),
        ("a_Z00{z}_CH{c}.tif", "a_Z00{z}_Overlay.tif"),
        ("a_z0{z}c{c}.tif", "a_z0{z}c1+2.tif"),
        ("a_s1_z{z}_ch{c}.tif", "a_s1_z{z}_overlay.tif"),
    ],
)
def test_what_was_made_from_the_planes_is_no_stack_of_its_own(tmp_path, planes, beside):
    assert grouped(tmp_path, planes, beside) == [6]


@pytest.mark.parametrize(
    ("planes", "beside", "count"),
    [
        ("a_Series001_z{z}_ch0{c}.tif", "a_Region 8_Merged_z{z}_ch0{c}.tif", 6),
        ("a_Series001_z{z}_ch0{c}.tif", "a_Series001_Merged_z{z}_ch0{c}.tif", 6),
        ("a_Series001_z{z}_ch0{c}.tif", "a_Series001_z{z}.tif", 3),
        ("XY01/a_XY01_Z00{z}_CH{c}.tif", "XY02/a_XY02_Z00{z}_Overlay.tif", 3),
    ],
)
def test_a_stack_that_only_sounds_like_an_overlay_is_fused(tmp_path, planes, beside, count):
    assert grouped(tmp_path, planes, beside) == [count, 6]


@pytest.mark.parametrize("form", ["p_B0{z}_s1_w{c}{guid}.tif", "p_B02_s{z}_w{c}{guid}.tif"])
def test_a_flat_plate_is_no_stack_though_each_name_has_its_own_code(tmp_path, form):
    assert grouped(tmp_path, form) == [0]


def test_micro_manager_s_positions_may_have_any_name(tmp_path):
    plate(tmp_path, "my cell {f}/img_{t:09}_Dye{c}_{z:03}.tif", sizes=(2, 1, 1, 3))
    for folder in list(tmp_path.iterdir()):
        (folder / "metadata.txt").touch()
    assert scene_names(tmp_path) == ["my cell 1", "my cell 2"]


def test_a_missing_plane_fails_its_field_alone(tmp_path):
    plate(tmp_path / "in", NAMES["IN Carta"], [(2, 2), (2, 3)])
    (tmp_path / "in" / "t1_B02_s1_w2_z3.tif").unlink()
    jobs = plan([tmp_path / "in"], tmp_path / "out")
    first, second = run_batch(jobs, Settings.of({"method": "max"}))
    assert "lacks plane 3 of channel 2 for B02 field 1" in first.message
    assert first.message == jobs[0].error  # so a dry run shows it
    assert second.status == "fused"


def test_an_unfinished_time_point_is_left_out(tmp_path):
    plate(tmp_path, NAMES["IN Carta"], sizes=(1, 3, 1, 4))
    (tmp_path / "t3_B02_s1_w1_z4.tif").unlink()
    with pytest.warns(mf.FusionWarning, match="Time point 3"):
        assert mf.open_stack(tmp_path).shape == (2, 4, 6, 7)


def test_a_channel_with_one_plane_passes_through(tmp_path):
    stack = two_halves()
    for c, z in [*product([1], range(5)), (2, 2)]:
        write(tmp_path, f"t1_B02_s1_w{c}_z{z}.tif", stack[z])
    with pytest.warns(mf.FusionWarning, match="plane 2 alone"):
        image = mf.fuse(mf.open_stack(tmp_path)).compute().image
    assert_array_equal(image, [mf.fuse(stack).image, stack[2]])


@pytest.mark.parametrize(
    "names",
    [
        "p_B02 p_B03 p_B04",
        "A01 B01 C01",
        "p_s1 p_s2 p_s3",
        "B02_s1 B02_s2 B03_s1 B03_s2",
        "K13 K14 K15",
        "r02c01 r02c02 r02c03",
        "p_b02 p_b03 p_b04",
        "Series001 Series002",
        "cellsxy1 cellsxy2",
    ],
)
def test_wells_and_sites_are_never_planes(tmp_path, names):
    for name in names.split():
        write(tmp_path, f"{name}.tif", np.ones((6, 7), np.uint16))
    with pytest.raises(mf.FusionError, match=r"must not be fused.*may be no z-stack.*--names"):
        mf.fuse(mf.open_stack(tmp_path))


def test_a_rule_of_one_s_own(tmp_path):
    numbers = plate(tmp_path, "depth {z}/{w} (dye {c}).tif", [(1, 1), (3, 5)])
    rule = "depth {Z}/{well} (dye {C}).tif"
    stack = mf.open_stack(tmp_path, names=rule, scene="C05")
    assert_array_equal(np.asarray(stack.data)[..., 0, 0], numbers[1, 0])
    outcomes = run_batch(
        plan([tmp_path], tmp_path / "out", names=rule), Settings.of({"method": "max"})
    )
    assert [outcome.status for outcome in outcomes] == ["fused"] * 2
    for wrong, message in (("{well}.tif", "needs {Z}"), ("z{Z}.tif", "No plane")):
        with pytest.raises(mf.FusionError, match=message):
            mf.open_stack(tmp_path, names=wrong)


@pytest.mark.filterwarnings("ignore::napari_multifocus.FusionWarning")
@pytest.mark.parametrize("wells", [("B02",), ("C02", "C03"), ("B02", "B03", "C02")])
@pytest.mark.parametrize("instrument", exports.EXPORTS)
def test_each_field_is_planned_with_its_own_planes(tmp_path, monkeypatch, instrument, wells):
    monkeypatch.setattr(exports, "WELLS", wells)
    truths = {t[:, :32].tobytes() for t in exports.EXPORTS[instrument](tmp_path).values()}
    found = []
    for job in plan([tmp_path], "out"):
        stack = job.field.load().stack("")
        planes = np.moveaxis(np.asarray(stack.data), stack.axes.index("Z"), -3)
        found += [
            (own[1] if own[1].any() else own[0])[:, :32].tobytes()
            for own in planes.reshape(-1, 5, *exports.SHAPE)
        ]
    assert sorted(found) == sorted(truths)


def test_an_unmarked_number_among_several_is_not_z_and_the_advice_works(tmp_path):
    numbers = plate(tmp_path, "scan_{f}_{z}_ch{c}.tif", sizes=(2, 1, 2, 3))
    (job,) = plan([tmp_path], "out")
    assert "--names 'scan_{number}_{number2}_ch{C}.tif'" in job.error
    stack = mf.open_stack(tmp_path, names="scan_{number}_{Z}_ch{C}.tif", scene=1)
    assert_array_equal(np.asarray(stack.data)[..., 0, 0], numbers[1, 0])


def test_an_unknown_instrument_s_strays_and_its_flat_channel(tmp_path):
    plate(tmp_path, "{w}_s{f}_{dye}_z{z}.tif", sizes=(2, 1, 1, 3))
    for name in ("Cy5", "Cy5_max", "Cy5_z1_thumb", "overlay_z1", "BF"):
        write(tmp_path, f"B02_s1_{name}.tif", np.full((6, 7), 99, np.uint16))
    first, second, *_ = (job for job in plan([tmp_path], "out") if job.field)
    assert [first.output.name, len(second.files)] == ["B02_field_1_fused.ome.tif", 3]
    stack = first.field.load().stack("")
    assert stack.channel_names == ("BF", "Cy5")
    assert np.asarray(stack.data)[..., 0, 0].tolist() == [[99, 0, 0], [1, 2, 3]]


def test_stacks_whose_names_have_a_z_are_not_planes(tmp_path):
    for name in ("fish1_z10", "fish1_z20", "fish2_z10", "fish2_z20"):
        write(tmp_path, f"{name}.tif", two_halves())
    assert [len(job.files) for job in plan([tmp_path], "out")] == [1] * 4


def test_positions_that_fill_a_grid_still_go_to_one_file(tmp_path):
    plate(tmp_path, "s{f}z{z}.tif", sizes=(2, 1, 1, 3))
    assert [len(job.files) for job in plan([tmp_path], "out.ome.tif")] == [6]
    assert [len(job.files) for job in plan([tmp_path], "out")] == [3, 3]


def test_a_field_that_was_cut_short_is_reported(tmp_path):
    plate(tmp_path, NAMES["IN Carta"], sizes=(3, 1, 1, 4))
    (tmp_path / "t1_B02_s3_w1_z4.tif").unlink()
    with pytest.warns(mf.FusionWarning, match="has 3 planes, and most fields have 4"):
        mf.open_stack(tmp_path, scene=2)


def test_a_dropped_plate_does_not_flood_the_viewer(tmp_path):
    plate(tmp_path, NAMES["IN Carta"], [(1, 1), (1, 2)], sizes=(30, 1, 2, 2))
    with pytest.warns(mf.FusionWarning, match="24 of the 60 fields"):
        assert len(read(tmp_path)) == 48


def calibration(stack):
    assert set(stack.units[-3:]) == {"µm"}
    return [*stack.scale[-3:], *stack.origin[-2:]]


@pytest.mark.parametrize("shared", [False, True])
def test_harmony_s_index(tmp_path, shared):
    plate(tmp_path, NAMES["Harmony"])
    channel = "<ChannelName>Dye {}</ChannelName>" + "".join(
        f'<ImageResolution{a} Unit="m">5E-07</ImageResolution{a}>' for a in "XY"
    )
    entries = [f'<Entry ChannelID="{c}">{channel.format(c)}</Entry>' for c in (1, 2) if shared]
    images = [
        f"<Image><URL>r02c02f01p{z:02}-ch{c}sk1fk1fl1.tiff</URL><ChannelID>{c}</ChannelID>"
        f'<PositionX Unit="m">1E-04</PositionX><PositionY Unit="m">2E-04</PositionY>'
        f'<PositionZ Unit="m">{2 * z}E-06</PositionZ>{channel.format(c) * (not shared)}</Image>'
        for c, z in product((1, 2), range(1, 6))
    ]
    index = tmp_path / "Images" / "Index.idx.xml"
    index.write_text(f'<Data xmlns="urn:harmony">{"".join(entries + images)}</Data>')
    stack = mf.open_stack(tmp_path)
    assert calibration(stack) == pytest.approx([2, 0.5, 0.5, -201.25, 98.5])
    assert stack.channel_names == ("Dye 1", "Dye 2")
    index.write_text("<Data><Image>")
    with pytest.warns(mf.FusionWarning, match="cannot be read"):
        assert mf.open_stack(tmp_path).units == (None,) * 4


def test_yokogawa_s_index(tmp_path):
    plate(tmp_path, NAMES["Yokogawa"], sizes=(1, 1, 1, 3))
    records = "".join(
        f'<b:MeasurementRecord b:Type="IMG" b:Ch="1" b:X="10" b:Y="20" b:Z="{-1.5 * z}">'
        f"p_B02_T0001F001L01A01Z{z:02}C01.tif</b:MeasurementRecord>"
        for z in (1, 2, 3)
    )
    sizes = 'b:HorizontalPixelDimension="2" b:VerticalPixelDimension="2"'
    for name, body in (
        ("Data.mlf", records),
        ("Detail.mrf", f'<b:MeasurementChannel b:Ch="1" {sizes}/>'),
    ):
        (tmp_path / f"Measurement{name}").write_text(f'<b:Data xmlns:b="urn:bts">{body}</b:Data>')
    assert calibration(mf.open_stack(tmp_path)) == pytest.approx([-1.5, 2, 2, -25, 4])


@pytest.mark.parametrize(
    ("instrument", "index", "text"),
    [
        ("Squid", "acquisition parameters.json", '{"dz(um)": 1.5}'),
        ("Micro-Manager", "Pos2021/metadata.txt", '{"Summary": {"z-step_um": 1.5}}'),
    ],
)
def test_a_z_step_from_json(tmp_path, instrument, index, text):
    plate(tmp_path, NAMES[instrument])
    (tmp_path / index).write_text(text)
    assert mf.open_stack(tmp_path).scale[1:] == (1.5, 1, 1)


@needs_data
def test_real_plates():
    stack = mf.open_stack(DATA / "exports" / "9987_Plate_3434", scene="B03 field 2")
    assert (stack.axes, stack.shape[:2]) == ("CZYX", (3, 2))
    jobs = plan([DATA / "exports" / "9987_Plate_3435"], "out")
    assert ["no z-stack" in job.error for job in jobs] == [True] * 4


def test_a_dry_run_does_not_count_what_will_be_left_out(tmp_path):
    for name in ("x_z1.tif", "x_z2.tif", "x_z3.tif", "x_max.tif"):
        write(tmp_path, name, np.ones((6, 7), "u1"))
    (job,) = plan([tmp_path], "out")
    assert job.contents == "3 files, x_z1.tif to x_z3.tif; x_max.tif is left out"


def test_one_stack_whose_labels_run_on_from_its_name(tmp_path):
    for z, c in product(range(1, 4), (1, 2)):
        write(tmp_path, f"samplez{z}c{c}.tif", np.full((6, 7), 10 * c + z, "u1"))
    stack = mf.open_stack(tmp_path)
    assert stack.axes == "CZYX"
    assert np.asarray(stack.data)[..., 0, 0].tolist() == [[11, 12, 13], [21, 22, 23]]


@pytest.mark.parametrize("form", ["img_z{}um.tif", "img_z{}.tif", "img_{} µm.tif", "B2_s1_z{}.tif"])
def test_a_decimal_comma_does_not_cut_a_stack_up(tmp_path, form):
    for z in range(8):
        write(tmp_path, form.format(f"{z / 4:g}".replace(".", ",")), np.full((6, 7), z, "u1"))
    assert len(plan([tmp_path], "out")) == 1
    assert np.asarray(mf.open_stack(tmp_path).data)[:, 0, 0].tolist() == [*range(8)]


def test_the_outputs_of_two_plates_are_named_for_their_folders(tmp_path):
    days = [tmp_path / "day2", tmp_path / "day1"]
    for day in days:
        plate(day, NAMES["IN Carta"])
    assert [job.stem for job in plan(days, "out")] == ["day2_B02_field_1", "day1_B02_field_1"]


def test_every_number_of_one_s_own_rule_is_in_the_name(tmp_path):
    for numbers in product("12", repeat=4):
        write(tmp_path, f"{'-'.join(numbers)}.tif", np.ones((6, 7), "u1"))
    jobs = plan([tmp_path], "out", names="{n}-{n2}-{n3}-{Z}.tif")
    assert [job.field.name for job in jobs[:2]] == ["n 1 n 1 n 1", "n 1 n 1 n 2"]


def test_a_reference_channel_among_unnamed_axes_is_not_passed_over(tmp_path):
    for line, z in product((405, 488), range(3)):
        write(tmp_path, f"cell_{line}_z{z}.tif", np.ones((6, 7), "u1"))
    with pytest.warns(mf.FusionWarning, match="give the axes as CZYX"):
        mf.fuse(mf.open_stack(tmp_path), "max", reference_channel=0)


@pytest.mark.parametrize("rule", ["{C}/z{Z}.tif", "cell_{C}_z{Z}.tif"])
def test_the_rules_that_are_advised_for_unmarked_channels(tmp_path, rule):
    for line, z in product((405, 488), range(3)):
        write(tmp_path, rule.format(C=line, Z=z), np.full((6, 7), line + z, "u2"))
    stack = mf.open_stack(tmp_path, names=rule)
    assert (stack.axes, stack.data[1, 2, 0, 0].compute()) == ("CZYX", 490)
