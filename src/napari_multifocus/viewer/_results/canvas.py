"""The one owner of what is on show. Nothing else shows or hides a layer that is in the viewer.

At any one place the canvas shows one thing: a stack, its result, or a picture made from that. A
widget that needs more for a while, such as a 3-D relief, takes a `TemporaryView`, and whatever
ends that puts everything back.
"""

import weakref
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from .._stacks.layout import Layout
from .fusion_layers import PASSING, FusionLayers, layers_of, results_in, tag_of
from .map_display import QUALITY, VEIL

_COVERING = ("translucent", "translucent_no_depth", "opaque")
Action = Callable[[], None]


@dataclass(eq=False)
class TemporaryView:
    """
    Attributes
    ----------
    ended : callable
        Tells the borrower.
    later : callable
        Does something once napari has finished with the present event.
    needs, own : layers
        Deleting any of them ends it. Its `own` are deleted when it ends.
    lasting : bool
        It outlasts a new result and a view from the side.
    camera : bool
        The view is put back too.
    """

    ended: Action
    later: Callable[[Action], None]
    needs: Sequence[Layer] = ()
    lasting: bool = False
    camera: bool = False
    own: list[Layer] = field(default_factory=list)
    before: dict[str, Any] = field(default_factory=dict)


class Canvas:
    _all: ClassVar[weakref.WeakKeyDictionary[ViewerModel, "Canvas"]] = weakref.WeakKeyDictionary()

    @classmethod
    def of(cls, viewer: ViewerModel) -> "Canvas":
        if viewer not in cls._all:
            cls._all[viewer] = cls(viewer)
        return cls._all[viewer]

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = weakref.proxy(viewer)
        self._temporary_view: TemporaryView | None = None
        self._depth = 0
        self._under: weakref.WeakKeyDictionary[Layer, weakref.WeakSet[Layer]]
        self._under = weakref.WeakKeyDictionary()
        self._aside: weakref.WeakSet[Layer] = weakref.WeakSet()
        for emitter, callback in (
            (viewer.dims.events.order, self._turned),
            (viewer.dims.events.ndisplay, self._turned),
            (viewer.layers.events.inserted, self._inserted),
            (viewer.layers.events.removed, self._removed),
            (viewer.layers.events, self._fade_heights),
        ):
            emitter.connect(callback, position="last")

    @property
    def is_changing(self) -> bool:
        """Whether what happens to the layers now is our doing, and not the user's."""
        return self._depth > 0

    @property
    def is_lent(self) -> bool:
        return self._temporary_view is not None

    @contextmanager
    def changing(self) -> Iterator[None]:
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1

    def set_visible(self, layers: Iterable[Layer], visible: bool) -> None:
        with self.changing():
            for layer in layers:
                if layer in self._viewer.layers and layer.visible != visible:
                    layer.visible = visible

    def show(self, layers: Sequence[Layer], hiding: Collection[Layer] = ()) -> None:
        """Put these on show, and hide every other picture at their place."""
        if not (self._temporary_view and self._temporary_view.lasting):
            self.give_back()
        self._aside.clear()
        others = [x for x in (*self._pictures_at(layers), *hiding) if x not in layers]
        was_on = (
            set(self._temporary_view.before["visible"]) if self._temporary_view else self._on_show()
        )
        if under := hiding or [x for x in others if x in was_on]:
            for layer in filter(_is_flat, layers):
                self._under[layer] = weakref.WeakSet(under)
        if self._temporary_view is not None:
            self._temporary_view.before["visible"] = was_on.difference(others).union(layers)
            return
        self.set_visible(others, False)
        self.set_visible(layers, True)

    def prepare_for(self, shown: FusionLayers) -> None:
        if not (self._temporary_view and self._temporary_view.lasting):
            self.give_back()
            self.look_from_top(shown.layout)

    def replace(self, old: Layer, new: Layer) -> None:
        """Delete a layer, and let another stand for it."""
        self.set_visible([new], old.visible)
        if old in self._under:
            self._under[new] = self._under[old]
        if (temporary_view := self._temporary_view) is not None:
            temporary_view.needs = [
                new if layer is old else layer for layer in temporary_view.needs
            ]
            for name, kind in (("visible", set), ("order", list)):
                temporary_view.before[name] = kind(
                    new if x is old else x for x in temporary_view.before[name]
                )
        with self.changing():
            self._viewer.layers.remove(old)

    def show_result(self, shown: FusionLayers, channels: Sequence[bool] = ()) -> None:
        """The fused image from the top, with the channels that are marked True, or else all."""
        if fused := layers_of(self._viewer.layers, shown, "image"):
            self.prepare_for(shown)
            self.show(_marked(fused, channels), self.stack_of(shown))

    def show_stack(self, layers: Sequence[Layer], channels: Sequence[bool] = ()) -> None:
        self.give_back()
        if present := [layer for layer in layers if layer in self._viewer.layers]:
            self.show(_marked(present, channels))

    def flip(self, shown: FusionLayers, to_result: bool) -> None:
        """Between before and after. A channel that is hidden in one stays hidden in the other."""
        self.give_back()
        stack, fused = self.stack_of(shown), layers_of(self._viewer.layers, shown, "image")
        channels = [a.visible or b.visible for a, b in zip(stack, fused, strict=False)]
        self.show_result(shown, channels) if to_result else self.show_stack(stack, channels)

    def eye_opened(self, layer: Layer) -> None:
        """The user has shown a layer of a stack or a result, so the other of the two makes way."""
        if self.is_changing or self._temporary_view:
            return
        tag = tag_of(layer)
        for shown in results_in(self._viewer.layers):
            stack, own = self.stack_of(shown), layers_of(self._viewer.layers, shown)
            if layer in stack:
                self._aside.difference_update(own)
                self.set_visible(own, False)
            elif tag and tag.shown is shown and tag.role == "image":
                self.set_visible(stack, False)
        if tag:
            self._turned()

    def showing(self, layers: Collection[Layer]) -> bool:
        """Whether these layers, and no others, make the picture at their place."""
        seen: list[Layer] = []
        for layer in reversed(self._pictures_at([*layers])):
            if layer.visible:
                seen.append(layer)
                if layer.blending in _COVERING and layer.opacity == 1:
                    break
        return bool(seen) and all(layer in layers for layer in seen) and not self._temporary_view

    def stack_of(self, shown: FusionLayers) -> list[Layer]:
        alive = (reference() for reference in shown.source_layers)
        return [layer for layer in alive if layer is not None and layer in self._viewer.layers]

    def look_from_top(self, layout: Layout) -> None:
        dims = self._viewer.dims
        top = [dims.ndim - len(layout.dims) + layout.dims.index(letter) for letter in "YX"]
        with self.changing():
            dims.ndisplay = 2
            if min(top) >= 0 and set(dims.displayed) != set(top):
                dims.order = [axis for axis in range(dims.ndim) if axis not in top] + sorted(top)

    def lend(
        self, temporary_view: TemporaryView, alone: Collection[Layer] | None = None
    ) -> TemporaryView:
        """End any other temporary view. With `alone`, only those layers stay on show."""
        self.give_back()
        viewer = self._viewer
        grid, camera = viewer.canvas.grid, viewer.scene.camera
        temporary_view.before = {
            "visible": self._on_show(),
            "order": list(viewer.layers),
            "active": viewer.layers.selection.active,
            "grid": (grid.enabled, grid.stride, grid.shape, grid.spacing),
            "camera": (camera.center, camera.zoom),
            "point": viewer.dims.point,
        }
        self._temporary_view = temporary_view
        if alone is not None:
            self.set_visible([layer for layer in viewer.layers if layer not in alone], False)
            self.set_visible(alone, True)
        return temporary_view

    def side_by_side(self, cells: Sequence[Sequence[Layer]]) -> None:
        """During a temporary view: each list of layers in a cell of napari's grid."""
        layers, grid = self._viewer.layers, self._viewer.canvas.grid
        with self.changing():
            self._put_in_order([layer for cell in cells for layer in cell])  # it groups by index
            grid.stride, grid.shape, grid.spacing = len(cells[0]), (-1, -1), 4
            grid.enabled = len(layers) > 1

    def give_back(self, temporary_view: TemporaryView | None = None) -> None:
        """End the present temporary view; or that one, if it is the present one."""
        if self._temporary_view is None or temporary_view not in (None, self._temporary_view):
            return
        temporary_view, self._temporary_view, viewer = self._temporary_view, None, self._viewer
        before, grid, camera = temporary_view.before, viewer.canvas.grid, viewer.scene.camera
        with self.changing():
            grid.enabled, grid.stride, grid.shape, grid.spacing = before["grid"]
            for layer in temporary_view.own:
                if layer in viewer.layers:
                    viewer.layers.remove(layer)
            if temporary_view.camera:
                viewer.dims.ndisplay = 2
                self._go_to(before["point"])
                temporary_view.later(
                    lambda: self._go_to(before["point"])
                )  # once the slider is back
            kept = [layer for layer in before["order"] if layer in viewer.layers]
            if kept != [layer for layer in viewer.layers if layer in kept]:
                self._put_in_order(kept)
            self.set_visible([layer for layer in kept if layer not in before["visible"]], False)
            self.set_visible(before["visible"], True)
            if temporary_view.camera:
                camera.center, camera.zoom = before["camera"]
                if before["active"] in kept:
                    viewer.layers.selection.active = before["active"]
            temporary_view.ended()
        for layer in before["visible"].difference(kept):
            self._uncover(layer)
        self._turned()

    def _go_to(self, point: tuple[float, ...]) -> None:
        if len(point) == self._viewer.dims.ndim and self._temporary_view is None:
            self._viewer.dims.point = point

    def _put_in_order(self, wanted: Sequence[Layer]) -> None:
        layers = self._viewer.layers
        selected = list(layers.selection)
        for place, layer in enumerate(wanted):
            if layers.index(layer) != place:
                layers.move(layers.index(layer), place)
        if set(selected) != set(layers.selection):
            layers.selection = selected

    def _on_show(self) -> set[Layer]:
        return {layer for layer in self._viewer.layers if layer.visible}

    def _pictures_at(self, places: Sequence[Layer]) -> list[Layer]:
        """From the bottom up. The user's own labels, points and shapes are left alone."""
        pictures = (x for x in self._viewer.layers if isinstance(x, Image) or tag_of(x))
        return [layer for layer in pictures if any(_overlap(layer, place) for place in places)]

    def _beneath(self, layer: Layer) -> list[Layer]:
        """What a layer hid when it was put on show."""
        return [x for x in self._under.get(layer, ()) if x in self._viewer.layers]

    def _uncover(self, gone: Layer) -> None:
        """A deleted picture leaves no black canvas."""
        there = self._pictures_at([gone]) if _is_flat(gone) else []
        if there and not any(layer.visible for layer in there):
            stacks = [layer for layer in there if not _is_flat(layer)]
            self.set_visible(self._beneath(gone) or stacks[-1:], True)

    def _end_soon(self) -> None:
        if (temporary_view := self._temporary_view) is not None:
            temporary_view.later(lambda: self.give_back(temporary_view))

    def _inserted(self) -> None:
        if not self.is_changing:
            self._end_soon()

    def _removed(self, event: Any) -> None:
        if self.is_changing:
            return
        if self._temporary_view is None:
            if event.value.visible:
                self._uncover(event.value)
        elif event.value in (*self._temporary_view.own, *self._temporary_view.needs):
            self._end_soon()

    def _turned(self, event: Any = None) -> None:
        """A flat picture would cover a view from the side, or fill a 3-D one."""
        dims = self._viewer.dims
        if self.is_changing or (self._temporary_view and self._temporary_view.lasting):
            return
        if self._temporary_view is not None:
            self.give_back()
            return

        def is_edge_on(layer: Layer) -> bool:
            sides = getattr(layer.data, "shape", (2, 2))  # shapes are a list
            shape = (1,) * dims.ndim + tuple(sides[: layer.ndim])
            return _is_flat(layer) and any(shape[axis - dims.ndim] == 1 for axis in dims.displayed)

        if back := [x for x in self._aside if x in self._viewer.layers and not is_edge_on(x)]:
            self.set_visible([x for layer in back for x in self._stack_beneath(layer)], False)
            self.set_visible(back, True)
            self._aside.difference_update(back)
        for layer in [x for x in self._viewer.layers if x.visible and is_edge_on(x)]:
            stack = self._stack_beneath(layer)
            if stack or any(x.visible and not _is_flat(x) for x in self._pictures_at([layer])):
                self._aside.add(layer)
                self.set_visible([layer], False)
                self.set_visible(stack, True)

    def _stack_beneath(self, layer: Layer) -> list[Layer]:
        for each in (layer, *self._beneath(layer)):
            if tag := tag_of(each):
                return self.stack_of(tag.shown)
        return [each for each in self._beneath(layer) if not _is_flat(each)]

    def _fade_heights(self, event: Any) -> None:
        """While a height is on show, its confidence lies over it and hides what is uncertain."""
        tag = tag_of(height := event.sources[0]) if event.type == "visible" else None
        if tag is None or tag.role != "height":
            return
        for layer in layers_of(self._viewer.layers, tag.shown, "confidence"):
            is_own = getattr(tag_of(layer), "channel", None) == tag.channel
            if is_own and (height.visible or layer.colormap.name == VEIL.name):
                layer.colormap = VEIL if height.visible else QUALITY["colormap"]
                self.set_visible([layer], height.visible)


def _is_flat(layer: Layer) -> bool:
    """A result's, or made from one: it has no planes."""
    return tag_of(layer) is not None or PASSING in layer.metadata


def _marked(layers: Sequence[Layer], marks: Sequence[bool]) -> list[Layer]:
    chosen = [layer for layer, mark in zip(layers, marks, strict=False) if mark]
    return chosen if chosen and len(marks) == len(layers) else list(layers)


def _overlap(one: Layer, other: Layer) -> bool:
    """By half of the smaller, so that the tiles of a mosaic stay on show together."""
    (low, high), (start, stop) = (layer.extent.world[:, -2:] for layer in (one, other))
    shared = np.prod(np.maximum(np.minimum(high, stop) - np.maximum(low, start), 0))
    return bool(shared >= 0.5 * min(np.prod(high - low), np.prod(stop - start)))
