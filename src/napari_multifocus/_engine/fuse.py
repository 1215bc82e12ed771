"""Checking the arguments of a run, and building the graph that leads from a stack to a result."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from operator import getitem
from typing import Any

import numpy as np
from dask.task_spec import List, Task

from .._model import Fusion
from .._model.arrays import is_masked
from .._model.errors import recorded_notes, warn_of_all
from .._model.fusion import fused_metadata
from .._model.running import FOR_WARNINGS, IN_TURN
from . import survey
from .alignment.plan import AlignmentPlan
from .checked import (
    check_measured,
    check_methods,
    check_reference,
    check_tile_count,
    checked_source,
    select_planes,
)
from .following import add_losses
from .frames.checks import warnings_of
from .frames.padding import RIM, add_padding, only_plane_warnings, unpadded
from .settings import Settings
from .sheets import SheetCache, SheetPlan, VolumeInput, check_fits
from .source import Graph, Readers
from .spill import clear_temporary_folder
from .tiles import TileFuser
from .tiling import Tiling, chunks_of, grown, shared_tiles
from .volumes import Volume, Window, volumes

_clear_once = cache(clear_temporary_folder)


def fuse_lazily(stack: Any, settings: Settings, cache: SheetCache | None = None) -> Fusion:
    """Lazy even for a stack in memory. What `settings` leave open is the usual method, or off.

    A `cache` serves one stack, whose pixels must not have changed since it was filled.
    """
    _clear_once()
    settings = settings.completed()
    channel, methods = settings.reference_channel, list(dict.fromkeys(settings.methods))
    with recorded_notes() as notes:
        whole, reference, used = checked_source(stack, settings.axes, channel, settings.planes)
        check_reference(whole, reference)
        check_methods(whole, settings.methods, reference)
        for method in methods:
            warn_of_all(method.idle_options())
            if method.sheet:
                check_fits(method.sheet, whole, used)
    source = select_planes(whole, used)

    image_axes = source.axes.replace("Z", "")
    map_axes = "".join(a for a in image_axes if a != "S" and (a != "C" or reference is None))
    first = next(volumes(source, reference))
    tilings = shared_tiles(source, first, methods, settings.tile, resampled=settings.corrects)
    volume_count = np.prod([source.sizes[a] for a in map_axes if a not in "YX"], dtype=object)
    check_tile_count(tilings[0].count * volume_count)

    dtype = source.dtype.newbyteorder("=")
    wide = np.result_type(*(method.result_dtype(dtype) for method in methods))
    largest = next(volumes(source, 0)) if settings.corrects else first
    graph = Graph(source, largest, [cut for tiling in tilings for cut in tiling.cuts()])
    alignment = AlignmentPlan(graph, settings, reference, used)
    tiles = []
    for method, tiling in zip(methods, tilings, strict=True):
        fuser = TileFuser(
            method, tiling.halo, used, dtype, wide, image_axes, map_axes, tiling.at_once
        )
        parts = [
            volume
            for volume in volumes(source, reference)
            if len(methods) == 1 or settings.methods[volume.spans["C"].start] == method
        ]
        padding = [_padding(graph, volume, fuser) for volume in parts]
        sources = [
            _source(graph, *pair, alignment, tiling, fuser)
            for pair in zip(parts, padding, strict=True)
        ]
        if method.sheet and len(used) > 1:
            run = reference, used, settings.align, settings.match_brightness
            fitted = SheetPlan(graph, method, method.sheet, tiling, used, cache, run).add(sources)
        else:
            fitted = [_fitted_state(graph, reader, ranges, fuser) for _, reader, ranges in sources]
        for each in zip(sources, fitted, padding, strict=True):
            tiles += _add_tiles(graph, *each, tiling, fuser, bool(settings.match_brightness))

    if dtype.kind == "f" or is_masked(source.data) or source.missing_planes:
        flags = List(*(graph.add(FOR_WARNINGS, getitem, task, "measured") for *_, task in tiles))
        graph.add_warnings(check_measured, flags, tiling.count)

    def output(name: str, axes: str, dtype: Any) -> Any:
        blocks = {v.block_index(index, axes): (getitem, task, name) for v, index, task in tiles}
        return graph.array(name, blocks, chunks_of(source, first, tiling, axes), dtype)

    has_height = all(method.gives_height for method in methods)
    channel = channel if isinstance(channel, str) else reference
    return Fusion(
        image=output("image", image_axes, wide),
        decision=output("decision", map_axes, np.uint16),
        height=output("height", map_axes, np.float32) if has_height else None,
        confidence=output("confidence", map_axes, np.float32) if has_height else None,
        settings=replace(settings, axes=whole.axes, reference_channel=channel).plain(),
        map_axes=map_axes,
        plane_count=whole.sizes["Z"],
        **fused_metadata(whole),
        **alignment.arrays(used, whole.sizes["Z"]),
    ).with_notes(*notes)


def _padding(graph: Graph, volume: Volume, fuser: TileFuser) -> Any:
    """A task that gives the volume's `Padding`, or None if there is no need to look."""
    channels, find_padding = graph.stack.sizes.get("C", 1), fuser.method.checks_frames
    if len(fuser.planes) == 1 or not (find_padding or channels > 1):
        return None
    padding = add_padding(graph, volume, find_padding)
    if channels > 1:
        names = (graph.stack.channel_names or range(channels))[volume.spans["C"]]
        each = [str(name) for name in names for _ in range(volume.size("S"))]
        graph.add_warnings(only_plane_warnings, padding, each, fuser.planes)
    return padding


def _source(
    graph: Graph,
    volume: Volume,
    padding: Any,
    alignment: AlignmentPlan,
    tiling: Tiling,
    fuser: TileFuser,
) -> VolumeInput:
    """A volume, its readers, and its ranges if the method needs them."""

    def reader(window: Window | None) -> Any:
        around = window and grown(window, RIM * (padding is not None), graph.shape)
        plain = graph.reader(volume, around, graph.stack.missing_planes)
        return plain if padding is None else Task(None, unpadded, plain, padding)

    if len(fuser.planes) > 1 and fuser.method.needs_ranges(fuser.dtype):
        cores = list(tiling.cores().values())
        return volume, *survey.add_ranges(graph, volume, reader, cores, alignment)
    return volume, alignment.readers(volume, reader), ()


def _add_tiles(
    graph: Graph,
    source: VolumeInput,
    learned: Callable[[Window], Any],
    padding: Any,
    tiling: Tiling,
    fuser: TileFuser,
    matched: bool,
) -> list[tuple[Volume, tuple[int, int], Any]]:
    """Add one volume's tiles. Gives each one's task, after the volume and its row and column."""
    (volume, reader, ranges), tiles = source, []
    reach = tiling.halo * (2 if fuser.dtype.kind == "f" else 1)
    outs = [graph.out(name) for name in fuser.in_place]
    for index, core in tiling.cores().items():
        around = reader(grown(core, reach, tiling.shape))
        task = graph.add(IN_TURN, fuser, around, core, ranges, learned(core), padding, *outs)
        tiles.append((volume, index, task))
    if fuser.method.checks_frames and len(fuser.planes) > 1:
        lattice = List(*(graph.add(FOR_WARNINGS, getitem, task, "lattice") for *_, task in tiles))
        graph.add_warnings(warnings_of, lattice, len(tiling.spans(1)), fuser.planes, matched)
    if fuser.follows(volume):
        add_losses(graph, volume, (task for *_, task in tiles))
    return tiles


def _fitted_state(
    graph: Graph, reader: Readers, ranges: Any, fuser: TileFuser
) -> Callable[[Window], Any]:
    """What gives each tile its `learned`."""
    learned = None
    if len(fuser.planes) > 1 and fuser.method.learns:
        samples = [(reader(window), window) for window in survey.sample_windows(graph.shape)]
        learned = survey.add_learning(graph, samples, fuser.method, ranges)
    return lambda _core: learned
