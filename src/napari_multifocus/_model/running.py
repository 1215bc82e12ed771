"""Computing dask arrays in one pass, with progress and cancelling, here or on a cluster."""

import sys
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeAlias
from uuid import uuid4

import dask
import dask.array as da
import dask.threaded
import numpy as np
from dask.array.core import slices_from_chunks
from dask.core import flatten
from dask.optimization import cull
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef

from .._jit.buffers import allocate
from .errors import warn_of_all

Progress: TypeAlias = Callable[[int, int], object]
"""Called with (steps done, steps in all) on the calling thread. If it raises, the run stops."""
FOR_WARNINGS = "warning"
"""The label of tasks that only prepare warnings, and cost next to nothing."""
IN_TURN = "fuse"
"""The label of tasks that, if they can, run in the order in which they were added."""
_LARGE_RESULT = 2**23  # bytes
_alone = ContextVar("alone", default=False)
"""Set in a task of a cluster, which has one thread to itself and hands no work on."""


def thread_count() -> int:
    """All cores, unless dask's ``num_workers`` or ``scheduler`` setting says otherwise."""
    single = ("sync", "synchronous", "single-threaded")
    if _alone.get() or dask.config.get("scheduler", None) in single:
        return 1
    return dask.config.get("num_workers", None) or CPU_COUNT


def run(
    keep: Sequence[da.Array] = (),
    write: Sequence[tuple[da.Array, Any]] = (),
    progress: Progress | None = None,
    *,
    local: bool = False,
) -> list[np.ndarray]:
    """Compute arrays together, so that the work they share is done once.

    Those to `keep` are returned as numpy arrays. For those to `write`, each chunk is written as
    ``target[region] = chunk`` by whichever thread or worker made it, with no lock, and then
    forgotten. A `local` run uses this machine's threads even if a dask.distributed client is
    active, and when it stops early, no task of it is still running.
    """
    graph: dict[Any, Any] = {}
    for array in [*keep, *(array for array, _ in write)]:
        graph.update(array.__dask_graph__())
    results = [_out_for(array) for array in keep]
    pairs = list(zip(keep, results, strict=True))
    client = None if local else active_client()
    writes = _add_writes(graph, write)
    if client is None:
        writes += _add_writes(graph, pairs)
        outs = {out_key(array.name): result for array, result in pairs}
        graph |= {key: DataNode(key, out) for key, out in outs.items() if key in graph}
    needed = cull(graph, writes + [key for array in keep for key, _ in _chunks(array)])[0]
    asked = [key for key, task in graph.items() if getattr(task, "func", None) is warn_of_all]
    extras = {key: found for key in asked if (found := _if_free(key, graph, needed)) is not None}
    asked, graph = list(extras), needed | {k: graph[k] for found in extras.values() for k in found}
    graph |= {key: Task(key, list, *graph[key].args) for key in asked}
    if client is None:
        found = _run_on_threads(graph, writes, asked, progress)
    else:
        found = _run_on_cluster(client, graph, writes, asked, pairs, progress)
    warn_of_all(list(dict.fromkeys(message for messages in found for message in messages)))
    return results


def out_key(name: str) -> tuple[str, int]:
    """A graph may hold None under this key. `run` puts the result there, if it keeps that array.

    Tasks can then make their chunks in place, which saves copying them.
    """
    return f"out-{name}", 0


def _out_for(array: da.Array) -> np.ndarray:
    """An empty array like this one. A large one takes the memory of one that was just let go."""
    if array.nbytes < _LARGE_RESULT:
        return np.empty(array.shape, array.dtype)
    return allocate(array.shape, dtype=array.dtype, lasting=True)[0]


def _is_labelled(key: Any, label: str) -> bool:
    return isinstance(key, tuple) and str(key[0]).startswith(f"{label}-")


def _if_free(key: Any, graph: dict[Any, Any], needed: dict[Any, Any]) -> list[Any] | None:
    """The tasks that a key needs besides, or None if any of them is real work."""
    keys = [key] * (key not in needed)
    for each in keys:
        if not _is_labelled(each, FOR_WARNINGS):
            return None
        keys += [other for other in graph[each].dependencies if other not in needed]
    return keys


def _chunks(array: da.Array) -> list[tuple[Any, tuple[slice, ...]]]:
    keys = flatten(array.__dask_keys__())
    return list(zip(keys, slices_from_chunks(array.chunks), strict=True))


class _Writer:
    """Hides a target from dask, which would otherwise hash all of it."""

    def __init__(self, target: Any) -> None:
        self.target = target

    def __call__(self, region: tuple[slice, ...], chunk: np.ndarray) -> None:
        if not (isinstance(self.target, np.ndarray) and np.may_share_memory(chunk, self.target)):
            self.target[region] = chunk  # it was not made in place


def _add_writes(graph: dict[Any, Any], pairs: Sequence[tuple[da.Array, Any]]) -> list[Any]:
    keys = []
    for array, target in pairs:
        writer, name = _Writer(target), f"write-{uuid4().hex}"
        for number, (chunk, region) in enumerate(_chunks(array)):
            graph[name, number] = Task((name, number), writer, region, TaskRef(chunk))
            keys.append((name, number))
    return keys


def _run_on_threads(
    graph: dict[Any, Any], writes: list[Any], asked: list[Any], progress: Progress | None
) -> Any:
    """Gives the values of the keys that are `asked` for."""

    def report(key: Any, _result: Any, _graph: Any, state: dict[str, Any], _worker: Any) -> None:
        _put_in_turn(state["ready"], len(state["dependents"][key]))
        done = len(state["finished"])
        left = len(state["ready"]) + len(state["running"]) + len(state["waiting"])
        if progress is not None:
            progress(done, done + left)

    # A callback given to this one call, unlike `with Callback()`, leaves napari's own reads alone.
    callbacks = [(None, None, None, report, None)]
    with ThreadPoolExecutor(thread_count(), "multifocus") as pool:
        keys: Any = [writes, asked]
        return dask.threaded.get(graph, keys, pool=pool, callbacks=callbacks)[1]


def _put_in_turn(ready: list[Any], newest: int) -> None:
    """Sort the tiles among the tasks that have just become ready. dask takes the last one first.

    Its own order is all over the picture. Then no spilled chunk can go before the end, and a stack
    that is larger than memory comes back from the disk many times over.
    """
    new = range(max(len(ready) - newest, 0), len(ready))
    places = [at for at in new if _is_labelled(ready[at], IN_TURN)]
    for at, key in zip(places, sorted((ready[at] for at in places), reverse=True), strict=True):
        ready[at] = key


def active_client() -> Any:
    if "distributed" not in sys.modules or _alone.get():
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def map_on_cluster(calls: Sequence[Callable[[], Any]]) -> Generator[Any, None, None]:
    """A future for each call, which one worker runs whole. Closing this cancels the rest."""
    client = active_client()
    futures = [client.submit(_run_alone, call, key=f"field-{uuid4().hex}") for call in calls]
    try:
        yield from futures
    finally:
        client.cancel(futures)


def _run_alone(call: Callable[[], Any]) -> Any:
    token = _alone.set(True)
    try:
        return call()
    finally:
        _alone.reset(token)


def _run_on_cluster(
    client: Any,
    graph: dict[Any, Any],
    writes: list[Any],
    asked: list[Any],
    keep: Sequence[tuple[da.Array, np.ndarray]],
    progress: Progress | None,
) -> Any:
    from distributed import as_completed

    places: dict[Any, list[Any]] = {key: [] for key in writes + asked}  # in the results
    for array, result in keep:
        for key, region in _chunks(array):
            places.setdefault(key, []).append((result, region))
    futures = client.get(graph, list(places), sync=False)
    try:
        for done, future in enumerate(as_completed(futures), 1):
            chunk = future.result()
            for result, region in places[future.key]:
                result[region] = chunk
            if progress is not None:
                progress(done, len(futures))
        return client.gather(futures[len(writes) : len(writes) + len(asked)])
    finally:
        client.cancel(futures)
