"""Finding the stacks, naming their outputs, and doing each once."""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_multifocus import FusionError, Stack
from napari_multifocus._batch import one as batch
from napari_multifocus._batch.outputs import FORMATS, plan
from napari_multifocus._batch.run import run_batch, summary
from napari_multifocus._engine.settings import Settings
from napari_multifocus._io import open_result, open_stack, save
from napari_multifocus._model.errors import FusionWarning, warn

MAX = {"method": "max"}


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(inputs, output="out", settings=MAX, format=None, **how):
    return list(run_batch(plan(inputs, output, format=format), Settings.of(settings), **how))


def statuses(*arguments, **how):
    return [outcome.status for outcome in run(*arguments, **how)]


def outputs(inputs, output="out", **how):
    return [job.output.name for job in plan(inputs, output, **how) if not job.ignored]


def test_a_folder_of_stacks_and_of_folders_of_planes(tiff, stack, tmp_path):
    tiff("night/a.tif", stack)
    tiff("night/snapshot.tif", stack[0])
    tiff("night/label.tif", stack[0])
    save(Stack(stack), "night/b.ome.zarr")
    (tmp_path / "night/notes.txt").write_text("")
    for z, plane in enumerate(stack):
        tiff(f"night/well 1/z{z + 8}.tif", plane)
    outcomes = run(["night"])
    assert summary(outcomes) == "3 fused, 0 skipped, 0 failed, 2 ignored."
    for name in ("a", "b", "well 1"):
        assert_array_equal(open_result(f"out/{name}_fused.ome.tif").decision, stack.argmax(0))


def test_a_pattern_of_planes_is_one_stack(tiff, stack):
    for z, plane in enumerate(stack):
        tiff(f"cells/z{z + 8}.tif", plane)
    assert statuses(["cells/z*.tif"], "a.tif") == ["fused"]
    assert_array_equal(open_result("a.tif").decision, stack.argmax(0))


def test_planes_named_in_any_order_are_put_in_theirs(tiff, stack):
    names = [tiff(f"z{z + 8}.tif", plane) for z, plane in enumerate(stack)]
    run([*names[2:], *names[:2]], "a.tif")
    assert_array_equal(open_result("a.tif").decision, stack.argmax(0))


def test_files_of_channels_are_planes_only_if_something_says_so(tiff, stack):
    for name in ("cells/stack1", "cells/stack2", "planes/z1", "planes/z2"):
        tiff(f"{name}.tif", stack, imagej=True, metadata={"axes": "CYX"})
    assert statuses(["cells"]) == ["failed", "failed"]
    assert outputs(["cells"], axes="ZCYX") == ["cells_fused.ome.tif"]
    assert statuses(["cells"], "one.tif") == statuses(["planes"]) == ["fused"]


def test_two_series_in_a_folder_are_not_joined(tiff, stack):
    for name in ("dapi9", "dapi10", "gfp9", "gfp10"):
        tiff(f"cells/{name}.tif", stack[0])
    assert "several series" in run(["cells"])[0].message


@pytest.mark.parametrize("count", [2, 5])
def test_a_damaged_plane_fails_its_stack(tiff, stack, count):
    for z, plane in enumerate(stack[:count]):
        path = tiff(f"cells/z{z}.tif", plane)
    path.write_bytes(b"")
    (outcome,) = run(["cells"])
    assert (outcome.status, path.name in outcome.message) == ("failed", True)


def test_equal_names_do_not_collide(tiff, stack):
    names = ["mon/a/x.tif", "tue/a/x.tif", "tue/a/x.ome.tif", "wed/X.tif", "wed/wed_x.tif"]
    for number, name in enumerate(names):
        tiff(name, stack + number, ome=False)
    outcomes = run([*names, names[0]])
    assert len({outcome.job.output.name.lower() for outcome in outcomes}) == len(outcomes) == 5
    for outcome in outcomes:
        number = names.index(outcome.job.label.replace("\\", "/"))
        assert_array_equal(open_stack(outcome.job.output).data, stack.max(0) + number)
    assert outputs(names[:2]) == ["mon_a_x_fused.ome.tif", "tue_a_x_fused.ome.tif"]


def test_each_scene_gets_an_output(stack):
    with tifffile.TiffWriter("a.ome.tif") as writer:
        for number, name in enumerate(["left", "../right"]):
            writer.write(stack + number, metadata={"axes": "ZYX", "Name": name})
    assert outputs(["a.ome.tif"], "b.zarr") == ["b_scene0_left.zarr", "b_scene1_right.zarr"]
    assert outputs(["a.ome.tif"], "b.zarr", scene="left") == ["b.zarr"]
    assert statuses(["a.ome.tif"]) == ["fused", "fused"]
    assert_array_equal(open_stack("out/a_scene1_right_fused.ome.tif").data, stack.max(0) + 1)


def test_it_goes_past_whatever_fails(tiff, stack, tmp_path, monkeypatch):
    def fuse(stack, settings, real=batch.fuse_lazily):
        if stack.name == "b":
            raise MemoryError
        return real(stack, settings)

    monkeypatch.setattr(batch, "fuse_lazily", fuse)
    (tmp_path / "a.tif").write_text("no image")
    found = statuses(["a.tif", tiff("b.tif", stack), tiff("c.tif", stack), "*.nothing"])
    assert sorted(found) == ["failed", "failed", "failed", "fused"]


@pytest.mark.parametrize("format", FORMATS)
def test_a_rerun_skips_only_what_is_done(tiff, stack, format):
    def again(settings=MAX, **how):
        (outcome,) = run(["a.tif"], settings=settings, format=format, **how)
        return f"{outcome.status}: {outcome.message}"

    tiff("a.tif", stack)
    assert again() == "fused: "
    assert again(MAX | {"tile": 16}).startswith("skipped: already done")
    assert "other settings (planes)" in again(MAX | {"planes": "1:"})
    tiff("a.tif", stack + 1)
    assert "input has changed" in again()
    assert again(overwrite=True) == "fused: "
    assert again().startswith("skipped")


def test_an_output_from_before_an_option_existed_counts_as_done(tiff, stack):
    tiff("a.tif", stack)
    (first,) = run(["a.tif"], settings={"method": "adaptive"})
    text = tifffile.tiffcomment(first.job.output)
    older = re.sub(r'"prefer": ?"contrast", ?|, ?"prefer": ?"contrast"', "", text)
    assert older != text
    tifffile.tiffcomment(first.job.output, older.encode())
    assert run(["a.tif"], settings={"method": "adaptive"})[0].status == "skipped"
    assert "other settings (prefer)" in run(["a.tif"], settings={"prefer": "last"})[0].message


def test_a_store_without_its_metadata_is_reported(tiff, stack, tmp_path):
    tiff("night/a.tif", stack)
    (tmp_path / "night/b.ome.zarr/0").mkdir(parents=True)
    assert statuses(["night"]) == ["fused", "failed"]


def test_a_damaged_output_is_not_done(tiff, stack):
    (outcome,) = run([tiff("a.tif", stack)])
    outcome.job.output.write_bytes(outcome.job.output.read_bytes()[:-200])
    assert "cannot be read" in run(["a.tif"])[0].message


@pytest.mark.parametrize("format", FORMATS)
def test_results_among_the_inputs_are_no_inputs(tiff, stack, format):
    tiff("night/a.tif", stack)
    assert statuses(["night"], "night", format=format) == ["fused"]
    assert sorted(statuses(["night"], "night", format=format)) == ["ignored", "skipped"]


def test_one_jobs_output_never_replaces_anothers_input(tiff, stack):
    tiff("a.tif", stack)
    other = tiff("a_fused.ome.tif", stack, metadata={"axes": "ZYX"})
    assert statuses(["."], ".", overwrite=True) == ["failed", "fused"]
    assert_array_equal(tifffile.imread(other), stack)


def test_inherited_axes_do_not_rename_another_files(tiff, stack):
    tiff("a.ome.tif", np.stack([stack, stack]), metadata={"axes": "CZYX"})
    tiff("b.ome.tif", stack, metadata={"axes": "TYX"})
    settings = MAX | {"axes": "ZCYX"}
    (outcome,) = run(["a.ome.tif"], "1.tif", settings)
    assert (open_stack("1.tif").shape[0], "own axes CZYX" in outcome.notes[0]) == (2, True)
    run(["a.ome.tif"], "2.tif", settings, made_from=["a.ome.tif"])
    assert open_stack("2.tif").shape[0] == 5
    assert statuses(["b.ome.tif"], "3.tif", MAX | {"axes": "ZYX"}) == ["fused"]


def test_cancelling_ends_the_batch(tiff, stack, tmp_path):
    def cancel(job, done, total):
        if job.stem == "b" and done:
            raise FusionError("stop")

    with pytest.raises(FusionError, match="stop"):
        run([tiff(f"{name}.tif", stack) for name in "abc"], progress=cancel)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a_fused.ome.tif"]


@pytest.mark.parametrize(
    ("output", "format", "message"),
    [
        ("x.tif", None, "Name a folder"),
        ("x.jpg", None, "can be written"),
        ("x", "gif", "no format"),
    ],
)
def test_outputs_that_cannot_be(tiff, stack, output, format, message):
    with pytest.raises(FusionError, match=message):
        plan([tiff("a.tif", stack), tiff("b.tif", stack)], output, format=format)


def test_a_batch_keeps_its_own_warnings_and_leaves_other_threads_theirs(tmp_path, tiff, stack):
    def meanwhile(job, done, total):
        if not done:
            assert (warnings.showwarning, warnings.filters) == before
        with pytest.warns(FusionWarning, match="elsewhere"), ThreadPoolExecutor() as pool:
            pool.submit(warn, "elsewhere").result()

    for z in (1, 2, 4):
        tiff(f"in/z{z}.tif", stack[z])
    before = warnings.showwarning, list(warnings.filters)
    (outcome,) = run_batch(
        plan([tmp_path / "in"], tmp_path / "out"), Settings(), progress=meanwhile
    )
    (note,) = outcome.notes
    assert (outcome.status, "numbering" in note) == ("fused", True)
