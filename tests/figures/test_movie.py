"""A time-lapse as H.264."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from imageio_ffmpeg import get_ffmpeg_exe
from scipy import ndimage

import napari_multifocus as mf
from napari_multifocus._figures.movie import _stamp
from support import Watched, texture

PICTURE = ndimage.gaussian_filter(texture((121, 161)), 1.5)
PICTURE = 20 * (PICTURE - PICTURE.min())


def lapse(pictures, **more):
    data = np.stack([pictures, pictures], 1).astype("u2")
    return mf.Stack(data, "TZYX", [90, 1, 0.5, 0.5], ["s", "µm", "µm", "µm"], **more)


def played(path, shape=(122, 162)):
    """Its frames, and FFmpeg's description of it."""
    command = [get_ffmpeg_exe(), "-i", path, "-f", "rawvideo", "-pix_fmt", "gray", "-"]
    run = subprocess.run(command, capture_output=True, check=True)
    return np.frombuffer(run.stdout, "u1").reshape(-1, *shape).astype(float), run.stderr.decode()


def test_bleaching_shows_and_the_file_suits_browsers(tmp_path):
    result = mf.fuse(lapse([PICTURE * 0.8**t for t in range(10)]), "max")
    frames, described = played(mf.movie(result, tmp_path / "a b.mp4", width=161, fps=5))
    for word in ("h264", "yuv420p", "5 fps"):
        assert word in described
    content = (tmp_path / "a b.mp4").read_bytes()
    assert content.index(b"moov") < content.index(b"mdat")
    means = frames[:, 30:90].mean((1, 2))
    np.testing.assert_allclose(means / means[0], 0.8 ** np.arange(10), atol=0.03)
    assert frames[-1, :20, :60].max() > 200  # the time stamp
    assert (frames[-1, 100:] > 200).sum(1).max() == pytest.approx(40, abs=1)  # 20 µm


def test_steadying_survives_a_blank_frame(tmp_path):
    moving = [
        ndimage.shift(PICTURE, (1.5 * t, -2 * t), mode="reflect") * (t != 3) for t in range(6)
    ]
    result, change = mf.fuse(lapse(moving), "max"), {}
    for steady in (False, True):
        frames = played(mf.movie(result, tmp_path / f"{steady}.mp4", steady=steady, width=161))[0]
        change[steady] = np.abs(frames[-1] - frames[0])[25:90, 20:140].mean()
    assert change[True] < change[False] / 5


def test_frames_are_streamed_and_cancelling_leaves_nothing(tmp_path):
    stack = lapse([PICTURE] * 60)
    source = Watched(stack.data)
    result = mf.fuse(replace(stack, data=source.as_dask((1, 2, -1, -1))), "max")

    def cancel(done, _total):
        if done == 2:
            raise KeyError

    with pytest.raises(KeyError):
        mf.movie(result, tmp_path / "a.mp4", progress=cancel)
    assert 0 < len(source.reads) < 15
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("step", "stamp"), [(90, "4.5 min"), (0.25, "0.75 s"), (7200, "6 h")])
def test_the_time_stamp(step, stamp):
    result = replace(mf.fuse(lapse([PICTURE]), "max"), scale=(step, 1, 1))
    assert _stamp(result, "T", 3) == stamp
    assert _stamp(replace(result, units=(None,) * 3), "T", 3) == "Frame 4"


@pytest.mark.parametrize(
    ("count", "name", "wrong"),
    [
        (1, "a.mp4", {}),
        (2, "a.avi", {}),
        (2, "a.mp4", {"fps": 0}),
        (2, "a.mp4", {"position": {"T": 1}}),
    ],
)
def test_wrong_arguments(tmp_path, count, name, wrong):
    with pytest.raises(mf.FusionError):
        mf.movie(mf.fuse(lapse([PICTURE] * count), "max"), tmp_path / name, **wrong)
    assert not list(tmp_path.iterdir())
