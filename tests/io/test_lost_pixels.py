"""Pixels that are gone or have changed are never read as blank, and sparse stores still open."""

import shutil

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from PIL import Image
from scipy import ndimage

import napari_multifocus as mf
from microscope_files import czi, deltavision, nd2
from napari_multifocus._io import open_result, open_stack
from napari_multifocus._io.opening import read_record

KINDS = {
    "v2": {"zarr_format": 2, "chunks": (1, 16, 16)},
    "v3": {"zarr_format": 3, "chunks": (1, 16, 16)},
    "sharded": {"zarr_format": 3, "chunks": (1, 8, 8), "shards": (1, 16, 16)},
}


@pytest.fixture(params=KINDS)
def store(request, tmp_path):
    """Writes a bare array, or an image with a smaller copy. Gives its path and its chunks'."""

    def write(data, pyramid=False):
        path, options = tmp_path / "a.zarr", dict(KINDS[request.param])
        if pyramid:
            levels = {"axes": list("zyx"), "datasets": [{"path": "0"}, {"path": "1"}]}
            root = zarr.create_group(path, zarr_format=options.pop("zarr_format"))
            root.attrs["multiscales"] = [levels]
            smeared = ndimage.maximum_filter(data, (1, 5, 5))
            root.create_array("1", data=smeared[:, ::2, ::2], **options)
            array = root.create_array("0", data=data, **options)
        else:
            array = zarr.create_array(path, data=data, **options)
        return path, lambda *at: path / array.path / array.metadata.encode_chunk_key(at)

    return write


@pytest.mark.parametrize("pyramid", [False, True])
@pytest.mark.parametrize("blank", [np.s_[:2], np.s_[3:], np.s_[:, 16:32, 16:32], np.s_[1:, :32]])
def test_a_sparse_store_opens(store, stack, blank, pyramid):
    stack[blank] = 0
    path, chunk = store(stack, pyramid)
    assert not all(chunk(z, 1, 1).exists() for z in range(5))
    assert_array_equal(open_stack(path).data, stack)


def test_spots_with_blank_planes_between_them_are_sparse(store, stack):
    spots = stack * (stack > 3000) * np.array([0, 1, 0, 1, 0], "u2")[:, None, None]
    assert_array_equal(open_stack(store(spots)[0]).data, spots)


def test_a_black_frame_that_the_smaller_copy_has_too_is_not_damage(store, stack):
    stack[2] = 0
    assert_array_equal(open_stack(store(stack, pyramid=True)[0]).data, stack)


@pytest.mark.parametrize("blank", [0, 4])
def test_a_chunk_that_the_smaller_copy_shows_is_lost(store, stack, blank):
    stack[:blank] = 0  # so many blank chunks that the lost one is found only on reading
    path, chunk = store(stack, pyramid=True)
    chunk(4, 2, 3).unlink()
    with pytest.raises(mf.FusionError, match=r"a\.zarr.*chunk .*4.2.3, where its smaller"):
        open_stack(path).data.compute(scheduler="sync")


@pytest.mark.parametrize(("planes", "said"), [([1, 2], "between full"), (range(5), "every other")])
def test_lost_planes(store, stack, planes, said):
    path, chunk = store(stack)
    for z in planes:
        for at in np.ndindex(3, 4):
            chunk(z, *at).unlink()
    with pytest.raises(mf.FusionError, match=rf"a\.zarr.*{said}"):
        open_stack(path)


def test_a_vast_store_without_chunks_is_refused_on_reading(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(9, 4000, 4000), chunks=(1, 64, 64), dtype="u1")
    with pytest.raises(mf.FusionError, match="every other"):
        open_stack(tmp_path / "a.zarr").data[0, :8, :8].compute(scheduler="sync")


def test_a_hole_that_may_be_either_is_told(store, stack):
    path, chunk = store(stack)
    chunk(2, 1, 1).unlink()
    with pytest.warns(mf.FusionWarning, match="lacks chunks between full ones"):
        open_stack(path)


def test_a_time_point_without_chunks_is_told(tmp_path, stack):
    data, names = np.stack([stack, 0 * stack]), list("tzyx")
    zarr.create_array(tmp_path / "a.zarr", data=data, chunks=(1, 5, 48, 64), dimension_names=names)
    with pytest.warns(mf.FusionWarning, match="time point 2"):
        open_stack(tmp_path / "a.zarr")


@pytest.mark.parametrize("change", ["gone", "emptied", "replaced", "added"])
def test_a_chunk_that_changes_after_opening(store, stack, change):
    stack[0] = 0
    path, chunk = store(stack)
    opened = open_stack(path)
    if change == "gone":
        chunk(4, 0, 0).unlink()
    elif change == "emptied":
        chunk(4, 0, 0).write_bytes(b"")
        with pytest.raises(mf.FusionError, match="is empty"):
            open_stack(path)
    else:
        zarr.open_array(path)[int(change == "replaced")] = 7
    with pytest.raises(mf.FusionError, match=r"a\.zarr"):
        opened.data.compute(scheduler="sync")


def test_an_array_that_vanishes_after_opening(tmp_path, stack):
    opened = open_stack(mf.save(mf.Stack(stack, "ZYX"), tmp_path / "a.ome.zarr"))
    shutil.rmtree(tmp_path / "a.ome.zarr/0")
    with pytest.raises(mf.FusionError, match=r"a\.ome\.zarr"):
        opened.data.compute(scheduler="sync")


@pytest.mark.parametrize("chunk", ["0/0/0/0", "maps/decision/0/0/0/0"])
def test_any_chunk_that_a_result_lacks_is_damage(tmp_path, stack, chunk):
    result = mf.fuse(mf.Stack(np.stack([0 * stack, stack]), "TZYX"), "max")
    path = mf.save(result, tmp_path / "a.ome.zarr")
    assert_array_equal(open_result(path).image, result.image)
    (path / chunk).unlink()
    for opener in (open_result, read_record) if chunk[0] == "0" else (open_result,):
        with pytest.raises(mf.FusionError, match="every chunk was written"):
            opener(path)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".bmp"])
def test_a_picture_that_changes_after_opening(tmp_path, stack, suffix):
    Image.fromarray(stack[0].astype("u1")).save(path := tmp_path / f"a{suffix}")
    opened = open_stack(path)
    Image.fromarray(stack[0].T.astype("u1")).convert("RGB").save(path)
    with pytest.raises(mf.FusionError, match="has changed"):
        opened.data.compute(scheduler="sync")


def pieces(path, whole):
    """Two time points of two planes. The planes in `whole` have a second, narrower piece."""
    blocks = [
        ({"X": x, "Y": 0, "T": t, "Z": z, "M": x}, np.ones((6, width, 1), "u1"))
        for t, z in np.ndindex(2, 2)
        for x, width in [(0, 8), (8, 5)][: 1 + (2 * t + z in whole)]
    ]
    return czi(path, blocks)


def test_czi_pieces_that_lack_planes(tmp_path):
    with pytest.raises(mf.FusionError, match="4 planes, but only 3"):
        open_stack(pieces(tmp_path / "a.czi", (0, 2, 3)))
    with pytest.warns(mf.FusionWarning, match="point 2 is unfinished"):
        stopped = open_stack(pieces(tmp_path / "b.czi", (0, 1, 2)))
    assert_array_equal(stopped.data, np.ones((2, 6, 13)))


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({'SizeX="64"': 'SizeX="2000000000"'}, "1,000,000 along"),
        ({'SizeX="64"': 'SizeX="999999"', 'SizeY="48"': 'SizeY="99999"'}, "limit is 2,000,000"),
        ({"</Pixels>": '<Modulo><ModuloAlongZ Start="0" End="1e10"/></Modulo></Pixels>'}, "limit"),
    ],
)
def test_absurd_ome_xml_is_refused_before_tifffile_sees_it(
    tiff, stack, monkeypatch, changes, limit
):
    path = tiff("a.ome.tif", stack, metadata={"axes": "ZYX"})
    for old, new in changes.items():
        tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace(old, new))
    monkeypatch.setattr(tifffile.TiffFile, "series", None)
    with pytest.raises(mf.FusionError, match=limit):
        open_stack(path)


def test_absurd_counts_in_vendors_files(tmp_path):
    plane = np.ones((6, 8, 1), "u1")
    loops = [(1, {"uiCount": 900_000, "dStart": 0.0, "dPeriod": 1.0, "dDuration": 0.0})]
    loops.append((4, {"uiCount": 9000, "dZStep": 2.0}))
    blocks = [({"X": 0, "Y": 0, "Z": z}, plane) for z in (0, 2 * 10**9)]
    dv = deltavision(tmp_path / "a.dv", np.ones((3 * 10**6, 0, 8)), [], 1, 1, 0)
    for path in (nd2(tmp_path / "a.nd2", plane[None], loops), czi(tmp_path / "a.czi", blocks), dv):
        with pytest.raises(mf.FusionError, match="limit is 2,000,000"):
            open_stack(path)
