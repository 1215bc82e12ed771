import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_multifocus as mf
from napari_multifocus import preview
from napari_multifocus._engine.settings import Settings
from napari_multifocus._interactive import time_estimate
from napari_multifocus._interactive.on_demand import OnDemand
from napari_multifocus._interactive.preview import Previewer
from support import Watched, two_halves

LAPSE = np.stack([two_halves((300, 320), seed=t) for t in range(3)])
REGION = {"T": slice(1, 2), "Y": slice(131, 170), "X": slice(141, 190)}


@pytest.mark.parametrize("method", ["adaptive", "laplacian-pyramid"])
def test_a_preview_is_what_the_full_run_gives_there(method):
    made = preview(LAPSE, REGION["Y"], REGION["X"], method, position={"T": 1}, axes="TZYX")
    whole = mf.fuse(LAPSE[1], method).image
    assert made.region == REGION
    assert np.abs(made.result.image[0].astype(int) - whole[REGION["Y"], REGION["X"]]).max() <= 1
    assert made.full_seconds > made.seconds


def test_a_preview_takes_what_auto_chose_for_the_whole_stack():
    flickering = (LAPSE[0] * np.array([1, 1, 1.5, 1, 1])[:, None, None]).astype(np.uint16)
    made, whole = preview(flickering, slice(0, 12), slice(0, 12)).result, mf.fuse(flickering)
    assert whole.settings["match_brightness"]
    assert made.settings == whole.settings
    assert made.notes[0] == whole.notes[0]


def test_only_the_region_is_read_and_only_once():
    watched = Watched(LAPSE)
    previewer = Previewer(mf.Stack(watched.as_dask((1, 1, 100, 100)), "TZYX"))
    previewer.fuse(REGION, Settings.of({"method": "max"}))
    previewer.fuse(REGION, Settings.of({"method": "min", "planes": "1:"}))
    assert len(watched.reads) == 5


def test_a_slow_method_previews_only_the_middle(monkeypatch):
    stack = mf.Stack(LAPSE[0])
    whole = {"Y": slice(0, 300), "X": slice(0, 320)}
    assert Previewer(stack).affordable(whole, Settings.of({"method": "max"})) == whole
    monkeypatch.setattr(time_estimate, "foreseen_seconds", lambda *_: 20)
    part = Previewer(stack).affordable(whole, Settings.of({"method": "max"}))
    assert 0 < part["Y"].start < 150 < part["Y"].stop < 300


def test_foreseeing_reads_nothing_and_effort_follows_the_size():
    watched = Watched(LAPSE)
    stack = mf.Stack(watched.as_dask(-1), "TZYX")
    assert time_estimate.foreseen_seconds(stack, Settings.of({"method": "max"})) > 0
    assert not watched.reads
    assert time_estimate.effort(stack, Settings(planes=":2")) == pytest.approx(
        0.4 * time_estimate.effort(stack, Settings())
    )


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0.2, "under a second"), (7.2, "about 7 s"), (2300, "about 40 min"), (11e3, "about 3 hours")],
)
def test_durations_are_rough(seconds, text):
    assert time_estimate.duration_text(seconds) == text


def test_an_empty_region_is_refused():
    with pytest.raises(mf.FusionError, match="300 rows"):
        preview(LAPSE[0], slice(400, 500), slice(None))


def test_a_time_point_is_fused_once_for_all_its_arrays_and_only_when_asked_for():
    data = np.moveaxis(LAPSE[..., :48, :64], 0, 2)
    watched = Watched(data)
    result = OnDemand(mf.Stack(watched.as_dask((5, 48, 1, 64)), "ZYTX"), Settings()).result
    assert not watched.reads
    expected = mf.fuse(data, axes="ZYTX")
    for name in ("image", "decision", "height"):
        assert_array_equal(getattr(result, name)[:, 2], getattr(expected, name)[:, 2])
    assert len(watched.reads) == 1
