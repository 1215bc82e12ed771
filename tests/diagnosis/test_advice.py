import numpy as np
import pytest
from scipy import ndimage

import napari_multifocus as mf
import small_scenes
from support import DATA, Watched, needs_data, texture

SHEET, TRUTH, _ = small_scenes.scene("bright")


def lit(gains):
    return (SHEET * np.reshape(gains, (-1, 1, 1))).astype(np.uint16)


def flat(focus, planes):
    picture = ndimage.gaussian_filter(texture((128, 128)), 1)
    return small_scenes.exposed(
        np.array([ndimage.gaussian_filter(picture, abs(z - focus)) for z in range(planes)])
    )


NEEDY = {
    "layers": lambda: small_scenes.two_sheets()[0],
    "clear-cells": small_scenes.clear_cells,
    "drift": lambda: np.array([plane[:86, z : z + 110] for z, plane in enumerate(SHEET)]),
    "flicker": lambda: lit([1, 1.08, 0.93, 1.05, 0.95, 1.07, 0.9, 1, 1.1, 1]),
    "odd-frame": lambda: lit([1, 1, 1, 1.6, 1, 1, 1, 1, 1, 1]),
    "stops-short": lambda: flat(8, 8),
    "spare-planes": lambda: flat(4, 30),
    "unrelated": lambda: np.array(
        [ndimage.gaussian_filter(texture((128, 128), seed), 3) for seed in range(5)]
    ),
}


@pytest.mark.parametrize("kind", NEEDY)
def test_each_need_is_named_with_settings_that_fuse_takes(kind):
    stack = NEEDY[kind]()
    advice, *others = mf.advise(stack)
    assert advice.kind == kind
    assert {other.kind for other in others} <= {"spare-planes"}
    assert bool(advice.settings) == (kind not in ("stops-short", "unrelated"))
    if advice.settings:
        assert mf.fuse(stack, **advice.settings).image.shape == stack.shape[1:]


@pytest.mark.parametrize("name", ["bright", "dim", "very-dim", "step", "beads"])
def test_a_good_stack_gets_no_advice(name):
    assert mf.advise(small_scenes.scene(name)[0]) == []


def test_a_bounded_part_of_a_large_stack_is_read():
    def pixels_read(side):
        watched = Watched(np.broadcast_to(np.uint16(7), (6, side, side)))
        mf.advise(watched.as_dask((1, 512, 512)))
        return sum(watched.array[index].size for index in watched.reads)

    assert 0 < pixels_read(16384) <= pixels_read(8192) * 1.5 < 6 * 8192**2


@needs_data
@pytest.mark.parametrize(
    ("name", "method", "drifts"),
    [
        ("wing-disc.tif", "surface", False),
        ("hela-brightfield.tif", "unstained", False),
        ("nucleus.tif", None, False),
        ("neuron.tif", None, False),
        ("pcb", None, True),
    ],
)
def test_real_stacks(name, method, drifts):
    settings = {}
    for advice in mf.advise(mf.open_stack(DATA / "stacks" / name)):
        settings |= advice.settings
    assert (settings.get("method"), "align" in settings) == (method, drifts)


def test_layers_are_seen_in_all_of_the_colours():
    planes = NEEDY["layers"]()
    green = np.stack([0 * planes, planes, 0 * planes], -1)
    assert "layers" in [advice.kind for advice in mf.advise(green)]


def test_advice_keeps_the_plane_in_which_a_near_bar_is_sharp():
    def blur(picture, planes):
        return ndimage.gaussian_filter(picture, 1.5 * abs(planes))

    ground, near = 1000 + 0.5 * texture((128, 160), 3), 1000 + 0.2 * texture((128, 160), 4)
    bar = (abs(np.arange(160) - 80) < 8) * np.ones((128, 1))
    stack = [
        blur(near * bar, z - 1) + (1 - blur(bar, z - 1)) * blur(ground, z - 9) for z in range(11)
    ]
    stack = (stack + np.random.default_rng(0).normal(0, 5, (11, 128, 160))).astype("u2")
    advised = {key: value for advice in mf.advise(stack) for key, value in advice.settings.items()}
    assert np.mean(mf.fuse(stack, prefer="first", **advised).decision[:, 75:86] <= 2) > 0.9
