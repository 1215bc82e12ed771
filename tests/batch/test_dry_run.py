"""A dry run refuses what the run refuses, and no flag is accepted and ignored."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from commands import fuse
from napari_multifocus._io.formats import image


@pytest.fixture(autouse=True)
def _stack(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pixels = np.ones((3, 2, 8, 8), np.uint8)
    tifffile.imwrite("a.tif", pixels, imagej=True, metadata={"axes": "ZCYX"})


@pytest.mark.parametrize(
    ("flags", "status", "said"),
    [
        ("-o out --planes 50:60", 1, "plane"),
        ("-o out --axes ZYX", 1, "letters"),
        ("-o out --reference-channel DAPI", 1, "DAPI"),
        ("-o out --scene 4", 1, "no scene"),
        ("-o b.png", 1, "A PNG holds"),
        ("-o a.tif --overwrite", 1, "never overwritten"),
        ("-o a.tif/out", 1, "a.tif"),
        ("-o out --scale-bar", 1, "pixel size"),
        ("-o m.avi", 2, "can be written"),
        ("-o m.pdf", 2, "can be written"),
        ("-o b.tif --format png", 2, "Drop the format"),
        ("-o out --names z{Z}.tif", 2, "not named like"),
    ],
)
def test_both_refuse(flags, status, said):
    assert said in fuse("a.tif", *flags.split(), "--dry-run", status=status)
    assert [path.name for path in Path().iterdir()] == ["a.tif"]
    assert said in fuse("a.tif", *flags.split(), status=status)


@pytest.mark.parametrize("output", ["b.ome.tif", "b.ome.zarr"])
def test_it_reads_no_pixel_and_knows_what_is_done(output, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(image, "_read_chunk", lambda *_: pytest.fail("pixels were read"))
        assert "stack " in fuse("a.tif", "-o", output, "--dry-run", "--depth-colours")
    assert [path.name for path in Path().iterdir()] == ["a.tif"]
    fuse("a.tif", "-o", output)
    assert "already done" in fuse("a.tif", "-o", output, "--dry-run")
    assert "other settings" in fuse("a.tif", "-o", output, "--dry-run", "--planes", ":2", status=1)


@pytest.mark.parametrize("name", ["run.2", "run.v2", "new.out/", "old.out"])
def test_folders_with_a_dot(name):
    Path("old.out").mkdir()
    fuse("a.tif", "-o", name)
    assert Path(name, "a_fused.ome.tif").exists()
