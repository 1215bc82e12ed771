import csv
import inspect
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from scipy import ndimage

from napari_multifocus import figure, fuse, open_result, open_stack, read_settings, write_settings
from napari_multifocus._batch import files as batch
from napari_multifocus.methods import METHODS
from napari_multifocus.metrics import evaluate
from support import texture

COMMAND = [sys.executable, "-m", "napari_multifocus._cli"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX terminals and signals")


@pytest.fixture
def channels(stack):
    data = np.stack([stack, stack[::-1]], axis=1)
    tifffile.imwrite(
        "c.ome.tif", data, metadata={"axes": "ZCYX", "Channel": {"Name": ["0", "488"]}}
    )
    return data


def test_the_result_is_that_of_a_script(multifocus, stack):
    assert "1 fused" in multifocus("fuse a.tif -o b.ome.tif")
    assert_array_equal(tifffile.imread("b.ome.tif"), fuse(stack).image)


def test_a_dry_run_shows_the_grouping_and_writes_nothing(multifocus, stack):
    Path("plate").mkdir()
    for z, plane in enumerate(stack):
        tifffile.imwrite(f"plate/B02-{z}.tif", plane)
    printed = multifocus("fuse plate -o out --names {well}-{Z}.tif --dry-run")
    assert "plate, B02 (5 files by your rule; T 1, C 1, Z 5)" in printed
    assert not Path("out").exists()


def test_a_short_help_names_every_argument_and_leads_to_every_option(multifocus):
    printed = multifocus("fuse --help")
    assert len(printed.splitlines()) < 80
    names = inspect.signature(fuse).parameters.keys() - {"stack", "options"}
    assert not [name for name in names if f"--{name.replace('_', '-')} " not in printed]
    assert not [name for name in ["auto", *METHODS] if f"  {name} " not in multifocus("methods")]
    for name, method in METHODS.items():
        own = multifocus(f"methods {name}")
        assert not [o for o in method.options() if f"{o.name.replace('_', '-')} " not in own]


@pytest.mark.parametrize(
    ("flags", "align", "match"),
    [
        ("a.tif --align off --match-brightness flicker", None, "flicker"),
        ("--match-brightness a.tif --align none", None, True),
        ("a.tif --align translation --no-match-brightness", "translation", False),
        ("a.tif --align auto --match-brightness=off", None, False),
    ],
)
def test_the_spellings_of_the_corrections(multifocus, flags, align, match):
    multifocus(f"fuse {flags} -o b.tif --method max --no-advice")
    assert read_settings("b.tif").items() >= {"align": align, "match_brightness": match}.items()


def test_a_method_for_each_channel(multifocus, channels):
    multifocus("fuse c.ome.tif -o b.tif --method max,pixel-clarity --radius 2")
    expected = fuse(channels, ["max", "pixel-clarity"], axes="ZCYX", radius=2)
    assert_array_equal(open_result("b.tif").image, expected.image)


@pytest.mark.parametrize("channel", ["1", "488"])
def test_flags_reach_fuse(multifocus, channels, channel):
    flags = f"--method pixel-clarity --radius 2 --alpha 0.5 --reference-channel {channel}"
    multifocus(f"fuse c.ome.tif -o out --format ome-zarr --tile 32 --planes 1: {flags}")
    options = {"radius": 2, "alpha": 0.5, "planes": "1:", "reference_channel": 1}
    expected = fuse(channels, "pixel-clarity", axes="ZCYX", **options)
    assert_array_equal(open_result("out/c_fused.ome.zarr").image, expected.image)


def test_alignment_flags_and_what_they_found_are_saved(multifocus):
    still = ndimage.gaussian_filter(texture((140, 140)), 1.5)
    drifting = np.stack([still[z : z + 128, :128] * (1 + z / 20) for z in range(4)])
    tifffile.imwrite("d.tif", drifting, photometric="minisblack")
    multifocus("fuse d.tif -o b.zarr --method mean --align translation --match-brightness")
    saved = open_result("b.zarr").compute()
    expected = fuse(drifting, "mean", align="translation", match_brightness=True)
    assert np.ptp(saved.transforms[:, 0, 2]) == pytest.approx(3, abs=0.2)
    for name, array in expected.arrays().items():
        np.testing.assert_allclose(getattr(saved, name), array, err_msg=name)


def test_settings_repeat_a_run_and_flags_override_them(multifocus, channels):
    flags = "--method pixel-clarity --radius 2 --axes CZYX --reference-channel 3"
    multifocus(f"fuse c.ome.tif -o 1.tif {flags}")
    first = read_settings("1.tif")
    multifocus("fuse c.ome.tif -o 2.tif --settings 1.tif")
    assert read_settings("2.tif") == first
    assert_array_equal(tifffile.imread("2.tif"), tifffile.imread("1.tif"))
    write_settings(first | {"axes": None, "reference_channel": 1}, "s.json")
    multifocus("fuse c.ome.tif -o 3.tif --settings s.json --radius 3")
    assert read_settings("3.tif") == first | {"axes": "ZCYX", "reference_channel": 1, "radius": 3}
    multifocus("fuse c.ome.tif -o 4.tif --settings s.json --method max --reference-channel none")
    assert read_settings("4.tif").items() >= {"method": "max", "reference_channel": None}.items()


def test_a_batch_goes_on_sums_up_and_resumes(multifocus, stack):
    Path("[b]bad.tif").write_bytes(Path("a.tif").read_bytes()[:3000])
    printed = multifocus("fuse *.tif -o out --method max", status=1)
    assert "1 fused, 0 skipped, 1 failed.\nFailed:\n  [b]bad.tif" in printed
    tifffile.imwrite("[b]bad.tif", stack)
    assert "1 fused, 1 skipped, 0 failed." in multifocus("fuse *.tif -o out --method max")
    assert "--overwrite" in multifocus("fuse *.tif -o out --method min", status=1)
    assert "2 fused" in multifocus("fuse *.tif -o out --method min --overwrite")


def test_the_message_about_axes_names_the_flag_that_mends_it(multifocus, stack):
    for name in ("t1.tif", "t2.tif"):
        tifffile.imwrite(name, stack, imagej=True, metadata={"axes": "CYX"})
    assert "--axes" in multifocus("fuse t1.tif -o out --method max", status=1)
    assert "2 fused" in multifocus("fuse t*.tif -o out --method max --axes ZYX")


def test_warnings_are_printed(multifocus, stack):
    Path("planes").mkdir()
    for z in (0, 1, 3):
        tifffile.imwrite(f"planes/z{z}.tif", stack[z])
    assert "number 2 is missing" in multifocus("fuse planes -o b.png --method max")


def test_the_input_is_never_the_output(multifocus, stack):
    assert "never overwritten" in multifocus("fuse a.tif -o a.tif --overwrite", status=1)
    assert_array_equal(tifffile.imread("a.tif"), stack)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method best", "Choose one of"),
        ("--method max --radius 2", "no option 'radius'"),
        ("--method pixel-clarity --radius big", "whole number"),
        ("--method pixel-clarity --radius 0", "whole number from"),
        ("--planes 2-4", "2:10"),
        ("--align rigid", "similarity"),
        ("--tile 0", "pixels"),
        ("--pixel-size 0", "micrometres"),
        ("--match-brightness=some", "flicker"),
        ("--no-maps --depth-colours", "maps"),
        ("--settings none.json", "none.json"),
    ],
)
def test_bad_flags_stop_it_before_any_work(multifocus, flags, message):
    assert message in multifocus(f"fuse a.tif -o out {flags}", status=2)
    assert not Path("out").exists()


@posix
def test_being_terminated_leaves_nothing(multifocus, monkeypatch):
    def save(result, path, overwrite, progress, *rest, real=batch.save_noting):
        real(result, path, overwrite, lambda *_: signal.raise_signal(signal.SIGTERM), *rest)

    monkeypatch.setattr(batch, "save_noting", save)
    assert "Stopped" in multifocus("fuse a.tif -o out --method max", status=130)
    assert not list(Path("out").iterdir())


def test_compare(multifocus, stack):
    tifffile.imwrite("truth.tif", stack[1])
    line = "compare a.tif --method max,mean --method min --reference truth.tif --csv t.csv"
    heading, *lines = (text.split() for text in multifocus(line).splitlines())
    rows = list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    assert (
        [words[0] for words in lines] == [row["method"] for row in rows] == ["max", "mean", "min"]
    )
    for name, value in evaluate(stack, stack.max(0), reference=stack[1]).items():
        assert float(lines[0][heading.index(name)]) == pytest.approx(value, rel=1e-4)
        assert float(rows[0][name]) == pytest.approx(value)
    assert "already exists" in multifocus(line, status=2)
    assert "never overwritten" in multifocus("compare a.tif --csv a.tif --overwrite", status=2)


def imported_by(*arguments):
    command = [COMMAND[0], "-X", "importtime", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


def test_a_small_run_imports_nothing_heavy(stack):
    imported = imported_by(*COMMAND[1:], "fuse", "a.tif", "-o", "b.tif")
    imported -= imported_by("-c", "import dask.array")  # older ones bring pandas
    heavy = {"napari", "qtpy", "zarr", "pandas", "ome_types", "skimage", "distributed"}
    heavy |= {"nd2", "liffile", "pylibCZIrw", "mrc", "oiffile"}
    assert imported & (heavy | {"tifffile"}) == {"tifffile"}


@posix
def test_a_terminal_gets_a_progress_bar(stack):
    screen, terminal = os.openpty()
    command = [*COMMAND, "fuse", "a.tif", "-o", "b.tif", "--method", "max"]
    subprocess.run(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}, check=True)
    shown = os.read(screen, 2**16).decode(errors="replace")
    os.close(terminal)
    os.close(screen)
    assert "1/1 a.tif" in shown
    assert "100%" in shown


def test_a_figure_is_saved_beside_the_result_and_is_no_input(multifocus):
    multifocus("fuse a.tif -o b.ome.tif --method max")
    multifocus("fuse a.tif -o b.ome.tif --method max --figure")
    assert_array_equal(open_stack("b_figure.png").data, figure(open_result("b.ome.tif")))
    assert "b_figure.png: an earlier result" in multifocus("fuse . -o out --dry-run")


def test_a_figure_that_was_made_otherwise_is_kept_with_a_warning(multifocus):
    multifocus("fuse a.tif -o b.ome.tif --figure")
    before = Path("b_figure.png").read_bytes()
    assert "--overwrite" not in multifocus("fuse a.tif -o b.ome.tif --figure")
    assert "--overwrite" in multifocus("fuse a.tif -o b.ome.tif --depth-colours")
    assert Path("b_figure.png").read_bytes() == before
