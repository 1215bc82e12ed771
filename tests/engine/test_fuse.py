"""What `fuse` accepts, what it gives back, and what it refuses."""

import json
import pickle
import threading
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

import napari_multifocus as mf
from napari_multifocus._engine import source
from napari_multifocus._engine.fuse import fuse_lazily
from napari_multifocus._engine.settings import Settings
from napari_multifocus._engine.tiles import TileFuser
from napari_multifocus._jit import buffers
from napari_multifocus.methods._tile import Tile
from support import Watched, two_halves

S = two_halves()
OTHER = two_halves(sharp=(4, 0), seed=1)
TWO_CHANNELS = np.stack([S, OTHER], axis=1)


def picked(stack, decision):
    return np.take_along_axis(stack, decision[None], axis=0)[0]


def test_the_result_describes_itself():
    stack = mf.Stack(S, "zyx", scale=(-0.5, 0.1, 0.2), units=("µm",) * 3)
    result = mf.fuse(stack)
    assert (result.axes, result.scale, result.units) == ("YX", (0.1, 0.2), ("µm", "µm"))
    assert (result.z_step, result.z_unit, result.plane_count) == (-0.5, "µm", 5)
    found = {name: array.dtype.name for name, array in result.arrays().items()}
    assert found == {
        "image": "uint16",
        "decision": "uint16",
        "height": "float32",
        "confidence": "float32",
    }
    assert mf.fuse(stack, "max").height is None


def test_the_settings_are_plain_values_that_repeat_the_run():
    method = mf.methods.Adaptive(levels=5)
    first = mf.fuse(TWO_CHANNELS, method, axes="ZCYX", reference_channel=1, planes=slice(1, None))
    settings = json.loads(json.dumps(first.settings))
    assert settings["levels"] == 5
    np.testing.assert_array_equal(mf.fuse(TWO_CHANNELS, **settings).image, first.image)


@pytest.mark.parametrize(
    ("wrap", "lazy"),
    [
        (list, False),
        (lambda s: xr.DataArray(s.transpose(1, 2, 0), dims=("y", "x", "z")), False),
        (lambda s: xr.DataArray(s, dims=("z", "y", "x")).chunk(), True),
        (lambda s: zarr.array(s, chunks=(2, 16, 16)), True),
        (lambda s: [da.from_array(plane) for plane in s], True),
    ],
)
def test_every_kind_of_array_gives_the_same(wrap, lazy):
    result = mf.fuse(wrap(S))
    assert isinstance(result.image, da.Array if lazy else np.ndarray)
    np.testing.assert_array_equal(result.compute().image, mf.fuse(S).image)


def test_an_xarray_brings_its_calibration():
    z = xr.Variable("z", np.arange(5) * 0.4, {"units": "µm"})
    result = mf.fuse(xr.DataArray(S, dims=("z", "y", "x"), coords={"z": z}))
    assert (result.z_step, result.z_unit) == (0.4, "µm")


def test_time_points_and_channels_are_fused_each_by_itself():
    result = mf.fuse(np.stack([TWO_CHANNELS, TWO_CHANNELS[::-1]]), axes="TZCYX")
    assert result.decision.shape == (2, 2, 48, 64)
    np.testing.assert_array_equal(result.image[0, 1], mf.fuse(OTHER).image)
    np.testing.assert_array_equal(result.decision[1, 0], mf.fuse(S[::-1]).decision)


@pytest.mark.parametrize("channel", [1, -1, "actin"])
@pytest.mark.filterwarnings("ignore:The bright structures")
def test_all_channels_follow_the_reference(channel):
    stack = mf.Stack(TWO_CHANNELS, "ZCYX", channel_names=["dna", "actin"])
    result = mf.fuse(stack, "sharpest-plane", reference_channel=channel)
    np.testing.assert_array_equal(result.decision, mf.fuse(OTHER, "sharpest-plane").decision)
    np.testing.assert_array_equal(result.image[0], picked(S, result.decision))


def test_grey_as_rgb_stays_grey():
    image = mf.fuse(np.repeat(S[..., None], 3, axis=-1)).image
    assert not np.ptp(image, axis=-1).any()


@pytest.mark.parametrize("planes", [slice(1, 4), slice(1, None, 2), slice(3, 0, -2), "1:4"])
def test_maps_keep_the_whole_stack_s_numbering(planes):
    result = mf.fuse(S, "sharpest-plane", planes=planes)
    assert (result.decision[:, :24] == 1).all()
    assert np.abs(result.height[:, 40:] - 3).max() < 0.5
    np.testing.assert_array_equal(result.image, picked(S, result.decision))


@pytest.mark.parametrize("align", [None, "similarity"])
@pytest.mark.parametrize("spilled", [False, True])
def test_each_chunk_is_read_once_and_only_when_asked(spilled, align, monkeypatch, tmp_path):
    if spilled:
        monkeypatch.setattr(source, "MOST_BYTES_HELD", 0)
        monkeypatch.setattr(source, "_SLAB_BYTES", 2 * 48 * 64 * 4)
    stack = Watched(S.astype(np.float32))  # floats need a pass for their range too
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        lazy = mf.fuse(stack.as_dask((1, 48, 64)), "sharpest-plane", tile=16, align=align)
    assert not stack.reads
    on_disk = []
    result = lazy.compute(lambda *_: on_disk.append(len(list(tmp_path.glob("*/*")))))
    assert len(stack.reads) == 5
    assert max(on_disk) == (3 if spilled else 0)
    np.testing.assert_array_equal(result.image, picked(S, result.decision))
    for thread in threading.enumerate():
        if thread.name == "multifocus-scratch":
            thread.join()
    assert not list(tmp_path.glob("*/*"))


def test_tiles_are_fused_row_by_row(monkeypatch):
    corners, fuse_tile = [], TileFuser.__call__

    def noting(fuser, reader, core, *rest):
        corners.append((core[0].start, core[1].start))
        return fuse_tile(fuser, reader, core, *rest)

    monkeypatch.setattr(TileFuser, "__call__", noting)
    with dask.config.set(num_workers=1):
        mf.fuse(da.from_array(np.tile(S, (1, 2, 2)), (1, 96, 128)), tile=16).compute()
    assert len(corners) == 48
    assert corners == sorted(corners)


@pytest.mark.parametrize(
    ("side", "threads", "lazy", "planes", "count"),
    [
        (2048, 2, False, 9, 2),
        (2048, 4, False, 9, 4),
        (2048, 2, True, 9, 4),
        (2048, 2, False, 60, 4),
        (3000, 2, False, 9, 9),
        (3238, 2, True, 400, 100),
    ],
)
def test_tiles_are_as_large_as_memory_and_the_cores_allow(side, threads, lazy, planes, count):
    shape = planes, side, side
    pixels = da.zeros(shape, dtype="u2") if lazy else np.broadcast_to(np.uint16(0), shape)
    with dask.config.set(num_workers=threads):
        result = fuse_lazily(pixels, Settings())
    assert result.image.npartitions == count


@pytest.mark.parametrize(
    ("edge", "dtype", "count"), [(64, "u2", 1), (336, "u2", 1), (192, "u1", 3)]
)
def test_a_deep_tile_needs_the_memory_that_is_planned_for_it(edge, dtype, count, monkeypatch):
    monkeypatch.setattr(buffers, "_LARGE_PAGE", 2**40)  # so that numpy, which is traced, gives all
    method, guides = mf.methods.Adaptive(), tuple(range(count))
    side, core = edge + 2 * method.halo, (slice(method.halo, method.halo + edge),) * 2
    pixels = np.random.default_rng(0).integers(0, 250, (200, side, side, count), dtype)
    channels = np.moveaxis(pixels, -1, 0)
    method.fuse_tile(Tile(channels[:, :3], guides, core))  # it may compile
    tracemalloc.start()
    method.fuse_tile(Tile(channels, guides, core))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    planned = side**2 * method.working_bytes(count) - (side**2 - edge**2) * method.core_bytes
    assert 0.85 < peak / (200 * planned) < 1.05


def test_tall_tiles_give_the_same_result(monkeypatch):
    monkeypatch.setattr(mf.methods.Adaptive, "tile_edge", 32)
    stack = np.tile(S, (1, 3, 1))[:, :127]
    with dask.config.set(num_workers=2):
        tall = fuse_lazily(stack, Settings())
    assert tall.image.chunks == ((64, 63), (32, 32))
    for name, array in mf.fuse(stack, tile=128).arrays().items():
        np.testing.assert_array_equal(getattr(tall, name), array)


@pytest.mark.parametrize("axes", ["CZYX", "ZCYX", "YCXZ"])
@pytest.mark.parametrize("channels", [1, 2])
def test_slabs_of_uneven_chunks_give_the_same_result(axes, channels, monkeypatch):
    monkeypatch.setattr(source, "MOST_BYTES_HELD", 0)
    monkeypatch.setattr(source, "_SLAB_BYTES", 2 * channels * 2 * 20 * 40 * S.itemsize)
    pixels = np.stack([S, OTHER]).transpose(["CZYX".index(a) for a in axes])
    cuts = {"C": channels, "Z": (1, 2, 2), "Y": 20, "X": 40}
    lazy = da.from_array(pixels, tuple(cuts[a] for a in axes))
    spilled, held = (mf.fuse(each, axes=axes, tile=32).compute() for each in (lazy, pixels))
    np.testing.assert_array_equal(spilled.image, held.image)


def test_a_slice_of_a_lazy_result_reads_only_what_it_needs():
    stack = Watched(np.stack([S, OTHER]))
    mf.fuse(stack.as_dask((1, 5, 48, 64)), "adaptive", axes="TZYX").image[1].compute()
    assert [index[0] for index in stack.reads] == [slice(1, 2)]


def test_the_graph_can_be_pickled():
    lazy = mf.fuse(da.from_array(S, (1, 20, 20)), tile=32)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(lazy.image)).compute(), mf.fuse(S).image
    )


def test_progress_counts_up_to_its_total():
    steps = []
    mf.fuse(da.from_array(S, (1, 48, 64)), tile=16).compute(lambda *step: steps.append(step))
    total = len(steps)
    assert total > 12
    assert steps == [(done, total) for done in range(1, total + 1)]


def test_raising_from_progress_stops_the_work():
    def cancel(done, total):
        raise KeyboardInterrupt

    stack = Watched(np.stack([S] * 40))
    with pytest.raises(KeyboardInterrupt), dask.config.set(num_workers=2):
        mf.fuse(stack.as_dask((1, 5, 48, 64)), axes="TZYX").compute(cancel)
    assert len(stack.reads) < 10
    assert not [t for t in threading.enumerate() if t.name.startswith("multifocus")]


@pytest.mark.parametrize(
    ("stack", "arguments", "message"),
    [
        (S[0], {}, "single 2-D image.*Pass all the planes"),
        (S[0], {"axes": "YX"}, "one picture"),
        (np.zeros((48, 64, 3)), {}, "one RGB picture"),
        ([S[0], S[1, :40]], {}, "differ in size.*plane 1"),
        ([], {}, "no planes"),
        (S[:0], {}, "no planes"),
        (S.astype(complex), {}, "complex.*np.abs"),
        (S.astype(str), {}, "only real numbers"),
        ("stack.tif", {}, "open_stack"),
        (TWO_CHANNELS, {}, "which axis is Z.*axes="),
        (S, {"axes": "TYX"}, "called time.*ZYX.*--axes"),
        (S, {"axes": "ZCYX"}, "4 letters"),
        (S, {"axes": "ZZX"}, "repeat a letter"),
        (TWO_CHANNELS, {"axes": "ZSYX"}, "Name it C"),
        (S, {"method": "best"}, "Choose one of: adaptive"),
        (S, {"radius": 3}, "no option 'radius'.*levels"),
        (S, {"levels": 99}, "levels must be a whole number from"),
        (S, {"smoothing": float("nan")}, "smoothing must be"),
        (S, {"reference_channel": 1}, "have no C"),
        (TWO_CHANNELS, {"axes": "ZCYX", "reference_channel": "x"}, "from 0 to 1"),
        (S, {"planes": slice(7, 9)}, "none of the 5 planes"),
        (S, {"planes": 2}, "range of Z"),
        (S, {"tile": 0}, "number of pixels"),
        (S, {"align": True}, "'translation'"),
        (S, {"match_brightness": "yes"}, "True or False"),
        (da.zeros((20_000, 8, 8)), {}, "limit is 10,000"),
        (da.zeros((9, 10**7, 10**7), chunks=-1), {}, "limits are 16 TB"),
    ],
)
def test_bad_input_is_refused_with_its_cause_and_mend(stack, arguments, message):
    with pytest.raises(mf.FusionError, match=message):
        mf.fuse(stack, **arguments)


@pytest.mark.parametrize(
    ("name", "mend"),
    [("offset", "surface and unstained"), ("reference_chanel", "reference_channel")],
)
def test_an_unknown_option_is_traced_to_what_was_meant(name, mend):
    with pytest.raises(mf.FusionError, match=mend):
        mf.fuse(np.ones((2, 8, 8)), **{name: 1})


def test_a_result_in_large_pages_is_whole_and_can_be_edited():
    lazy = mf.fuse(da.from_array(two_halves((1501, 1503)), -1), axes="ZYX")
    height = lazy.compute().height
    assert height.ctypes.data % 2**21 == 0
    assert height.flags.writeable
    assert height.flags.c_contiguous
    np.testing.assert_array_equal(height, lazy.height.compute())
