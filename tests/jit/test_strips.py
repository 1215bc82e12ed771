"""Kernels that are called by their addresses."""

import numpy as np
import pytest

from napari_multifocus._jit.decorators import strip_kernel
from napari_multifocus._jit.strips import in_strips


@strip_kernel
def fill(start, stop, value, ring):
    for y in range(start, stop):
        ring[y % len(ring)] = value * y


@strip_kernel
def collect(start, stop, ring, out):
    if not len(out):
        raise ValueError("no room")
    for y in range(start, min(stop, len(out))):
        out[y] = ring[y % len(ring)]


def test_steps_take_turns_and_each_type_gets_its_own_code():
    for value, dtype in [(2, np.uint8), (0.5, np.float32), (3, np.float32), (2, np.uint8)]:
        ring, out = np.zeros(4, dtype), np.zeros(10, dtype)
        in_strips([fill(value, ring), collect(ring, out)], len(out), len(ring))
        np.testing.assert_array_equal(out, value * np.arange(10))


@strip_kernel
def gather(start, stop, parts, out):
    (view, shift), flag, factor = parts
    for y in range(start, stop):
        out[y] = (view[y, -1] + shift) * factor if flag else view.size


@pytest.mark.parametrize("flag", [True, False])
def test_arguments_arrive_as_they_were_given(flag):
    view, out = np.arange(96, dtype=np.uint16).reshape(8, 12)[::-2, 1::3], np.zeros(4)
    in_strips([gather(((view, -7), flag, -0.1), out)], 4, 2)
    np.testing.assert_array_equal(out, (view[:, -1] - 7.0) * -0.1 if flag else 16)


def test_a_steps_error_is_raised():
    with pytest.raises(ValueError, match="no room"):
        in_strips([collect(np.zeros(4), np.zeros(0))], 10, 4)
