"""Fusing layers: the one path that `add_fusion` and the Fuse widget both take."""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

from ... import _engine, _io
from ..._engine.settings import Settings
from ..._engine.sheets import SheetCache
from ..._engine.volumes import looped_axes
from ..._interactive.on_demand import OnDemand
from ..._io.write.content import share
from ..._model import Fusion, FusionError, Progress
from ..._mosaic.stitch import stitch
from ...methods import Method
from ...metrics import metric_maps
from .._plugin.reader import result_levels
from .._stacks.source import Source, certain_axes, image_layers, unwrapped
from .._stacks.viewport import position_on_view
from . import disk_store
from .fusion_layers import METRIC_TITLES, FusionLayers, layout_of
from .layer_list import show
from .painter import Painter


def add_fusion(
    viewer: ViewerModel,
    layers: Layer | Sequence[Layer],
    method: str | Method = "adaptive",
    *,
    axes: str | None = None,
    metrics: Sequence[str] = (),
    lazy: bool = False,
    stitch: bool = True,
    store: Path | str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> list[Layer]:
    """Fuse a layer, and add the result and its maps over it.

    The stack is hidden under its result. Fusing the same layers again updates those layers, and
    keeps what was painted on the decision.

    Parameters
    ----------
    viewer : Viewer or ViewerModel
    layers : Image layer, or a list of them
        The stack; or one layer per channel; or one layer per plane.
    method, **settings
        As for `fuse`.
    axes : str, optional
        As for `fuse`. By default they come from the layer's axis labels, its data or its file.
    metrics : list of str, optional
        Quality maps to add: ``"qabf"``, ``"piella_qw"``, ``"gradient_similarity"``. Each layer has
        the overall value in its name and in ``metadata["value"]``.
    lazy : bool
        Fuse each time point only when it is viewed.
    stitch : bool
        Make one picture of a mosaic. To retouch its tiles, keep them apart along a slider.
    store : path, optional
        Write the result to this OME-Zarr store and show it from there. A result that is too large
        for memory goes to a temporary one.
    progress : callable, optional
        Called as ``progress(done, total)``. To cancel, raise from it.

    Returns
    -------
    list of layers
        The fused image, the decision (plane + 1), the height, the confidence and the quality
        maps. Where each channel was a layer, each has its own.

    Examples
    --------
    >>> viewer = ViewerModel()
    >>> stack = viewer.add_image(np.random.default_rng(0).random((5, 48, 64)), name="embryo")
    >>> [layer.name for layer in add_fusion(viewer, stack, "max")]
    ['embryo fused', 'embryo decision']
    """
    viewer, chosen = unwrapped(viewer), image_layers(layers)
    source = Source(chosen, certain_axes(chosen, viewer) if axes is None else axes)
    names = (metrics,) if isinstance(metrics, str) else tuple(metrics)
    position = position_on_view(viewer, source)
    job = LayerRun(
        source,
        Settings.of({"method": method, **settings}),
        names,
        lazy,
        store,
        position,
        stitch=stitch,
    )
    return show(viewer, source, job.measure(job.fuse(progress), progress))


@dataclass(frozen=True)
class LayerRun:
    """The slow part of fusing layers. It does not touch the viewer, so a worker can run it."""

    source: Source
    settings: Settings
    metrics: Sequence[str] = ()
    lazy: bool = False
    store: Path | str | None = None
    position: dict[str, int] = field(default_factory=dict)
    sheets: SheetCache = field(default_factory=SheetCache)
    maps_of: int | None = None
    stitch: bool = True

    @property
    def stitches(self) -> bool:
        return self.stitch and bool(self.source.stack.tile_offsets)

    def __post_init__(self) -> None:
        for name in self.metrics:
            if name not in METRIC_TITLES:
                raise FusionError(
                    f"There is no quality map {name!r}. Choose from: {', '.join(METRIC_TITLES)}."
                )
        if self.stitches and (self.lazy or self.metrics):
            raise FusionError(
                "A stitched picture has no quality maps, and is made all at once. Leave those "
                "options out, or keep the tiles apart (stitch=False in a script)."
            )
        if self.lazy and (self.metrics or self.store):
            raise FusionError(
                "Quality maps, and a result that goes to disk, need every time point. So they "
                "cannot go with fusing each one when it is viewed. Leave out one of them."
            )

    def fuse(self, progress: Progress | None = None) -> FusionLayers:
        shown = self._fuse(progress)
        shown.source_layers = [weakref.ref(layer) for layer in self.source.layers]
        shown.sheets, shown.maps_of = self.sheets, self.maps_of
        shown.scene = self.source.origin.scene_name
        return shown

    def _fuse(self, progress: Progress | None) -> FusionLayers:
        source = self.source
        if self.stitches:  # into a store, which has every resolution
            stack, report = source.stack, progress or (lambda done, total: None)
            tiles = _engine.fuse_lazily(stack, self.settings) if "Z" in stack.axes else stack
            return self._stored(
                stitch(tiles, progress=share(report, 0, 0.7)), share(report, 0.7, 1)
            )
        if self.lazy and looped_axes(source.axes):
            on_demand = OnDemand(source.stack, self.settings, self.sheets)
            if disk_store.is_too_large(on_demand.bytes_each, source.stack):
                raise FusionError(
                    "Even one time point is too large for memory, so it cannot be fused when it "
                    "is viewed. Fuse them all at once, and the result will go to disk."
                )
            on_demand.at(self.position, progress)
            return FusionLayers(on_demand.result, source.layout)
        result = _engine.fuse_lazily(
            source.gathered(disk_store.memory_budget()), self.settings, self.sheets
        )
        size = sum(array.nbytes for array in result.arrays().values())
        if self.store is None and not disk_store.is_too_large(size, source.stack):
            shown = FusionLayers(result.compute(progress), source.layout)
            shown.painter = Painter(shown.result, shown.layout, shown.stack)
            return shown
        if self.metrics:
            raise FusionError(
                "Quality maps are held in memory, and this result goes to disk. "
                "Leave them out, or crop the stack."
            )
        return self._stored(result, progress)

    def _stored(self, result: Fusion, progress: Progress | None) -> FusionLayers:
        path, scratch = disk_store.store(result, self.store, progress)
        stored = _io.open_result(path)
        levels = result_levels(path, stored)
        arrays: dict[str, Any] = stored.arrays()
        return FusionLayers(
            replace(result, **arrays, notes=stored.notes),
            layout_of(result, self.source),
            levels,
            keep=scratch,
        )

    def measure(self, shown: FusionLayers, progress: Progress | None = None) -> FusionLayers:
        """Add the quality maps."""
        if self.metrics:
            stack = _engine.planes_fused(self.source.stack, shown.result)
            shown.metrics = metric_maps(stack, shown.result.image, self.metrics, progress=progress)
        return shown
