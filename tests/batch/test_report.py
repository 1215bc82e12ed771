"""Every bad well is flagged and no sound one, on a page that works in a browser."""

import csv
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import napari_multifocus as mf
from napari_multifocus._batch.opening import open_job
from napari_multifocus._batch.outputs import plan
from napari_multifocus._batch.report import Entry, check_stack, write_report
from simulated_plate import field
from support import DATA, needs_data

FAULTS = {"empty": "empty", "saturated": "saturated", "blurred": "out-of-focus"}
FAULTS |= {"stops-short": "stops-short", "far": "stops-short"}
NAME = '=1+1<script>document.title="run"</script>'


def rows_of(page):
    with page.with_suffix(".csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def entries(tmp_path_factory):
    folder, found = tmp_path_factory.mktemp("plate"), []
    for n, fault in enumerate([*FAULTS, *[""] * 10]):
        stack, well = field(n + 5, fault, focus=2.5 + n % 5 * 0.7), f"{'ABC'[n // 5]}0{n % 5 + 1}"
        result = mf.fuse(stack, "max").with_notes(*check_stack(stack))
        file = mf.save(result, folder / f"{well}.ome.{'tif' if n % 2 else 'zarr'}")
        found.append(Entry(fault or well, [file], "fused", well=well, field=1))
    return [*found, Entry(NAME, [folder / "none.tif"], "failed", f"{NAME} is cut short.", "D01")]


def test_every_bad_well_is_flagged_and_no_sound_one(entries, tmp_path):
    page, flagged = write_report(entries, tmp_path)
    rows = rows_of(page)
    assert (page.name, flagged) == ("report.html", 6)
    assert [row["flags"].split()[-1:] for row in rows] == [
        *([flag] for flag in FAULTS.values()),
        *[[]] * 10,
        ["failed"],
    ]
    planes = [float(row["plane"]) for row in rows[5:15]]
    np.testing.assert_allclose(planes, 2.5 + np.arange(10) % 5 * 0.7, atol=0.6)
    assert rows[-1]["input"] == f"'{NAME}"


@pytest.mark.parametrize("fault", ["", "empty", "saturated", "far"])
def test_floats_gaps_and_other_axes_are_judged_alike(fault):
    stack = field(1, fault)
    data = np.stack([stack.data * 1e-6] * 2).transpose(0, 3, 4, 2, 1)
    data[:, 5, 5] = np.nan
    other = mf.Stack(data, "MYXCZ", missing_planes=[6])
    assert [n.kind for n in check_stack(other)] == [n.kind for n in check_stack(stack)]


def test_a_partly_redone_run_reports_on_all(entries):
    tmp_path = entries[0].files[0].parent
    before = rows_of(write_report(entries[:8], tmp_path)[0])
    after = rows_of(write_report([replace(entries[0], status="skipped")], tmp_path)[0])
    assert [row | {"status": ""} for row in after] == [row | {"status": ""} for row in before]


def test_a_file_for_each_channel_is_listed(tmp_path):
    stack = field(1)
    files = [
        mf.save(
            mf.fuse(mf.Stack(stack.data[:, c], channel_names=[name]), "max"), tmp_path / f"{c}.tif"
        )
        for c, name in enumerate(stack.channel_names)
    ]
    with pytest.warns(mf.FusionWarning, match="1 of the report's 1"):
        (row,) = rows_of(write_report([Entry("a", files, "fused")], tmp_path)[0])
    assert [row["file_DAPI"], row["file_GFP"]] == list(map(str, files))
    assert "without being checked" in row["notes"]


@pytest.mark.parametrize("name", ["report.csv", "report.html"])
def test_another_s_file_is_kept(entries, tmp_path, name):
    (tmp_path / name).write_text("input,output\nmine,mine")
    for _ in range(2):
        with pytest.warns(mf.FusionWarning, match="report_2.html"):
            write_report(entries[:1], tmp_path)
    assert (tmp_path / name).read_text() == "input,output\nmine,mine"


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_the_page_in_a_browser(entries, tmp_path):
    page, _ = write_report(entries[::-1], tmp_path)
    assert not re.search(r"https?:|src=", page.read_text())
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --dump-dom"
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'own'}", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert "<title>run" not in shown
    assert "&lt;script&gt;" in shown
    assert shown.index("<b>stops-short</b>") < shown.index("<b>C05</b>")
    assert len(set(re.findall(r"background-color: (color-mix[^;]*)", shown))) > 5


@needs_data
def test_the_real_plate_gets_no_flag(tmp_path):
    jobs = plan([DATA / "exports/9987_Plate_3434"], tmp_path)
    assert {note.kind for job in jobs for note in check_stack(open_job(job, None))} == {"figures"}
