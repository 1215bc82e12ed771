"""The one owner of what is on show. Nothing else shows or hides a layer that is in the viewer.

At any one place the canvas shows one thing: a stack or its result. A widget that needs more for a
while, such as a 3-D relief, takes a `TemporaryView`, and whatever ends that puts everything back.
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
from .._stacks.viewport import bring_into_view, is_from_top
from .fusion_layers import FusionLayers, layers_of, results_in, tag_of, tagged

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
        self.lent: TemporaryView | None = None
        self._depth = 0
        self._aside: weakref.WeakSet[Layer] = weakref.WeakSet()
        for emitter, callback in (
            (viewer.dims.events.order, self._turned),
            (viewer.dims.events.ndisplay, self._turned),
            (viewer.layers.events.inserted, self._inserted),
            (viewer.layers.events.removed, self._removed),
            (viewer.layers.events, self._eye_clicked),
        ):
            emitter.connect(callback, position="last")

    @property
    def is_changing(self) -> bool:
        """Whether what happens to the layers now is our doing, and not the user's."""
        return self._depth > 0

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
        """Put these on show and into view, and hide every other picture at their place."""
        self._aside.clear()
        others = {*self._pictures_at(layers), *hiding}.difference(layers)
        if self.lent is not None:
            self.lent.before["visible"] = self.lent.before["visible"] - others | {*layers}
            return
        self.set_visible(others, False)
        self.set_visible(layers, True)
        bring_into_view(self._viewer, layers[0])

    def prepare_for(self, shown: FusionLayers) -> None:
        if not (self.lent and self.lent.lasting):
            self.give_back()
            self.look_from_top(shown.layout)

    def replace(self, old: Layer, new: Layer) -> None:
        """Delete a layer, and let another stand for it."""
        self.set_visible([new], old.visible)
        if (view := self.lent) is not None:
            view.needs = [new if layer is old else layer for layer in view.needs]
            for name, kind in (("visible", set), ("order", list)):
                view.before[name] = kind(new if x is old else x for x in view.before[name])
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

    def showing(self, layers: Collection[Layer]) -> bool:
        """Whether these layers, and no others, make the picture at their place."""
        seen: list[Layer] = []
        for layer in reversed(self._pictures_at([*layers])):
            if layer.visible:
                seen.append(layer)
                if layer.blending in _COVERING and layer.opacity == 1:
                    break
        return bool(seen) and all(layer in layers for layer in seen) and not self.lent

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

    def lend(self, view: TemporaryView, alone: Collection[Layer] | None = None) -> TemporaryView:
        """End any other temporary view. With `alone`, only those layers stay on show."""
        self.give_back()
        viewer = self._viewer
        grid, camera = viewer.canvas.grid, viewer.scene.camera
        view.before = {
            "visible": self._on_show(),
            "order": list(viewer.layers),
            "active": viewer.layers.selection.active,
            "grid": (grid.enabled, grid.stride, grid.shape, grid.spacing),
            "camera": (camera.center, camera.zoom),
            "point": viewer.dims.point,
        }
        self.lent = view
        if alone is not None:
            self.set_visible([layer for layer in viewer.layers if layer not in alone], False)
            self.set_visible(alone, True)
        return view

    def side_by_side(self, cells: Sequence[Sequence[Layer]]) -> None:
        """During a temporary view: each list of layers in a cell of napari's grid."""
        layers, grid = self._viewer.layers, self._viewer.canvas.grid
        with self.changing():
            self._put_in_order([layer for cell in cells for layer in cell])  # it groups by index
            grid.stride, grid.shape, grid.spacing = len(cells[0]), (-1, -1), 4
            grid.enabled = len(layers) > 1

    def give_back(self, view: TemporaryView | None = None) -> None:
        """End the present temporary view; or that one, if it is the present one."""
        if self.lent is None or view not in (None, self.lent):
            return
        view, self.lent, viewer = self.lent, None, self._viewer
        before, grid, camera = view.before, viewer.canvas.grid, viewer.scene.camera
        with self.changing():
            grid.enabled, grid.stride, grid.shape, grid.spacing = before["grid"]
            for layer in view.own:
                if layer in viewer.layers:
                    viewer.layers.remove(layer)
            if view.camera:
                viewer.dims.ndisplay = 2
                self._go_to(before["point"])
                view.later(lambda: self._go_to(before["point"]))  # once the slider is back
            kept = [layer for layer in before["order"] if layer in viewer.layers]
            if kept != [layer for layer in viewer.layers if layer in kept]:
                self._put_in_order(kept)
            self.set_visible([layer for layer in kept if layer not in before["visible"]], False)
            self.set_visible(before["visible"], True)
            if view.camera:
                camera.center, camera.zoom = before["camera"]
                if before["active"] in kept:
                    viewer.layers.selection.active = before["active"]
            view.ended()
        for layer in before["visible"].difference(kept):
            self._uncover(layer)
        self._turned()

    def _go_to(self, point: tuple[float, ...]) -> None:
        if len(point) == self._viewer.dims.ndim and self.lent is None:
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

    def _uncover(self, gone: Layer) -> None:
        """A deleted picture leaves no black canvas."""
        if (tag := tag_of(gone)) and not any(x.visible for x in self._pictures_at([gone])):
            fused = layers_of(self._viewer.layers, tag.shown, "image")
            self.set_visible(
                fused or self.stack_of(tag.shown) or self._pictures_at([gone])[:1], True
            )
            self._turned()

    def _end_soon(self) -> None:
        if (view := self.lent) is not None:
            view.later(lambda: self.give_back(view))

    def _inserted(self) -> None:
        if not self.is_changing:
            self._end_soon()

    def _removed(self, event: Any) -> None:
        if self.is_changing:
            return
        if self.lent is None:
            if event.value.visible:
                self._uncover(event.value)
        elif event.value in (*self.lent.own, *self.lent.needs):
            self._end_soon()

    def _turned(self, event: Any = None) -> None:
        """A flat picture would cover a view from the side, or fill a 3-D one."""
        if self.is_changing or (self.lent and self.lent.lasting):
            return
        if self.lent is not None:
            self.give_back()
            return
        for shown in results_in(self._viewer.layers):
            stack, own = self.stack_of(shown), layers_of(self._viewer.layers, shown)
            is_flat = self._viewer.dims.ndisplay == 2 and is_from_top(self._viewer, shown.layout)
            moved = [x for x in own if (x in self._aside if is_flat else x.visible and stack)]
            if moved:
                self.set_visible(stack, not is_flat)
                self.set_visible(moved, is_flat)
                self._aside.difference_update(moved) if is_flat else self._aside.update(moved)

    def _eye_clicked(self, event: Any) -> None:
        """A stack and its result make way for each other, and so do results at one place."""
        if event.type != "visible" or self.is_changing or self.lent or not event.sources[0].visible:
            return
        layers, tag = self._viewer.layers, tag_of(layer := event.sources[0])
        for shown in results_in(layers):
            if layer in self.stack_of(shown):
                self._aside.difference_update(layers_of(layers, shown))
                self.set_visible(layers_of(layers, shown), False)
        if tag and tag.role == "image":
            rivals = [
                x for x, own in tagged(self._pictures_at([layer])) if own.shown is not tag.shown
            ]
            self.set_visible([*self.stack_of(tag.shown), *rivals], False)
        if tag:
            self._turned()


def _marked(layers: Sequence[Layer], marks: Sequence[bool]) -> list[Layer]:
    chosen = [layer for layer, mark in zip(layers, marks, strict=False) if mark]
    return chosen if chosen and len(marks) == len(layers) else list(layers)


def _overlap(one: Layer, other: Layer) -> bool:
    """By half of the smaller, so that the tiles of a mosaic stay on show together."""
    (low, high), (start, stop) = (layer.extent.world[:, -2:] for layer in (one, other))
    shared = np.prod(np.maximum(np.minimum(high, stop) - np.maximum(low, start), 0))
    return bool(shared >= 0.5 * min(np.prod(high - low), np.prod(stop - start)))
