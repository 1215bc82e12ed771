"""The same graph on a cluster of processes gives the same file, even if a worker dies."""

import os
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile
from numpy.testing import assert_array_equal

import instrument_exports as exports
from napari_multifocus import fuse
from napari_multifocus._engine import source
from napari_multifocus._io import open_result, open_stack, save
from napari_multifocus._io.write import ome_tiff
from small_scans import cut, grid, in_focus_at, picture
from small_scenes import two_sheets
from support import two_halves

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


def assert_same_files(found, expected):
    found, expected = (open_result(path).compute(local=True) for path in (found, expected))
    assert found.settings == expected.settings
    for name, array in expected.arrays().items():
        assert_array_equal(getattr(found, name), array, name, strict=True)


@pytest.mark.parametrize("name", ["b.ome.tif", "b.ome.zarr"])
def test_the_scheduler_flag(multifocus, cluster, name):
    line = "fuse a.tif --tile 32 --align translation --match-brightness -o"
    multifocus(f"{line} here.tif")
    before = cluster.scheduler.n_tasks
    multifocus(f"{line} {name} --scheduler {cluster.scheduler_address}")
    assert cluster.scheduler.n_tasks > before
    assert_same_files(name, "here.tif")


@pytest.mark.parametrize(("kind", "name"), [("in.tif", "b.ome.zarr"), ("in.ome.zarr", "b.ome.tif")])
def test_a_worker_killed_midway(cluster, stack, monkeypatch, kind, name):
    """At sizes where the stack is spilled on disk, and the workers write the tiles themselves."""
    monkeypatch.setattr(source, "MOST_BYTES_HELD", 0)
    monkeypatch.setattr(ome_tiff, "MOST_BYTES_GATHERED", 0)
    tifffile.imwrite("large.tif", two_halves((520, 700)))
    save(open_stack("large.tif"), kind)
    result = fuse(open_stack(kind), tile=128)
    save(result, "here.tif")
    killed = []

    def kill_one(done, total):
        if done > total / 8 and not killed:
            killed.append(victim)
            psutil.Process(victim).kill()

    with distributed.Client(cluster) as client:
        client.wait_for_workers(2, timeout=60)
        victim = min(client.run(os.getpid).values())
        save(result, name, progress=kill_one)
    assert killed
    assert not psutil.pid_exists(victim) or psutil.Process(victim).status() == "zombie"
    assert not list(Path().rglob("*.partial"))
    assert_same_files(name, "here.tif")


def test_a_workers_message_reaches_the_user(multifocus, cluster):
    data = bytearray(Path("a.tif").read_bytes())
    data[1000:1100] = bytes(100)
    Path("a.tif").write_bytes(data)
    line = f"fuse a.tif -o b.zarr --method max --scheduler {cluster.scheduler_address}"
    assert "a.tif': " in multifocus(line, status=1)
    assert not Path("b.zarr").exists()


def test_without_distributed(multifocus, cluster, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    line = f"fuse a.tif -o b.tif --scheduler {cluster.scheduler_address}"
    assert "pip install distributed" in multifocus(line, status=2)


def test_an_address_that_is_none(multifocus):
    assert "No dask scheduler" in multifocus("fuse a.tif -o b.tif --scheduler no://", status=2)


def test_a_sheet_and_its_warning_are_the_same_in_tiles_on_a_cluster(multifocus, cluster):
    tifffile.imwrite(
        "m.tif", np.array([two_sheets()[0]] * 2), imagej=True, metadata={"axes": "TZYX"}
    )
    line = "fuse m.tif --method surface --through 6,80,100 --through 1,7,40,40 --offset -9"
    multifocus(f"{line} -o here.tif")
    printed = multifocus(f"{line} -o b.tif --tile 56 --scheduler {cluster.scheduler_address}")
    assert printed.count("clamped") == 1
    assert open_result("b.tif").settings["through"] == [[6, 80, 100], [1, 7, 40, 40]]
    assert_same_files("b.tif", "here.tif")


def test_each_field_of_a_plate_is_one_task(multifocus, cluster):
    exports.incarta(Path("plate"))
    Path("plate/t1_B03_s1_w1_z2.tif").write_bytes(b"")
    multifocus("fuse plate -o here", status=1)
    before = cluster.scheduler.n_tasks
    printed = multifocus(f"fuse plate -o p.zarr --scheduler {cluster.scheduler_address}", status=1)
    assert "5 fused, 0 skipped, 1 failed" in printed
    assert cluster.scheduler.n_tasks == before + 6
    assert_same_files("p.zarr/C/2/1", "here/C02_field_2_fused.ome.tif")


def test_a_scan_is_stitched_on_the_cluster(multifocus, cluster):
    Path("scan").mkdir()
    for n, tile in enumerate(cut(picture(), grid()[1])):
        tifffile.imwrite(f"scan/tile{n}.tif", in_focus_at(tile, 2))
    multifocus("fuse scan --grid 2x3 -o here.tif")
    before = cluster.scheduler.n_tasks
    multifocus(f"fuse scan --grid 2x3 -o there.tif --scheduler {cluster.scheduler_address}")
    assert cluster.scheduler.n_tasks > before + 6
    assert_same_files("there.tif", "here.tif")
