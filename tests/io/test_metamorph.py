"""Runs that an ND file lists."""

from itertools import product

import numpy as np
import pytest

import napari_multifocus as mf
from commands import fuse

INDEX = """"NDInfoFile", Version 2.0
"DoTimelapse", TRUE
"NTimePoints", 3
"DoStage", TRUE
"NStagePositions", 2
"Stage1", "B2"
"Stage2", "C3"
"DoWave", TRUE
"NWavelengths", 2
"WaveName1", "Trans"
"WaveDoZ1", FALSE
"WaveName2", "Laser_491"
"WaveDoZ2", TRUE
"DoZSeries", TRUE
"NZSteps", 5
"ZStepSize", 0,5
"WaveInFileName", TRUE
"EndFile"
"""


@pytest.fixture
def run(tiff, tmp_path):
    """A file's pixels have its position, time and channel as their digits."""
    for s, t in product((1, 2), (1, 2, 3)):
        tiff(f"in/a b_w1Trans_s{s}_t{t}.TIF", np.full((8, 9), 100 * s + 10 * t + 1, "u2"))
        tiff(f"in/a b_w2Laser-491_s{s}_t{t}.stk", np.full((5, 8, 9), 100 * s + 10 * t + 2, "u2"))
        tiff(f"in/a b_w1Trans_thumb_s{s}_t{t}.TIF", np.zeros((2, 2), "u1"))
    (tmp_path / "in/a b.nd").write_text(INDEX)
    return tmp_path / "in"


@pytest.mark.parametrize(("name", "encoding"), [("", "utf-8-sig"), ("a b.nd", "utf-16")])
def test_each_position_is_one_stack(run, name, encoding):
    (run / "a b.nd").write_text(INDEX, encoding, newline="\r\n")
    assert mf.scene_names(run / name) == ["a b s1 B2", "a b s2 C3"]
    stack = mf.open_stack(run / name, scene=1)
    assert (stack.axes, stack.shape, stack.scale[2]) == ("TCZYX", (3, 2, 5, 8, 9), 0.5)
    assert stack.channel_names == ("Trans", "Laser_491")
    assert np.asarray(stack.data)[:, :, 4, 0, 0].tolist() == [[211, 212], [221, 222], [231, 232]]


@pytest.mark.parametrize("name", ["", "a b.nd", "*.nd"])
def test_the_command_fuses_each_position(run, name):
    assert "2 fused, 0 skipped, 0 failed." in fuse(run / name, "-o", run.with_name("out"))
    assert mf.open_stack(run.with_name("out") / "a_b_s2_C3_fused.ome.tif").shape == (3, 2, 8, 9)


def test_its_stages_name_wells(run):
    fuse(run, "-o", run.with_name("p.zarr"))
    assert mf.scene_names(run.with_name("p.zarr")) == ["B/2/0", "C/3/0"]


def test_one_of_its_files_is_still_a_stack(run):
    fuse(run / "a b_w2Laser-491_s1_t1.stk", "-o", run.with_name("out"))
    assert (run.with_name("out") / "a b_w2Laser-491_s1_t1_fused.ome.tif").exists()


def test_files_that_are_missing(run):
    (run / "a b_w1Trans_s1_t3.TIF").unlink()
    with pytest.warns(mf.FusionWarning, match="Time point 3"):
        assert mf.open_stack(run, scene=0).sizes["T"] == 2
    (run / "a b_w1Trans_s2_t2.TIF").unlink()
    with pytest.raises(mf.FusionError, match="channel 1 at time 2"):
        mf.open_stack(run, scene=1)
    with pytest.raises(mf.FusionError, match="none of its"):
        mf.open_stack((run / "a b.nd").rename(run / "c.nd"))
