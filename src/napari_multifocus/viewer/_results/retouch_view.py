"""Retouching with the stack's plane beside the result."""

from collections.abc import Callable
from typing import Any

from napari.components import ViewerModel
from napari.layers import Labels, Layer

from ..._engine.regions import Region
from ..._interactive.patches import Window
from ..._model import FusionError
from .._stacks.source import DISPLAY, Source
from .._stacks.viewport import go_to_plane, plane_on_view, region_on_view
from .canvas import Action, Canvas, TemporaryView
from .fusion_layers import FusionLayers, layers_of, tag_of
from .layer_list import frame, lay_out, redraw
from .painter import Painter

WINDOW_EDGE = 2048


class RetouchView:
    """While it stands, the result is on the left and the plane that is painted with on the right.

    A result that is not in memory is painted through a window, which the caller loads and passes
    to `open_window`.
    """

    def __init__(
        self,
        viewer: ViewerModel,
        shown: FusionLayers,
        channel: int | None,
        ended: Action,
        later: Callable[[Action], None],
    ) -> None:
        self._viewer, self._canvas = viewer, Canvas.of(viewer)
        self.shown, self._channel, self._ended = shown, channel, ended
        source = shown.source()
        if shown.is_stitched:
            raise FusionError("A stitched picture cannot be retouched. Fuse it without stitching.")
        if source is None or not all(layer in viewer.layers for layer in source.layers):
            raise FusionError("Retouching needs the stack. Open it and fuse it, then paint.")
        self.source: Source = source
        self._canvas.give_back()
        if shown.maps_of is not None and channel is not None:
            shown.maps_of = channel
        if not (layers_of(viewer.layers, shown, "image") and self._decision(shown)):
            redraw(viewer, shown)
        self._canvas.flip(shown, to_result=True)
        self._fused = layers_of(viewer.layers, shown, "image")
        self._on = [layer.visible for layer in self._fused]
        self.labels: Labels | None = self._decision(shown) if shown.painter else None
        self._last_part: FusionLayers | None = None
        self._opacity = self.labels.opacity if self.labels else 0
        needs = [*source.layers, *self._fused, *filter(None, [self.labels])]
        planes = zip(source.layers, self._on, strict=False) if source.splits_channels else ()
        stack = [layer for layer, on in planes if on] or source.layers[:1]
        self._view = self._canvas.lend(
            TemporaryView(self._taken_down, later, needs),
            [*stack, *(x for x in self._fused if x.visible)],
        )
        self._arrange()

    @property
    def plane(self) -> int:
        return plane_on_view(self._viewer, self.source)

    def go_to(self, plane: int) -> None:
        layers = self.source.layers
        if len(layers) > 1 and self.source.axes[0] == "Z":
            self._canvas.set_visible([x for x in layers if x is not layers[plane]], False)
            self._canvas.set_visible([layers[plane]], True)
        elif plane != self.plane:
            go_to_plane(self._viewer, self.source, plane)

    def wanted_window(self) -> Region | None:
        """The middle of the view, unless that can be painted already."""
        if self.shown.painter is not None:
            return None
        view, sizes = region_on_view(self._viewer, self.source), self.source.stack.sizes
        near, whole = dict(view), dict(view)
        for letter in "YX":
            middle = (view[letter].start + view[letter].stop) // 2
            start = max(min(middle - WINDOW_EDGE // 2, sizes[letter] - WINDOW_EDGE), 0)
            whole[letter] = slice(start, min(start + WINDOW_EDGE, sizes[letter]))
            reach = WINDOW_EDGE // 3
            near[letter] = slice(
                max(view[letter].start, middle - reach), min(view[letter].stop, middle + reach)
            )
        now = self.shown.part and self.shown.part.window
        held = now and all(
            now.inner[a].start <= span.start and span.stop <= now.inner[a].stop
            for a, span in near.items()
        )
        return None if held else whole

    def close_window(self) -> None:
        """Keep its strokes, and show them in the whole result."""
        part = self.shown.part
        if part is None:
            return
        try:
            self.shown.current()
        finally:
            self.shown.part, self.labels = None, None
        self._canvas.set_visible(self._view.own, False)  # napari is slow to delete layers
        self._refresh()

    def open_window(self, window: Window) -> None:
        whole = self.shown
        part = FusionLayers(window.automatic, whole.layout, window=window)
        part.maps_of = self._channel or 0
        part.painter = Painter(window.automatic, whole.layout, lambda: window.stack, whole.changed)
        part.painter.take_over(window.chosen)
        earlier, self._last_part, whole.part = self._last_part, part, part
        self._view.own = lay_out(self._viewer, part, self._look, earlier)
        fused = layers_of(self._viewer.layers, part, "image")
        self._canvas.set_visible([x for x, on in zip(fused, self._on, strict=False) if on], True)
        frame(fused[0])
        self.labels = self._decision(part)
        self._arrange()

    def discard(self) -> None:
        if self.shown.painter is not None:
            self.shown.painter.discard()
        else:
            self.close_window()
            self.shown.patches.clear()
            self.shown.changed()
            self._refresh()

    def _refresh(self) -> None:
        if self._canvas.stack_of(self.shown) and layers_of(self._viewer.layers, self.shown):
            redraw(self._viewer, self.shown)
            self._fused = layers_of(self._viewer.layers, self.shown, "image")

    def _look(self, channel: int | None) -> dict[str, Any]:
        return {name: getattr(self._fused[channel or 0], name) for name in DISPLAY}

    def _decision(self, shown: FusionLayers) -> Any:
        own = layers_of(self._viewer.layers, shown, "decision")
        return next((x for x in own if getattr(tag_of(x), "channel", None) == self._channel), None)

    def _arrange(self) -> None:
        left: list[Layer] = list(self._fused)
        if self.shown.part is not None:
            left += layers_of(self._viewer.layers, self.shown.part, "image")
        if self.labels is not None:
            left.append(self.labels)
            self.labels.opacity = 0
            self._canvas.set_visible([self.labels], True)  # or it cannot be painted on
        self._canvas.side_by_side([left, self.source.layers])
        if self.labels is not None:
            self._viewer.layers.selection.active = self.labels
            self.labels.mode = "paint"

    def _taken_down(self) -> None:
        if self.labels is not None and self.shown.part is None:
            self.labels.mode, self.labels.opacity = "pan_zoom", self._opacity
        self.close_window()
        self._ended()
