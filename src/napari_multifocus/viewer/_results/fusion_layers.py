"""A result as layers: the fused image, its maps, and the tags by which they are found again."""

import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from napari.layers import Layer

from ..._engine.settings import Settings
from ..._engine.sheets import SheetCache
from ..._interactive.patches import Patches, Window
from ..._model import Array, Fusion, Stack
from ..._model.planes import plane_range
from ..._model.units import Step
from .._stacks.colormaps import WHITE, colour_of, display_notes
from .._stacks.layout import Layout
from .._stacks.source import Source
from .map_display import QUALITY, decision_display, height_display, height_title
from .painter import Painter

KEY = "multifocus"
PASSING = "multifocus_passing"
"""The metadata key of layers, such as previews, that are never offered as stacks."""
LayerData: TypeAlias = tuple[Any, dict[str, Any], str]
Displays: TypeAlias = Callable[[int | None], dict[str, Any]]
METRIC_TITLES = {"qabf": "Q^AB/F", "piella_qw": "Qw", "gradient_similarity": "gradient similarity"}
QUALITY_MAPS = METRIC_TITLES | {"qabf": "edges kept", "piella_qw": "structure kept"}
_ROOM = 26  # letters that napari's layer list shows, before it cuts out the middle


@dataclass(eq=False)
class FusionLayers:
    """A result in the viewer.

    Attributes
    ----------
    levels : dict
        For a stored result: each array's resolutions, from the full one down.
    metrics : dict
        Each quality map with its overall value, by the metric's name.
    keep : object
        Whatever must live as long as the layers do, such as a temporary store.
    sheets : SheetCache
        What lets a sheet be solved again at once.
    maps_of : int or None
        The channel whose maps are layers, as in the widget. None, for a script, is all of them.
    scene : str
        The name of its scene, if its file has several.
    request : tuple
        What the run was asked for, as in `LayerRun`.
    saved : str
        The name of a file that holds it as it is now.
    previous : FusionLayers or None
        The result that it took the place of.
    painter, patches
        The retouching of a result in memory, and of any other.
    window : Window or None
        If this is only the part of a large result that is being retouched.
    part : FusionLayers or None
        That part of this result.
    """

    fused: Fusion
    layout: Layout
    levels: Mapping[str, Sequence[Array]] = field(default_factory=dict)
    metrics: Mapping[str, tuple[Array, float]] = field(default_factory=dict)
    keep: object = None
    sheets: SheetCache = field(default_factory=SheetCache)
    painter: Painter | None = None
    maps_of: int | None = None
    scene: str = ""
    request: tuple[Any, ...] = ()
    saved: str = ""
    previous: "FusionLayers | None" = None
    patches: Patches = field(default_factory=Patches)
    window: Window | None = None
    part: "FusionLayers | None" = None
    # Weak, so that deleting a large stack frees its memory while its result stays.
    source_layers: Sequence[weakref.ref[Layer]] = ()

    @property
    def result(self) -> Fusion:
        return self.painter.result if self.painter else self.patches.over(self.fused)

    @property
    def is_retouched(self) -> bool:
        return bool(self.patches) or bool(self.painter and self.painter.chosen is not None)

    @property
    def is_stitched(self) -> bool:
        return self.fused.tile_positions is not None

    @property
    def map_channels(self) -> Sequence[int | None]:
        """Those that have maps of their own, or just None if all share them."""
        return self.layout.channels(self.fused.decision, self.fused.map_axes)

    @property
    def channel(self) -> int | None:
        """The one of those whose height is on show."""
        return self.map_channels[min(self.maps_of or 0, len(self.map_channels) - 1)]

    def name(self, channel: int | None, title: str) -> str:
        """For the widget, a long name starts with the channel and the scene, which must be seen."""
        plain = layer_name(self.fused, channel, title)
        if self.maps_of is None or len(plain) <= _ROOM:
            return plain
        part = self.channel_name(channel)
        return " ".join(filter(None, (part, self.scene or self.fused.name, title)))

    def channel_name(self, channel: int | None) -> str:
        return channel_name(self.fused, channel).removeprefix(f"{self.fused.name} ")

    def stack(self) -> Stack | None:
        source = self.source()
        return source.stack if source else None

    def changed(self) -> None:
        self.saved = ""

    def recalibrate(self, steps: Mapping[str, Step]) -> None:
        """Take these steps, by letter."""
        old = self.fused
        own = dict(zip(old.axes, zip(old.scale, old.units, strict=True), strict=True))
        scale, units = zip(*(steps.get(letter, own[letter]) for letter in old.axes), strict=True)
        z_step, z_unit = steps.get("Z", (old.z_step, old.z_unit))
        origin = tuple(
            np.where([*map(bool, old.units)], 1, np.divide(scale, old.scale)) * old.origin
        )
        changes: dict[str, Any] = {"scale": scale, "units": units, "origin": origin}
        changes |= {"z_step": z_step, "z_unit": z_unit}
        self.fused, self.layout = replace(old, **changes), self.layout.with_steps(steps)
        self.changed()
        if self.painter is not None:
            self.painter.relabel(replace(self.painter.result, **changes))
        if self.previous is not None:
            self.previous.recalibrate(steps)

    def is_of(self, layers: Sequence[Layer]) -> bool:
        return [alive() for alive in self.source_layers] == list(layers)

    def source(self) -> Source | None:
        """The stack that was fused, if its layers still exist and it was not stitched."""
        layers = [layer for alive in self.source_layers if (layer := alive()) is not None]
        if not layers or len(layers) < len(self.source_layers) or self.is_stitched:
            return None
        return Source(layers, self.result.settings["axes"])

    def current(self) -> Fusion:
        """The result with all the retouching so far."""
        if self.painter is not None:
            self.painter.catch_up()
        if self.part and self.part.window and (painter := self.part.painter):
            painter.catch_up()
            if painter.retoucher is not None:
                self.patches.keep(self.part.window, painter.retoucher)
        return self.result

    def as_displayed(self, channels: Sequence[Layer]) -> Fusion:
        """`current`, with the colours, the contrast and the place that its layers have now."""
        result = self.current()
        if not channels:
            return result
        colours, count = tuple(filter(None, map(colour_of, channels))), result.sizes.get("C", 1)
        if len(colours) == count and set(colours) != {WHITE}:
            result = replace(result, channel_colours=colours)
        now = Layout.of_layer(channels[0], self.layout.dims_for(result.axes))
        origin = list(result.origin)
        for letter in "YX":
            moved = now.corner[letter] - self.layout.corner[letter]
            at = result.axes.index(letter)
            origin[at] += float(moved / now.scale[now.dims.index(letter)] * result.scale[at])
        notes = [note for note in result.notes if note.kind != "display"]
        if len(channels) == count:
            notes += display_notes(channels)
        return replace(result, origin=tuple(origin), notes=tuple(notes))

    def band(self, position: Mapping[str, int]) -> tuple[float, float]:
        """For a sheet: the planes from it between which this channel's pixels were taken."""
        method: Any = Settings.of(self.result.settings).method
        sheet, options = self.sheets.latest_sheet(position), method.sheet
        step = plane_range(self.result.settings["planes"], self.result.plane_count).step
        thickness = options.thickness or (step * method.planes_used(sheet) if sheet else 1)
        reach = max(thickness, 1) / 2
        offset = float(np.resize(options.offset, position.get("C", 0) + 1)[-1])
        return offset - reach, offset + reach

    def layer_data(self, looks: Displays) -> list[LayerData]:
        """The fused image, and above it the maps, hidden. So are a scan's outlines."""
        result = self.result
        made = []
        for channel, data, options in self._layers("image", "fused", result.image, result.axes):
            made.append((data, options | {"visible": True} | looks(channel), "image"))
        labels = self.painter.labels if self.painter else result.decision
        shift = None if self.painter else lambda decision: decision + np.uint16(1)
        for _, data, options in self._layers("decision", "decision", labels, change=shift):
            del options["rgb"]
            made.append((data, options | decision_display(result), "labels"))
        if result.height is not None:
            title = height_title(result)
            heights = self.painter.heights if self.painter else result.height
            scaled = None if self.painter else lambda height: height * np.float32(result.z_step)
            look = height_display(result)
            for _, data, options in self._layers("height", title, heights, change=scaled):
                made.append((data, options | look, "image"))
        for role, title, array, axes in self._qualities():
            for _, data, options in self._layers(role, title, array, axes):
                if role in self.metrics:
                    options["metadata"] |= {"metric": role, "value": self.metrics[role][1]}
                made.append((data, options | QUALITY, "image"))
        return made + ([self._outlines()] if self.is_stitched else [])

    def _outlines(self) -> LayerData:
        """The tiles are all of one size, and the last ends where the picture does."""
        corners = np.asarray(self.fused.tile_positions) - 0.5
        size = [self.fused.sizes[letter] - 0.5 for letter in "YX"] - np.nanmax(corners, 0)
        numbers = np.flatnonzero(np.isfinite(corners).all(1))
        boxes = list(corners[numbers, None] + size * [(0, 0), (0, 1), (1, 1), (1, 0)])
        name = self.name(None, "tile outlines")
        options = self.layout.placement("YX") | {
            "name": name,
            "visible": False,
            "face_color": "transparent",
            "edge_color": "#e3a008",
            "edge_width": float(size.max()) / 150,
            "features": {"tile": numbers},
            "text": {"string": "{tile}", "color": "#e3a008"},
            "metadata": {KEY: Tag(self, "outlines", None, None, name)},
        }
        return boxes, options, "shapes"

    def _qualities(self) -> Iterator[tuple[str, str, Array, str]]:
        if self.result.confidence is not None:
            yield "confidence", "confidence", self.result.confidence, self.result.map_axes
        for name, (array, value) in self.metrics.items():
            titles = METRIC_TITLES if self.maps_of is None else QUALITY_MAPS
            title = f"{titles[name]} = {value:.3f}"
            yield name, title, array, self.result.axes.replace("S", "")

    def _layers(
        self,
        role: str,
        title: str,
        array: Array,
        axes: str | None = None,
        change: Callable[[Array], Array] | None = None,
    ) -> Iterator[tuple[int | None, Any, dict[str, Any]]]:
        """Each layer of an array, or of its levels: its channel, data and common arguments."""
        axes = axes or self.result.map_axes
        levels = [array]
        if role in self.levels:
            stored = enumerate(self.levels[role])
            levels = [self.patches.over_level(self.fused, role, each, n) for n, each in stored]
        levels = [change(level) if change else level for level in levels]
        channels = self.layout.channels(levels[0], axes)
        for channel in channels:
            if role != "image" and self.maps_of is not None and channel not in (None, self.maps_of):
                continue
            data = [self.layout.data(level, axes, channel) for level in levels]
            if role == "decision" and self.painter is not None:
                data = [self.painter.watch(data[0], channel)]
            name = self.name(channel if len(channels) > 1 else None, title)
            options = self.layout.placement(axes, self.window.outer if self.window else None) | {
                "name": name,
                "rgb": self.layout.is_rgb(axes),
                "multiscale": len(data) > 1,
                "visible": False,
                "metadata": {KEY: Tag(self, role, channel, data[0], name)},
            }
            yield channel, data if len(data) > 1 else data[0], options


@dataclass(frozen=True, eq=False)
class Tag:
    """What a layer shows of a result. It lives in the layer's metadata."""

    shown: FusionLayers
    role: str
    channel: int | None
    data: Any
    name: str

    def __deepcopy__(self, memo: dict[int, Any]) -> "Tag":
        return self

    def __repr__(self) -> str:
        return f"<{self.role} of a fusion with {self.shown.result.settings}>"


def layout_of(result: Fusion, source: Source) -> Layout:
    """The source's. A stitched picture begins at its own corner, and not at the first tile's."""
    layout = source.layout
    if result.tile_positions is None:
        return layout
    first = dict(zip("YX", result.tile_positions[0], strict=True))
    return replace(
        layout, translate=layout.translate - layout.scale * [first.get(a, 0) for a in layout.dims]
    )


def channel_name(result: Any, channel: int | None) -> str:
    names = result.channel_names
    return "" if channel is None else names[channel] if names else f"channel {channel}"


def layer_name(result: Any, channel: int | None, title: str = "") -> str:
    """Such as "embryo GFP fused", for a result or a stack."""
    part = channel_name(result, channel)
    if part.startswith(result.name):
        return f"{part} {title}".strip()
    return " ".join(word for word in (result.name, part, title) if word)


def tag_in(data: Any, metadata: Mapping[str, Any], multiscale: bool) -> Tag | None:
    """A copy of a layer has the same metadata, but other data, and is no longer the result."""
    tag = metadata.get(KEY)
    if isinstance(tag, Tag) and tag.role == "outlines":  # napari keeps shapes in its own way
        return tag
    return tag if isinstance(tag, Tag) and (data[0] if multiscale else data) is tag.data else None


def tag_of(layer: Layer) -> Tag | None:
    return tag_in(layer.data, layer.metadata, layer.multiscale)


def tagged(layers: Sequence[Layer]) -> list[tuple[Layer, Tag]]:
    return [(layer, tag) for layer in layers if (tag := tag_of(layer))]


def layers_of(layers: Sequence[Layer], shown: FusionLayers, role: str | None = None) -> list[Any]:
    """A result's layers, or those in one role, in the order of their channels."""
    own = [(x, t) for x, t in tagged(layers) if t.shown is shown and role in (None, t.role)]
    return [layer for layer, _ in sorted(own, key=lambda pair: pair[1].channel or 0)]


def results_in(layers: Sequence[Layer]) -> list[FusionLayers]:
    return [*dict.fromkeys(tag.shown for _, tag in tagged(layers) if tag.shown.window is None)]


def fusion_layers_of(
    layers: Sequence[Layer], source_layers: Sequence[Layer]
) -> FusionLayers | None:
    """The result of these source layers, if it is among the layers."""
    return next((tag.shown for _, tag in tagged(layers) if tag.shown.is_of(source_layers)), None)
