"""Going to what has just been opened. napari keeps its view, and selects even a hidden layer."""

from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, ref

from napari.components import ViewerModel
from napari.layers import Image, Layer
from qtpy.QtCore import QTimer

from ...viewer._results.canvas import Canvas
from ...viewer._stacks.source import unwrapped
from ...viewer._stacks.viewport import bring_into_view, fit_view

_new: WeakKeyDictionary[ViewerModel, list[Layer]] = WeakKeyDictionary()


def follow_arrivals(viewer: ViewerModel) -> None:
    def inserted(event: Any) -> None:
        if (
            (viewer := alive())
            and isinstance(event.value, Image)
            and not Canvas.of(viewer).is_changing
        ):
            if not _new[viewer]:
                QTimer.singleShot(0, partial(_go_to_new, viewer))
            _new[viewer].append(event.value)

    if (viewer := unwrapped(viewer)) not in _new:
        _new[viewer], alive = [], ref(viewer)
        viewer.layers.events.inserted.connect(inserted)


def _go_to_new(viewer: ViewerModel) -> None:
    new, canvas = [x for x in _new[viewer] if x in viewer.layers and x.visible], Canvas.of(viewer)
    if new and canvas.lent:
        canvas.give_back()
        viewer.layers.selection.active = new[0]
        QTimer.singleShot(50, partial(_go_to_new, viewer))  # once the sliders are back
        return
    _new[viewer] = []
    if new:
        if (active := viewer.layers.selection.active) is not None and not active.visible:
            viewer.layers.selection.active = new[0]
        bring_into_view(viewer, new[-1])
        if new[-1].source.path or new[-1].source.sample:
            alike = [x for x in viewer.layers if x.visible and _size(x) == _size(new[-1])]
            canvas.show(new if new[1:] else [*new, *alike])  # which may be its other channels
            fit_view(viewer, new[-1])


def _size(layer: Layer) -> object:
    return getattr(layer.data, "shape", None)
