"""Following what is painted on a decision layer, so that the fused image takes those planes."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from napari.layers import Labels, Layer
from napari.utils.notifications import show_warning

from ..._engine.regions import Region, index_of
from ..._interactive.retouch import AUTOMATIC, Retoucher
from ..._model import Fusion, FusionError, Stack
from .._stacks.layout import Layout

_REST = 3  # during a drag, wait this many times as long as the last update took


class _Watched(np.ndarray):
    """Labels that report every write.

    napari has no one event for this: undo on a hidden layer emits none, and `paint` emits before
    it writes.
    """

    on_write: Callable[[Any], None] | None = None

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(index, value)
        if self.on_write is not None:
            self.on_write(index)

    def __getitem__(self, index: Any) -> Any:
        return self.view(np.ndarray)[index]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = array.view(np.ndarray)
        return plain[()] if return_scalar else plain


class Painter:
    """The link from a result's decision layers to its other layers.

    Attributes
    ----------
    result : Fusion
        With the strokes that have been applied.
    labels : uint16 array
        What the decision layers are views of: plane + 1, or 0 where the eraser has been.
    heights : float32 array or None
        What the height layers are views of.
    layers : list
        The layers to redraw.
    """

    def __init__(
        self,
        result: Fusion,
        layout: Layout,
        stack: Callable[[], Stack | None],
        changed: Callable[[], None],
    ) -> None:
        self.result, self._layout, self._stack, self._changed = result, layout, stack, changed
        self.labels = result.decision + np.uint16(1)
        self.heights = None if result.height is None else result.height * np.float32(result.z_step)
        self.layers: Sequence[Layer] = ()
        self.dragging = False
        self.retoucher: Retoucher | None = None
        self._pending: list[Region] = []
        self._rested_at = 0.0

    def watch(self, view: np.ndarray, channel: int | None) -> np.ndarray:
        """Data for a decision layer, from its view of `labels`."""
        watched = view.view(_Watched)
        watched.on_write = lambda index: self._written(index, watched.shape, channel)
        return watched

    @property
    def chosen(self) -> np.ndarray | None:
        """The planes chosen by hand, as in `Retoucher`, or None if there are none."""
        if self.retoucher is None or self.retoucher.chosen.max() == AUTOMATIC:
            return None
        return self.retoucher.chosen

    def take_over(self, chosen: np.ndarray) -> None:
        """Apply the retouching of an earlier run."""
        self._choose({}, chosen)
        np.copyto(self.labels, chosen + 1, casting="unsafe", where=chosen != AUTOMATIC)

    def relabel(self, result: Fusion) -> None:
        """Take another calibration for the same arrays."""
        self.result = result
        if self.retoucher is not None:
            self.retoucher.result = result
        if self.heights is not None and result.height is not None:
            self.heights[...] = result.height * np.float32(result.z_step)

    def discard(self) -> None:
        """Go back to what the method gave."""
        if self.retoucher is not None:
            self.labels[...] = self.retoucher.automatic["decision"] + 1
            self._choose({}, np.array(AUTOMATIC))
            for layer in self.layers:
                if isinstance(layer, Labels):
                    layer.data = layer.data  # which forgets the strokes that undo would replay

    def catch_up(self) -> None:
        """Look over all the labels, for writes that went through a view of a layer's data."""
        self._pending = [{}]
        self._apply_pending()

    def update(self) -> None:
        """Redraw what has been painted since the last time. A failure is shown, not raised."""
        start = time.perf_counter()
        try:
            self._apply_pending()
        except (FusionError, OSError) as error:
            show_warning(f"The fused image was not retouched. {error}")
        now = time.perf_counter()
        self._rested_at = now + max(_REST * (now - start), 0.03)

    def _written(self, index: Any, shape: tuple[int, ...], channel: int | None) -> None:
        region = {} if channel is None else {"C": slice(channel, channel + 1)}
        axes = self.result.map_axes
        if isinstance(index, tuple) and all(isinstance(span, slice) for span in index):
            dims = self._layout.dims_for(axes)
            for letter, span, size in zip(dims, index, shape, strict=False):
                if letter in axes and span.step in (None, 1):
                    region[letter] = slice(*span.indices(size)[:2])
        self._pending.append(region)
        if not self.dragging or time.perf_counter() > self._rested_at:
            self.update()

    def _apply_pending(self) -> None:
        if not self._pending:
            return
        result, retoucher = self.result, self.retoucher
        region = {
            a: slice(min(r[a].start for r in self._pending), max(r[a].stop for r in self._pending))
            for a in result.map_axes
            if all(a in r for r in self._pending)
        }
        index = index_of(region, result.map_axes)
        painted = self.labels[index].astype(np.int32) - 1
        automatic = retoucher.automatic["decision"] if retoucher else result.decision
        before = retoucher.chosen[index] if retoucher else AUTOMATIC
        by_hand = (painted != automatic[index]) | (painted == before)
        chosen = np.where(by_hand & (painted < result.plane_count), painted, AUTOMATIC)
        if (chosen != before).any():
            self._choose(region, chosen)
        self._pending = []

    def _choose(self, region: Region, planes: np.ndarray) -> None:
        stack = self._stack()
        if stack is None:
            raise FusionError("Its stack has been deleted. Open the stack and fuse it again.")
        if self.retoucher is None:
            self.retoucher = Retoucher(self.result)
            self.result = self.retoucher.result
        result = self.result
        self._changed()
        for redrawn in self.retoucher.choose(stack, region, planes):
            if self.heights is not None and result.height is not None:
                index = index_of(redrawn, result.map_axes)
                self.heights[index] = result.height[index] * result.z_step
        for layer in self.layers:
            if not isinstance(layer, Labels):
                layer.refresh(extent=False, thumbnail=not self.dragging)
