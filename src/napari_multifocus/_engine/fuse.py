"""`fuse`: check the arguments, and build the graph that leads from a stack to a result."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from operator import getitem
from typing import Any

import numpy as np

from .._model import Fusion, Stack, as_stack
from .._model.axes import require_z
from .._model.planes import plane_range, plane_text
from ..methods import Method, make_method
from . import survey
from .limits import check_size, check_tile_count
from .source import Graph
from .tiles import TileFuser
from .tiling import Tiling, grown, plan_tiles
from .volumes import Volume, Window, reference_index, volumes


def fuse(
    stack: Any,
    method: str | Method = "adaptive",
    *,
    axes: str | None = None,
    reference_channel: int | str | None = None,
    planes: slice | str | None = None,
    tile: int | None = None,
    **options: Any,
) -> Fusion:
    """Fuse a z-stack into one image that is sharp everywhere.

    Parameters
    ----------
    stack : Stack, array or list of planes
        numpy, dask, zarr or xarray. It is never changed. NaN and infinity count as missing.
    method : str or Method
        A name from ``methods.METHODS``, or an object such as ``methods.Adaptive(levels=3)``.
    axes : str, optional
        One letter per axis, in any order: ``Z``, ``Y``, ``X``, ``C`` (channel), ``S`` (RGB or
        RGBA samples), and any other for an axis that is looped over, such as ``T``. By default
        the stack's own, ``ZYX`` for 3-D, or ``ZYXS`` for 4-D ending in 3 or 4.
    reference_channel : int or str, optional
        Focus is judged on this channel and all channels follow it. By default each channel is
        judged by itself. RGB is always judged as one, so that no false colour arises.
    planes : slice or str, optional
        The planes to use, such as ``slice(2, 10)`` or ``"2:10"``. The maps keep the whole
        stack's numbering.
    tile : int, optional
        The tile edge in pixels, by default chosen from the memory at hand. It never changes the
        result.
    **options
        The method's own options.

    Returns
    -------
    Fusion
        With numpy arrays if the stack is in memory. Otherwise with dask arrays, and no pixel has
        been read yet.

    Raises
    ------
    FusionError
        Before any work, if the input cannot be fused.

    Examples
    --------
    >>> stack = np.random.default_rng(0).integers(0, 4000, (5, 48, 64), dtype=np.uint16)
    >>> result = fuse(stack, "sharpest-plane")
    >>> result.image.shape, result.image.dtype.name
    ((48, 64), 'uint16')
    """
    source = as_stack(stack, axes)
    result = fuse_lazily(
        source,
        method,
        reference_channel=reference_channel,
        planes=planes,
        tile=tile,
        **options,
    )
    return result if source.is_lazy else result.compute(local=True)


def fuse_lazily(
    stack: Any,
    method: str | Method = "adaptive",
    *,
    axes: str | None = None,
    reference_channel: int | str | None = None,
    planes: slice | str | None = None,
    tile: int | None = None,
    **options: Any,
) -> Fusion:
    """`fuse`, but lazy even for a stack in memory, so that the caller can show progress."""
    whole = as_stack(stack, axes)
    require_z(whole.axes, whole.shape)
    check_size(whole)
    method = make_method(method, options)
    reference = reference_index(whole, reference_channel)
    used = plane_range(planes, whole.sizes["Z"])
    source = select_planes(whole, used)

    image_axes = source.axes.replace("Z", "")
    map_axes = "".join(a for a in image_axes if a != "S" and (a != "C" or reference is None))
    first = next(volumes(source, reference))
    tiling = plan_tiles(source, first, method, tile)
    volume_count = np.prod([source.sizes[a] for a in map_axes if a not in "YX"], dtype=object)
    check_tile_count(tiling.count * volume_count)

    dtype = source.dtype.newbyteorder("=")
    fuser = TileFuser(method, tiling.halo, used, dtype, image_axes, map_axes)
    graph = Graph(source, first)
    tiles = []
    for volume in volumes(source, reference):
        tiles += _add_tiles(graph, volume, partial(graph.reader, volume), tiling, fuser)

    def output(name: str, axes: str, dtype: Any) -> Any:
        blocks = {tuple(at[a] for a in axes): (getitem, task, name) for at, task in tiles}
        return graph.array(name, blocks, chunks_of(source, first, tiling, axes), dtype)

    z = whole.axes.index("Z")
    named = isinstance(reference_channel, str)
    return Fusion(
        image=output("image", image_axes, dtype),
        decision=output("decision", map_axes, np.uint16),
        height=output("height", map_axes, np.float32) if method.gives_height else None,
        confidence=output("confidence", map_axes, np.float32) if method.gives_height else None,
        axes=image_axes,
        scale=whole.scale[:z] + whole.scale[z + 1 :],
        units=whole.units[:z] + whole.units[z + 1 :],
        settings={
            "method": method.name,
            "axes": whole.axes,
            "reference_channel": reference_channel if named else reference,
            "planes": plane_text(planes),
            **asdict(method),
        },
        map_axes=map_axes,
        plane_count=whole.sizes["Z"],
        z_step=whole.scale[z],
        z_unit=whole.units[z],
        channel_names=whole.channel_names,
        name=whole.name,
        sources=whole.sources,
    )


def select_planes(stack: Stack, planes: range) -> Stack:
    if len(planes) == stack.sizes["Z"]:
        return stack
    index = (slice(None),) * stack.axes.index("Z") + (
        slice(planes[0], planes[-1] + 1, planes.step),
    )
    return replace(stack, data=stack.data[index])


def chunks_of(stack: Stack, volume: Volume, tiling: Tiling, axes: str) -> list[list[int]]:
    """The chunks of an array with these axes that has one block per volume and tile."""
    return [
        [span.stop - span.start for span in tiling.spans("YX".index(letter))]
        if letter in "YX"
        else [volume.size(letter)] * (stack.sizes[letter] // volume.size(letter))
        for letter in axes
    ]


def _add_tiles(
    graph: Graph, volume: Volume, reader: Callable[[Window], Any], tiling: Tiling, fuser: TileFuser
) -> list[tuple[dict[str, int], Any]]:
    """Add one volume's tasks. Gives each tile's task, with its block index by axis letter."""
    method, cores = fuser.method, tiling.cores()
    ranges: Any = ()
    learned = None
    if len(fuser.planes) > 1 and method.needs_ranges(fuser.dtype):
        ranges = survey.add_ranges(graph, [(reader(core), core) for core in cores.values()], volume)
    if len(fuser.planes) > 1 and method.learns:
        samples = [(reader(window), window) for window in survey.sample_windows(tiling.shape)]
        learned = survey.add_learning(graph, samples, method, ranges)
    reach = tiling.halo * (2 if fuser.dtype.kind == "f" else 1)
    position = {letter: span.start for letter, span in volume.spans.items()}
    return [
        (
            position | {"Y": i, "X": j},
            graph.add(
                "fuse", fuser, reader(grown(core, reach, tiling.shape)), core, ranges, learned
            ),
        )
        for (i, j), core in cores.items()
    ]
