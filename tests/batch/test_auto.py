"""A run's stacks share their methods, have their own corrections, and are all in the report."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import napari_multifocus as mf
from commands import fuse as fuse_by_max
from napari_multifocus._batch.job import StitchOptions
from napari_multifocus._batch.outputs import plan
from napari_multifocus._batch.run import run_batch
from napari_multifocus._engine.settings import Settings
from napari_multifocus._io.formats import image
from napari_multifocus._io.opening import read_record
from napari_multifocus._io.record import Mark
from napari_multifocus._io.saving import save_noting
from simulated_plate import field
from small_scenes import clear_cells

BARE = np.random.default_rng(0).poisson(3000, (11, 160, 160)).astype(clear_cells().dtype)


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def write(**stacks):
    for name, pixels in stacks.items():
        tifffile.imwrite(f"in/{name}.tif", pixels)


def run(inputs="in", output="out", settings=None, **how):
    return list(run_batch(plan([inputs], output), Settings.of(settings or {}), **how))


def methods(outcomes):
    return [mf.open_result(each.files[0]).settings["method"] for each in outcomes]


def rows(folder="out"):
    with Path(folder, "report.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("output", ["out", "out/plate.ome.zarr"])
def test_a_bare_well_gets_its_plates_method_also_when_redone_alone(output, monkeypatch):
    write(B02=BARE, B03=clear_cells(), B04=BARE)
    assert mf.fuse(BARE).settings["method"] == "adaptive"
    outcomes = run(output=output)
    assert methods(outcomes) == ["unstained"] * 3
    assert [note.kind for each in outcomes for note in each.advice].count("chosen") == 1
    Path("out/report.csv").unlink()
    assert methods(run("in/B04.tif", output, overwrite=True)) == ["unstained"]
    expected = [("B02", "empty"), ("B03", ""), ("B04", "empty")]
    assert [(row["well"], row["flags"]) for row in rows()] == expected
    assert "other settings" in run(output=output, settings={"method": "unstained"})[0].message
    monkeypatch.setattr(image, "_read_chunk", lambda *_: pytest.fail("pixels were read"))
    assert {each.status for each in run(output=output, report=False)} == {"skipped"}


def test_another_run_and_another_kind_of_stack_choose_for_themselves():
    glowing = np.zeros_like(BARE)
    glowing[:9] = field(1, side=160).data[:, 0]
    write(clear=clear_cells(), small=glowing[:9, :128])
    assert methods(run()) == ["unstained", "adaptive"]
    write(later=glowing)
    assert methods(run("in/later.tif")) == ["adaptive"]


def test_a_run_of_the_first_release_is_continued_with_its_method():
    write(a=clear_cells(), b=clear_cells())
    (first,) = run("in/a.tif", settings={"method": "adaptive"})
    mark, result = Mark(read_record(first.files[0]).fingerprint), mf.fuse(clear_cells(), "adaptive")
    save_noting(result, first.files[0], True, None, mark, ())
    outcomes = run()
    assert [each.status for each in outcomes] == ["skipped", "fused"]
    assert methods(outcomes) == ["adaptive"] * 2
    assert methods(run(overwrite=True)) == ["unstained"] * 2


@pytest.mark.parametrize("method", ["auto", "max"])
def test_each_stack_has_its_own_corrections_and_flags(method):
    faults = {"B02": "", "B03": "drift", "B04": "odd-frame"}
    for well, fault in faults.items():
        mf.save(field(5, fault), f"in/{well}.ome.tif")
    Path("in/B05.ome.tif").write_text("no image")
    outcomes = run(settings={"method": method})
    assert [row["flags"] for row in rows()] == [*faults.values(), "failed"]
    for outcome, fault in zip(outcomes, faults.values(), strict=False):
        assert_array_equal(
            mf.open_result(outcome.files[0]).image, mf.fuse(field(5, fault), method).image
        )
    again = run("in/B02.ome.tif", settings={"method": method})[-1].ending
    assert (again.flagged, again.report.name) == (3, "report.html")


def test_an_odd_frame_beyond_the_sample_is_flagged_also_in_split_channels():
    times = np.array([field(5, side=128).data] * 7)
    times[1] = field(5, "odd-frame", side=128).data
    mf.save(mf.Stack(times, "TZCYX"), "in/a.ome.tif")
    (outcome,) = run(split_channels=True)
    assert mf.open_result(outcome.files[1]).gains.shape == (7, 9)
    assert [(row["flags"], "plane 2" in row["notes"]) for row in rows()] == [("odd-frame", True)]


def test_a_scan_has_one_method_and_is_reported_with_its_hole():
    write(t1=BARE, t2=clear_cells(), t3=BARE, t4=BARE)
    Path("in/t4.tif").write_text("no image")
    jobs = plan(["in"], "out", stitch=StitchOptions(grid=(2, 2), overlap=0.2))
    assert methods(run_batch(jobs, Settings())) == ["unstained"]
    (row,) = rows()
    assert {"failed", "failed-tile", "empty"} & {*row["flags"].split()} == {"failed", "failed-tile"}
    assert Path(row["output"]).exists()


def test_one_named_file_gets_no_report_unless_it_is_asked_for():
    write(a=BARE)
    assert "Nothing stands above the noise" in fuse_by_max("in", "-o", "out/a.tif", "--advice")
    fuse_by_max("in", "-o", "out", "--no-report")
    assert not list(Path("out").glob("report*"))
    assert "1 flagged. The report is " in fuse_by_max("in", "-o", "out/a.tif", "--report")


@pytest.mark.parametrize("format", ["ome-tiff", "png"])
def test_plain_files_for_each_channel(format):
    mf.save(field(1), "in/B02_s3.ome.tif")
    line = "in", "-o", "out", "--split-channels", "--no-maps", "--format", format, "--figure"
    fuse_by_max(*line)
    (row,) = rows()
    assert (row["well"], row["field"]) == ("B02", "3")
    for number, name in enumerate(["DAPI", "GFP"]):
        assert_array_equal(mf.open_stack(row[f"file_{name}"]).data, field(1).data[:, number].max(0))
        assert [*read_record(row[f"file_{name}"]).layouts] == ["image"]
    shown = mf.open_stack("out/B02_s3_fused_figure.png").data
    assert_array_equal(shown, mf.figure(mf.fuse(field(1), "max")))
    assert "1 skipped" in fuse_by_max(*line)
    Path(row["file_GFP"]).unlink()
    assert "1 fused" in fuse_by_max(*line)
    if format != "png":
        assert "without its maps" in fuse_by_max(*line[:4], status=1)


def test_calibration():
    write(a=BARE)
    mf.save(mf.Stack(BARE, scale=[2000, 500, 500], units=["nm"] * 3), "in/b.ome.tif")
    printed = fuse_by_max("in", "-o", "out", "--pixel-size", "0,25", "--z-step", "2")
    assert printed.count("replaces the file's") == printed.count("the file's 0.5 µm") == 1
    for name in "ab":
        result = mf.open_result(f"out/{name}_fused.ome.tif")
        assert (result.scale, result.units[0], result.z_step) == ((0.25, 0.25), "µm", 2)
    assert "2 skipped" in fuse_by_max("in", "-o", "out", "--pixel-size", "0.25", "--z-step", "2")
    assert "(pixel_size)" in fuse_by_max("in", "-o", "out", "--z-step", "2", status=1)


def test_figures_share_a_contrast_also_with_one_that_comes_later():
    def brightness(name):
        return float(mf.open_stack(f"out/{name}_fused_figure.png").data.mean())

    bright = field(1).data[:, 0]
    write(a=bright, b=bright // 2)
    fuse_by_max("in", "-o", "out", "--figure")
    assert brightness("b") < 0.7 * brightness("a")
    shutil.copy("in/b.tif", "in/c.tif")
    assert "warning" not in fuse_by_max("in", "-o", "out", "--figure")
    assert brightness("c") == brightness("b")


def test_a_movie_plays_and_is_made_once():
    from imageio_ffmpeg import count_frames_and_secs

    mf.save(mf.Stack(np.array([BARE[:3]] * 4), "TZYX"), "in/a.ome.tif")
    line = "in", "-o", "a.mp4", "--pixel-size", "1"
    fuse_by_max(*line, "--dry-run")
    assert "1 fused" in fuse_by_max(*line)
    assert count_frames_and_secs("a.mp4")[0] == 4
    assert "1 skipped" in fuse_by_max(*line)
    assert "other settings (depth)" in fuse_by_max(*line, "--depth-colours", status=1)
    assert "--figure" in fuse_by_max(*line, "--figure", status=2)
