"""Working memory is used again, but never while an array still refers to it."""

import os
import platform
import subprocess
import sys
import time

import numpy as np
import pytest

import napari_multifocus as mf
from napari_multifocus._jit import buffers
from support import two_halves

LARGE = (1024, 1024)


@pytest.fixture(autouse=True)
def spare(monkeypatch):
    monkeypatch.setattr(buffers, "_spare", {})
    return buffers._spare


@pytest.mark.parametrize("shape", [(3, 5), LARGE])
def test_the_arrays_of_a_block_are_apart_and_aligned(shape):
    one, other = buffers.allocate(shape, (7,), dtype=np.uint16)
    assert (one.shape, other.shape, one.dtype) == (shape, (7,), np.uint16)
    assert not np.shares_memory(one, other)
    assert one.ctypes.data % 64 == other.ctypes.data % 64 == 0


def test_a_block_comes_back_only_after_its_last_view():
    (array,) = buffers.allocate(LARGE)
    address, view = array.ctypes.data, array[5:][:, 2].T
    del array
    (meanwhile,) = buffers.allocate(LARGE)
    assert not np.shares_memory(meanwhile, view)
    del view
    assert buffers.allocate(LARGE)[0].ctypes.data == address


def test_a_smaller_array_takes_a_spare_block_but_a_far_smaller_one_does_not():
    address = buffers.allocate((20, *LARGE))[0].ctypes.data
    assert buffers.allocate((11, *LARGE))[0].ctypes.data == address
    assert buffers.allocate((8, *LARGE))[0].ctypes.data != address


def test_a_result_takes_the_room_of_a_dropped_one_but_no_larger_block():
    def address(planes, **how):
        return buffers.allocate((planes, *LARGE), **how)[0].ctypes.data

    larger, own = address(12), address(11, lasting=True)
    assert own != larger
    assert address(11, lasting=True) == own


def test_a_result_that_is_kept_is_never_written_over():
    stack = two_halves((1500, 1500))
    corner = mf.fuse(stack, "adaptive").height[:, :700]
    expected = corner.copy()
    mf.fuse(stack[::-1], "adaptive")
    np.testing.assert_array_equal(corner, expected)


def test_blocks_of_other_sizes_make_room_for_new_ones(monkeypatch, spare):
    monkeypatch.setattr(buffers, "_USUAL_BYTES", 0)
    held = [buffers.allocate(LARGE) for _ in range(6)]
    held.clear()
    most = sum(map(len, spare.values()))
    buffers.allocate((4, *LARGE))
    assert len(spare) > 1
    assert sum(map(len, spare.values())) <= most


def number_from(code):
    """In a process of its own that is tuned as the command's is."""
    start = """if True:
        import resource, psutil, numpy as np
        from napari_multifocus._cli import _tune_process
        from napari_multifocus._jit import buffers
        _tune_process()"""
    own = {k: v for k, v in os.environ.items() if "MALLOC" not in k}  # a local cluster sets one
    return int(subprocess.check_output([sys.executable, "-c", start + code], env=own))


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="others give freed memory back")
def test_what_was_freed_elsewhere_makes_room_too():
    code = """
        buffers._USUAL_BYTES = 0
        arrays = [np.ones(100_000, np.uint8) for _ in range(1000)]
        arrays = arrays[49::50]  # between which the rest leave holes
        before = psutil.Process().memory_info().rss
        buffers.allocate((1024, 1024))
        print(before - psutil.Process().memory_info().rss)
    """
    assert number_from(code) > 50e6


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="others have other rules")
def test_small_arrays_are_not_cleared_anew_for_each_tile():
    code = """
        for _ in range(3):
            before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
            [np.ones(2**19, np.uint8) for _ in range(24)]
        print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
    """
    assert number_from(code) < 100


@pytest.mark.parametrize(
    "shape", [(3, 64, 16), (2, 3, 64, 16), (2, 1, 64, 16), (1, 4, 5), (3, 7, 5)]
)
def test_spread_planes_lie_an_odd_number_of_rows_apart(shape):
    planes = buffers.spread_planes(shape)
    planes[...] = np.arange(planes.size).reshape(shape)
    whole = buffers.with_spare_rows(planes)
    assert planes.strides[-3] // planes.strides[-2] % 2
    assert whole.flags.c_contiguous
    assert np.shares_memory(whole, planes)
    np.testing.assert_array_equal(whole[..., : shape[-2], :], planes)


def test_too_much_is_a_memory_error():
    with pytest.raises(MemoryError):
        buffers.allocate((2**25, 2**25))


@pytest.mark.parametrize("method", ["adaptive", "sharpest-plane"])
def test_what_a_block_held_before_does_not_show(method, spare):
    stack = two_halves((1001, 1103))
    first = mf.fuse(stack, method)
    kept = [first.image.copy(), first.height.copy(), first.confidence.copy()]
    assert spare
    for memory in spare.values():
        memory[:] = 255  # NaN, as floats
    for result in (mf.fuse(stack, method), first):
        np.testing.assert_array_equal([result.image, result.height, result.confidence], kept)


def test_all_is_given_back_when_idle_even_what_was_still_in_use(spare):
    held = buffers.allocate(LARGE)
    buffers.allocate(LARGE)
    assert spare
    deadline = time.monotonic() + 30
    while spare and time.monotonic() < deadline:
        time.sleep(0.1)
    del held
    assert not spare
