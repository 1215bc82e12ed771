"""Instruments' exports: every plane gets back to its own field, channel and time point."""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import napari_multifocus as mf
from napari_multifocus._batch.outputs import plan
from napari_multifocus._batch.run import run_batch
from napari_multifocus._io import scene_names
from napari_multifocus._io.read.instruments import INSTRUMENTS
from napari_multifocus.viewer._plugin.reader import read
from support import DATA, needs_data, two_halves

GUID = "1B2C3D4E-0000-4000-8000-0123456789AB"
NAMES = {
    "Harmony": "Images/r{r:02}c{k:02}f{f:02}p{z:02}-ch{c}sk{t}fk1fl1.tiff",
    "ImageXpress": "TimePoint_{t}/ZStep_{z}/my_plate_{w}_s{f}_w{c}" + GUID + ".tif",
    "Yokogawa": "p_{w}_T{t:04}F{f:03}L01A{c:02}Z{z:02}C{c:02}.tif",
    "IN Carta": "t{t}_{w}_s{f}_w{c}_z{z}.tif",
    "Cytation": "{w}_02_{c}_{f}Z{z}_Dye {c}_{t:03}.tif",
    "Squid": "{t}/{w}_{f}_{z}_Fluorescence_{c}_nm.tiff",
    "Micro-Manager": "Pos{r}{k:02}{f}/img_{t:09}_Dye{c}_{z:03}.tif",
    "Keyence": "XY{r}{k:02}/Image_{f:05}_Z{z:03}_CH{c}.tif",
    "Prairie View": "ZSeries-{w}{f}_Cycle{t:05}_Ch{c}_{z:06}.ome.tif",
}


def write(folder, name, pixels):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(folder / name, pixels, metadata=None, ome=False)


def plate(folder, form, wells=((2, 2),), sizes=(1, 1, 2, 5)):
    """Pictures hold their own numbers. `sizes` counts fields, time points, channels and planes."""
    numbers = 1 + np.arange(len(wells) * np.prod(sizes), dtype=np.uint16).reshape(-1, *sizes)
    for (well, *at), number in np.ndenumerate(numbers):
        (r, k), (f, t, c, z) = wells[well], np.add(at, 1)
        name = form.format(r=r, k=k, w=f"{chr(64 + r)}{k:02}", f=f, t=t, c=c, z=z)
        write(folder, name, np.full((6, 7), number))
    return numbers.reshape(-1, *sizes[1:])


@pytest.mark.parametrize("instrument", [rule.instrument for rule in INSTRUMENTS])
@settings(max_examples=4, derandomize=True, deadline=None)
@given(
    wells=st.lists(
        st.tuples(st.integers(1, 8), st.integers(1, 12)), min_size=1, max_size=3, unique=True
    ),
    sizes=st.tuples(*[st.integers(1, 2)] * 3, st.sampled_from([2, 11])),
)
def test_every_plane_gets_back_to_its_place(instrument, wells, sizes):
    form = NAMES[instrument]
    sizes = sizes if "{t" in form else (sizes[0], 1, *sizes[2:])
    with tempfile.TemporaryDirectory() as folder:
        expected = plate(Path(folder), form, sorted(wells), sizes)
        assert len(scene_names(folder)) == len(expected)
        for scene, numbers in enumerate(expected):
            stack = mf.open_stack(folder, scene=scene)
            assert stack.axes == "T" * (sizes[1] > 1) + "C" * (sizes[2] > 1) + "ZYX"
            assert_array_equal(np.asarray(stack.data)[..., 0, 0], numbers.squeeze())


def test_thumbnails_and_projections_are_left_out(tmp_path):
    (numbers,) = plate(tmp_path, "TimePoint_{t}/ZStep_{z}/p_{w}_s{f}_w{c}.TIF")
    for name in ("ZStep_0/p_B02_s1_w1", "ZStep_1/p_B02_s1_w1_thumb", "p_B02_s1_w1"):
        write(tmp_path, f"TimePoint_1/{name}.TIF", np.zeros((6, 7), np.uint16))
    assert_array_equal(np.asarray(mf.open_stack(tmp_path).data)[..., 0, 0], numbers[0])
    assert [job.output.name for job in plan([tmp_path], "out")] == ["B02_field_1_fused.ome.tif"]


def test_a_missing_plane_fails_its_field_alone(tmp_path):
    plate(tmp_path / "in", NAMES["IN Carta"], [(2, 2), (2, 3)])
    (tmp_path / "in" / "t1_B02_s1_w2_z3.tif").unlink()
    first, second = run_batch(plan([tmp_path / "in"], tmp_path / "out"), {"method": "max"})
    assert "lacks plane 3 of channel 2 for B02 field 1" in first.message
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
    "names", ["p_B02 p_B03 p_B04", "A01 B01 C01", "p_s1 p_s2 p_s3", "B02_s1 B02_s2 B03_s1 B03_s2"]
)
def test_wells_and_sites_are_never_planes(tmp_path, names):
    for name in names.split():
        write(tmp_path, f"{name}.tif", np.ones((6, 7), np.uint16))
    with pytest.raises(mf.FusionError, match=r"must not be fused.*--names"):
        mf.fuse(mf.open_stack(tmp_path))


def test_a_rule_of_one_s_own(tmp_path):
    numbers = plate(tmp_path, "depth {z}/{w} (dye {c}).tif", [(1, 1), (3, 5)])
    rule = "depth {Z}/{well} (dye {C}).tif"
    stack = mf.open_stack(tmp_path, names=rule, scene="C05")
    assert_array_equal(np.asarray(stack.data)[..., 0, 0], numbers[1, 0])
    outcomes = run_batch(plan([tmp_path], tmp_path / "out", names=rule), {"method": "max"})
    assert [outcome.status for outcome in outcomes] == ["fused"] * 2
    for wrong, message in (("{well}.tif", "needs {Z}"), ("z{Z}.tif", "No plane")):
        with pytest.raises(mf.FusionError, match=message):
            mf.open_stack(tmp_path, names=wrong)


def test_a_dropped_plate_does_not_flood_the_viewer(tmp_path):
    plate(tmp_path, NAMES["IN Carta"], sizes=(14, 1, 1, 2))
    with pytest.warns(mf.FusionWarning, match="14 fields"):
        assert len(read(tmp_path)) == 12


@needs_data
def test_real_plates():
    stack = mf.open_stack(DATA / "exports" / "9987_Plate_3434", scene="B03 field 2")
    assert (stack.axes, stack.shape[:2]) == ("CZYX", (3, 2))
    jobs = plan([DATA / "exports" / "9987_Plate_3435"], "out")
    assert ["no z-stack" in job.error for job in jobs] == [True] * 4
