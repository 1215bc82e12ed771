"""Floors under the default method's quality, and proof that they need each of its steps."""

from functools import partial

import numpy as np
import pytest

import napari_multifocus as mf
from benchmarks.simulation.scenes import psnr
from napari_multifocus.methods.adaptive import parameters as p
from napari_multifocus.methods.adaptive import reference as plain
from small_scenes import NAMES, scene

# PSNR in dB of the image, and of the pixels that the decision names; the mean error of the height
# in planes; and the mean confidence where that is under a plane, less that where it is not.
FLOORS = {
    "bright": (36.3, 35.6, 0.11, 0.88),
    "dim": (31.8, 22.2, 0.62, 0.07),
    "very-dim": (27.6, 17.05, 0.64, -0.01),
    "step": (31.75, 27.1, 0.1, 0.7),
    "beads": (46.9, 48.8, 0.05, 0.25),
    "hairs": (30.5, 26.85, 0.6, 0.4),
    "bad-camera": (37.8, 32.15, 0.05, 0.77),
}


def scores(name, fuse):
    stack, truth, height = scene(name)
    result = fuse(stack)
    chosen = np.take_along_axis(stack, result.decision[None].astype(int), 0)[0]
    error = np.abs(result.height - height)
    right, wrong = (
        result.confidence[at].sum() / max(at.sum(), 1) for at in (error < 1, ~(error < 1))
    )
    return psnr(truth, result.image), psnr(truth, chosen), np.nanmean(error), right - wrong


def holds(name, fuse):
    found, floors = scores(name, fuse), FLOORS[name]
    return all(np.multiply(found, [1, 1, -1, 1]) >= np.multiply(floors, [1, 1, -1, 1]))


@pytest.mark.parametrize(
    "fuse", [partial(mf.fuse, method="adaptive"), plain.fuse], ids=["kernels", "reference"]
)
@pytest.mark.parametrize("name", NAMES)
def test_the_floors_hold(name, fuse):
    assert holds(name, fuse), scores(name, fuse)


def whole_planes(curves, energy, noise, peaks=plain.peaks):
    height, evidence = peaks(curves, energy, noise)
    return np.rint(height), evidence


SWITCHED_OFF = {
    "cutting spikes": (p, "SPIKE_KEPT", 1),
    "handing energy down": (p, "OWN_ENERGY", (1e6,)),
    "measuring the noise": (
        plain,
        "noise_energy",
        lambda _, levels, least: [least + 0 * e[0] for e in levels],
    ),
    "borrowing curves": (p, "BORROW_MOST", (0,)),
    "smoothing along Z": (plain, "smooth_along_z", lambda focus, snr: focus),
    "the parabola": (plain, "peaks", whole_planes),
    "the vote": (p, "VOTE_SPACINGS", ()),
    "the decision": (plain, "decide", lambda raw, *_: np.rint(raw)),
    "the confidence": (plain, "confidence", lambda raw, height, evidence, *_: evidence > 0),
    "blending": (p, "STEEPNESS", (100,)),
    "blending coarse bands": (plain, "blend_coarse_bands", lambda pyramid, *_: pyramid[1].mean(1)),
    "dropped frames": (p, "DROPPED_ENERGY", -1),
    "the second layer": (p, "SECOND_FROM", 1e9),
    "giving contrast back": (p, "CONTRAST_GAIN", 0),
    "removing grain": (p, "GRAIN_MARGIN", 0),
    "dropping fringes": (plain, "without_fringes", lambda energy, *_: energy),
    "holding in range": (plain, "hold_in_range", lambda image, pixels: image),
}


@pytest.mark.parametrize("step", SWITCHED_OFF)
def test_a_floor_gives_way_without(step, monkeypatch):
    monkeypatch.setattr(*SWITCHED_OFF[step])
    assert not all(holds(name, plain.fuse) for name in NAMES)
