"""A batch fuses the next stack while it writes this one, and nothing else shows it."""

import threading

import pytest
from numpy.testing import assert_array_equal

from napari_multifocus import FusionError
from napari_multifocus._batch import one
from napari_multifocus._batch.outputs import plan
from napari_multifocus._batch.run import run_batch
from napari_multifocus._engine.tiles import TileFuser
from napari_multifocus._io import open_result
from napari_multifocus._model.errors import warn

MAX = {"method": "max"}


@pytest.fixture
def night(tiff, stack, tmp_path):
    """Three stacks, each one count brighter than the one before."""
    for more, name in enumerate("abc"):
        tiff(f"night/{name}.tif", stack // 2 + more)
    return lambda output="out", **how: plan([tmp_path / "night"], tmp_path / output, **how)


@pytest.fixture
def tiles(monkeypatch):
    """Is released once for each tile that is fused."""
    fused, fuse_tile = threading.Semaphore(0), TileFuser.__call__
    monkeypatch.setattr(TileFuser, "__call__", lambda *a: (fused.release(), fuse_tile(*a))[1])
    return fused


def count(semaphore):
    return sum(iter(lambda: semaphore.acquire(blocking=False), False))


def test_the_next_stack_is_fused_before_this_one_is_saved(night, tiles, stack, monkeypatch):
    save, in_time = one.save_noting, []

    def saving(result, *arguments):
        needed = {"a": 2, "b": 1, "c": 0}[result.sources[0].stem]
        in_time.extend(tiles.acquire(timeout=20) for _ in range(needed))
        return save(result, *arguments)

    monkeypatch.setattr(one, "save_noting", saving)
    outcomes = list(run_batch(night(), MAX))
    assert in_time == [True] * 3
    assert count(tiles) == 0
    for more, outcome in enumerate(outcomes):
        assert_array_equal(open_result(outcome.job.output).image, stack.max(0) // 2 + more)
    assert {outcome.status for outcome in run_batch(night(), MAX)} == {"skipped"}
    assert count(tiles) == 0


@pytest.mark.parametrize(("most", "format"), [(100, "ome-tiff"), (2**30, "ome-zarr")])
def test_a_large_stack_or_an_ome_zarr_goes_from_file_to_file(night, most, format, monkeypatch):
    save, lazy = one.save_noting, []
    monkeypatch.setattr(one, "MOST_BYTES_AHEAD", most)
    monkeypatch.setattr(one, "save_noting", lambda *a: (lazy.append(a[0].image), save(*a))[1])
    list(run_batch(night(format=format), MAX))
    assert [hasattr(image, "dask") for image in lazy] == [True] * 3


def test_warnings_and_failures_come_in_their_own_turn(night, monkeypatch):
    fuse = one.fuse

    def fusing(stack, **settings):
        warn(name := stack.sources[0].stem)
        if name == "b":
            raise FusionError("No.")
        return fuse(stack, **settings)

    monkeypatch.setattr(one, "fuse", fusing)
    assert [(each.status, each.message, each.notes) for each in run_batch(night(), MAX)] == [
        ("fused", "", ("a",)),
        ("failed", "No.", ("b",)),
        ("fused", "", ("c",)),
    ]


def test_nothing_is_fused_for_a_folder_that_cannot_be_made(night, tiles, tmp_path):
    jobs = night("later/out")
    (tmp_path / "later").write_text("")
    assert {outcome.status for outcome in run_batch(jobs, MAX)} == {"failed"}
    assert count(tiles) == 0


def test_stopping_ends_the_work_ahead_and_leaves_nothing_of_it(night, tmp_path, monkeypatch):
    compute, ends = one.Fusion.compute, []

    def computing(result, progress):
        try:
            for _ in range(2000 * (result.sources[0].stem == "b")):
                threading.Event().wait(0.01)
                progress(1, 2)
        except Exception:
            ends.append("cancelled")
            raise
        return compute(result, progress)

    def progress(job, done, total):
        if job.stem == "b" and done:
            raise InterruptedError

    monkeypatch.setattr(one.Fusion, "compute", computing)
    with pytest.raises(InterruptedError):
        list(run_batch(night(), MAX, progress=progress))
    assert ends == ["cancelled"]
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a_fused.ome.tif"]
