"""Which files a lazy array reads, so that a slice of it still protects them."""

import weakref
from pathlib import Path

import dask.array as da

_sources: dict[int, tuple[Path, ...]] = {}
"""By the identity of a graph's layer, which every array that is derived from it shares."""


def note_sources(array: da.Array, sources: tuple[Path, ...]) -> None:
    layer = array.dask.layers[array.name]
    if id(layer) not in _sources:
        _sources[id(layer)] = sources
        weakref.finalize(layer, _sources.pop, id(layer), None)


def sources_of(array: da.Array) -> tuple[Path, ...]:
    found = (_sources.get(id(layer), ()) for layer in array.dask.layers.values())
    return tuple(dict.fromkeys(path for paths in found for path in paths))
