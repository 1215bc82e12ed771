"""Fusing layers: the one path that `add_fusion` and the Fuse widget both take."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer

from ... import _engine, _io
from ..._diagnosis.choosing import choose
from ..._engine.settings import Settings
from ..._engine.sheets import SheetCache
from ..._engine.volumes import looped_axes
from ..._interactive.on_demand import OnDemand
from ..._io.write.content import share
from ..._model import Fusion, FusionError, Note, Progress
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

Stage = Callable[[Settings], None]


def add_fusion(
    viewer: ViewerModel,
    layers: Layer | Sequence[Layer],
    method: str | Method | Sequence[str | Method] = "auto",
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
    asked = Settings.of({"method": method, **settings})
    job = LayerRun(source, asked, names, lazy, stitch, store, position)
    return show(viewer, source, job.fuse(progress))


@dataclass(frozen=True)
class LayerRun:
    """The slow part of fusing layers. It does not touch the viewer, so a worker can run it."""

    source: Source
    settings: Settings
    metrics: Sequence[str] = ()
    lazy: bool = False
    stitch: bool = True
    store: Path | str | None = None
    position: dict[str, int] = field(default_factory=dict)
    sheets: SheetCache = field(default_factory=SheetCache)
    maps_of: int | None = None

    @property
    def request(self) -> tuple[Any, ...]:
        """Equal for runs that give the same layers. The settings come first."""
        pixels = [id(layer.data) for layer in self.source.layers]
        return self.settings, self.source.axes, pixels, [*self.metrics], self.stitches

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

    def fuse(
        self, progress: Progress | None = None, stage: Stage = lambda *_: None
    ) -> FusionLayers:
        """`stage` is told what was chosen, before the work on it begins."""
        stack, chosen = self.source.stack, (self.settings, list[Note]())
        if not self.stitches or "Z" in stack.axes:
            chosen = choose(stack, self.settings)
            stage(chosen[0])
        shown = self._fuse(*chosen, progress or (lambda done, total: None))
        shown.source_layers = [weakref.ref(layer) for layer in self.source.layers]
        shown.sheets, shown.maps_of, shown.request = self.sheets, self.maps_of, self.request
        shown.scene = self.source.origin.scene_name
        if self.metrics:
            planes = _engine.planes_fused(stack, shown.result)
            shown.metrics = metric_maps(planes, shown.result.image, self.metrics, progress=progress)
        return shown

    def _fuse(self, settings: Settings, notes: list[Note], progress: Progress) -> FusionLayers:
        source = self.source
        stack = source.gathered(0 if self.lazy else disk_store.memory_budget()).with_notes(*notes)
        if self.stitches:  # into a store, which has every resolution
            tiles = _engine.fuse_lazily(stack, settings) if "Z" in stack.axes else stack
            whole = stitch(tiles, progress=share(progress, 0, 0.7))
            return self._stored(whole, share(progress, 0.7, 1))
        if self.lazy and looped_axes(source.axes):
            on_demand = OnDemand(stack, settings, self.sheets)
            if disk_store.is_too_large(on_demand.bytes_each, stack):
                raise FusionError(
                    "Even one time point is too large for memory, so it cannot be fused when it "
                    "is viewed. Fuse them all at once, and the result will go to disk."
                )
            on_demand.at(self.position, progress)
            return FusionLayers(on_demand.result, source.layout)
        result = _engine.fuse_lazily(stack, settings, self.sheets)
        size = sum(array.nbytes for array in result.arrays().values())
        if self.store is None and not disk_store.is_too_large(size, stack):
            shown = FusionLayers(result.compute(progress), source.layout)
            shown.painter = Painter(shown.result, shown.layout, shown.stack, shown.changed)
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
        arrays: dict[str, Any] = stored.arrays()
        result = replace(result, **arrays, notes=stored.notes)
        layout, levels = layout_of(result, self.source), result_levels(path, stored)
        return FusionLayers(
            result, layout, levels, keep=scratch, saved="" if scratch else path.name
        )
