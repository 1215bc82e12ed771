"""A whole plate as one OME-Zarr."""

import subprocess
import sys

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

import instrument_exports as exports
import napari_multifocus as mf
from napari_multifocus._batch.outputs import plan
from napari_multifocus._batch.run import run_batch
from napari_multifocus._engine.settings import Settings
from napari_multifocus._io import scene_names
from support import two_halves

MAX = {"method": "max"}


@pytest.fixture
def paths(tmp_path):
    exports.incarta(tmp_path / "in")
    return tmp_path / "in", tmp_path / "plate.ome.zarr"


def statuses(folder, plate):
    return [outcome.status for outcome in run_batch(plan([folder], plate), Settings.of(MAX))]


def validated(plate):
    from ome_zarr_models.v04.hcs import HCS

    return [w.path for w in HCS.from_zarr(zarr.open_group(plate, mode="r")).attributes.plate.wells]


@pytest.mark.filterwarnings("ignore")
def test_other_programs_read_it(paths):
    from ome_zarr.io import parse_url
    from ome_zarr.reader import Reader

    folder, plate = paths
    assert statuses(*paths) == ["fused"] * 6
    assert validated(plate) == ["B/2", "B/3", "C/2"]
    expected = np.asarray(mf.open_stack(folder, scene="C02 field 1").data).max(1)
    whole = next(Reader(parse_url(plate))()).data[0]
    assert_array_equal(whole[:, 2 * 48 : 3 * 48, 64 : 2 * 64], expected)
    assert_array_equal(mf.open_stack(plate, scene="C/2/0").data, expected)
    assert mf.open_result(plate / "C/2/0").decision.shape == expected.shape


@pytest.mark.filterwarnings("ignore")
def test_it_resumes_after_a_kill(paths):
    script = """
import os, sys
from napari_multifocus._batch.outputs import plan
from napari_multifocus._batch.run import Settings, run_batch
die = lambda job, done, total: job.field.name == "B03 field 2" and done and os._exit(9)
list(run_batch(plan(sys.argv[1:2], sys.argv[2]), Settings.of({"method": "max"}), progress=die))
"""
    assert subprocess.run([sys.executable, "-c", script, *paths], check=False).returncode == 9
    assert validated(paths[1]) == ["B/2", "B/3"]
    assert scene_names(paths[1]) == ["B/2/0", "B/2/1", "B/3/0"]
    assert statuses(*paths) == ["skipped"] * 3 + ["fused"] * 3
    assert len(scene_names(paths[1])) == 6
    assert not list(paths[1].rglob("*.partial"))


def test_stacks_that_are_named_for_wells(tmp_path):
    for name in ("A1_s1", "A1_s2", "P24_s1"):
        tifffile.imwrite(tmp_path / f"{name}.tif", two_halves())
    assert statuses(tmp_path, tmp_path / "p.zarr") == ["fused"] * 3
    assert scene_names(tmp_path / "p.zarr") == ["A/1/0", "A/1/1", "P/24/0"]


def test_nothing_else_is_written_into_and_plates_are_not_mixed(paths):
    folder, plate = paths
    exports.incarta(folder.with_name("other"))
    with pytest.raises(mf.FusionError, match="different plates"):
        plan([folder, folder.with_name("other")], plate)
    mf.save(mf.Stack(two_halves()), plate)
    with pytest.raises(mf.FusionError, match="not a plate"):
        plan([folder], plate)
