"""Sources are never replaced, scratch files never stay, and a forked child never hangs."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import dask
import numpy as np
import pytest
import tifffile

import napari_multifocus as mf
from napari_multifocus._engine.spill import Scratch
from napari_multifocus._io.write.plate import begin_plate
from support import two_halves

linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs fork and signals")


@pytest.fixture(autouse=True)
def raw(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("raw.ome.tif", two_halves(), metadata={"axes": "ZYX"})


@pytest.mark.parametrize(
    "made",
    [
        lambda data: mf.fuse(data[:, :32, :32], "max"),
        lambda data: mf.fuse(list(data.astype("f4") + 1), "max"),
        lambda data: mf.Stack(data[:3]),
        lambda data: mf.fuse(np.asarray(data)[1:], "max"),
        lambda data: mf.Stack(np.asarray(data)[1:]),
    ],
)
def test_what_is_made_from_a_file_never_replaces_it(made):
    result = made(mf.open_stack("raw.ome.tif").data)
    with pytest.raises(mf.FusionError, match="never overwritten"):
        mf.save(result, "raw.ome.tif", overwrite=True)
    np.testing.assert_array_equal(tifffile.imread("raw.ome.tif"), two_halves())


def test_a_slice_of_a_lazy_stack_knows_its_file():
    assert mf.Stack(mf.open_stack("raw.ome.tif").data[1:]).sources == (Path.cwd() / "raw.ome.tif",)


@linux
def test_a_closed_terminal_leaves_no_scratch_files():
    tifffile.imwrite("long.ome.tif", np.ones((400, 2, 64, 64), "u2"), metadata={"axes": "TZYX"})
    command = [sys.executable, "-m", "napari_multifocus._cli", "fuse", "long.ome.tif"]
    with subprocess.Popen(
        [*command, "-o", "o.ome.zarr", "--method", "max"],
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    ) as run:
        while run.poll() is None and not list(Path().glob(".multifocus-*/new")):
            time.sleep(0.01)
        run.send_signal(signal.SIGHUP)
    assert run.returncode == 130
    assert not list(Path().glob(".multifocus-*"))


def test_what_a_killed_run_left_is_cleared_by_the_next(tmp_path):
    with subprocess.Popen([sys.executable, "-c", ""]) as gone:
        pass
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        live = Scratch()
        left = tmp_path / live.folder.name.replace(f"-{os.getpid()}-", f"-{gone.pid}-")
        beside = left.with_name(f".{left.name}")
        for folder in (live.folder, left, beside):
            folder.mkdir()
        Scratch()
    mf.save(mf.Stack(two_halves()), "another name.tif")
    assert [folder.exists() for folder in (live.folder, left, beside)] == [True, False, False]


@linux
def test_every_function_works_again_after_fork():
    mf.save(mf.fuse(mf.open_stack("raw.ome.tif"), align="translation"), "o.ome.tif")
    script = """
import multiprocessing, dask.threaded, napari_multifocus as mf
def work():
    stack, result = mf.open_stack("raw.ome.tif"), mf.open_result("o.ome.tif")
    mf.focus_profile(stack), mf.depth_coloured(result), mf.relief(result), mf.figure(result)
    mf.retouch(stack, result, result.decision * 0), mf.advise(stack)
    mf.flatten(stack, result, [0]), mf.evaluate(stack, result)
work()
assert dask.threaded.default_pool is None
child = multiprocessing.get_context("fork").Process(target=work)
child.start(); child.join(60); code = child.exitcode; child.kill()
assert code == 0
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_script_never_replaces_a_plate_with_one_image():
    begin_plate(Path("p.ome.zarr"))
    with pytest.raises(mf.FusionError, match="is a plate"):
        mf.save(mf.fuse(two_halves(), "max"), "p.ome.zarr", overwrite=True)
