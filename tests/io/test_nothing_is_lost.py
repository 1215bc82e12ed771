"""Inputs, earlier outputs and other folders survive whatever happens to a save."""

import os
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest

from napari_multifocus import FusionError, Stack, fuse
from napari_multifocus._io import open_stack, save
from napari_multifocus._io.write import atomic

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, limits and links")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(params=["a.ome.tif", "a.ome.zarr", "a.png"])
def earlier(request, tmp_path):
    return save(Stack(np.ones((8, 8), np.uint8), "YX"), tmp_path / request.param)


@pytest.fixture
def result(stack):
    return fuse(da.from_array(stack), "max", tile=16)


@pytest.mark.parametrize("can_exchange", [True, False])
def test_an_output_is_replaced_only_on_request(earlier, result, monkeypatch, can_exchange):
    if not can_exchange:
        monkeypatch.setattr(atomic, "_exchange", lambda a, b: False)
    with pytest.raises(FusionError, match=r"already exists.*overwrite"):
        save(result, earlier)
    assert open_stack(earlier).shape == (8, 8)
    save(result, earlier, overwrite=True)
    assert open_stack(earlier).shape == (48, 64)
    assert list(earlier.parent.iterdir()) == [earlier]


@posix
@pytest.mark.parametrize(
    "name", ["in.tif", "sub/../in.tif", "link.tif", "in.zarr", "in.zarr/a.tif"]
)
def test_an_input_is_never_replaced(tmp_path, stack, name):
    source = save(Stack(stack), tmp_path / ("in.zarr" if "zarr" in name else "in.tif"))
    (tmp_path / "link.tif").symlink_to(source)
    before = contents(tmp_path)
    with pytest.raises(FusionError, match="input is never overwritten"):
        save(fuse(open_stack(source), "max").compute(), tmp_path / name, overwrite=True)
    assert contents(tmp_path) == before


def test_a_folder_of_other_things_is_never_replaced(tmp_path, result):
    (tmp_path / "thesis.zarr").mkdir()
    (tmp_path / "thesis.zarr" / "chapter1.txt").write_text("years of work")
    with pytest.raises(FusionError, match="folder of other things"):
        save(result, tmp_path / "thesis.zarr", overwrite=True)


@pytest.mark.parametrize("when", [0.1, 0.8, 1])
def test_cancelling(earlier, result, when):
    def cancel(done, total):
        if done >= when * total:
            raise KeyboardInterrupt

    before = contents(earlier.parent)
    with pytest.raises(KeyboardInterrupt):
        save(result, earlier, overwrite=True, progress=cancel)
    assert contents(earlier.parent) == before


@posix
def test_a_disk_that_takes_no_more(earlier, result):
    import resource

    before, limits = contents(earlier.parent), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(FusionError, match="disk has room"):
            save(result, earlier, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(earlier.parent) == before


@posix
def test_a_kill_leaves_the_old_file_and_the_next_save_clears_up(earlier, result):
    script = """
import os, sys, numpy as np
from napari_multifocus import Stack, _io
def die(done, total):
    if done > total / 2:
        os.kill(os.getpid(), 9)
_io.save(Stack(np.ones((2000, 2000), "u1"), "YX"), sys.argv[1], overwrite=True, progress=die)
"""
    before = contents(earlier.parent)
    assert subprocess.run([sys.executable, "-c", script, earlier], check=False).returncode == -9
    assert before.items() < contents(earlier.parent).items()
    save(result, earlier, overwrite=True)
    assert list(earlier.parent.iterdir()) == [earlier]
