"""What is known about the file that a layer came from."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any
from uuid import uuid4
from weakref import WeakKeyDictionary

from napari.layers import Layer

from ... import _io
from ..._model import FusionError, Metadata
from ..._model.errors import collected_warnings
from ..._model.metadata import from_plain
from .calibration import in_micrometres

KEY = "multifocus_origin"
_UNKNOWN = Metadata(axes="", scale=(), units=())


@dataclass(frozen=True)
class Origin:
    """What a layer cannot say for itself. Our reader keeps it in the layer's metadata.

    Attributes
    ----------
    metadata : Metadata
        The whole stack's, which all its channels share.
    sizes : dict
        The whole stack's, by letter, in the file's order.
    axes : str or None
        Those of the layer's data.
    channel : int or None
        Which one the layer holds, unless it holds them all.
    opening : str
        Equal for the channels that were opened together, if a file is opened twice.
    """

    metadata: Metadata = _UNKNOWN
    sizes: dict[str, int] = field(default_factory=dict)
    axes: str | None = None
    path: str | None = None
    scene: int | None = None
    scene_name: str = ""
    channel: int | None = None
    opening: str = ""

    @property
    def steps(self) -> dict[str, tuple[float, str | None]]:
        """The step and the unit of each axis, by letter. The Z step has its sign."""
        known = self.metadata
        return dict(zip(known.axes, zip(known.scale, known.units, strict=True), strict=True))

    def own(self, name: str) -> tuple[Any, ...]:
        """A field of the metadata that has an entry for each channel, for the layer's."""
        at, entries = self.channel, getattr(self.metadata, name)
        return entries if at is None else entries[at : at + 1]

    def for_each(self, channels: Sequence[int | None]) -> list[dict[str, object]]:
        """What goes under `KEY` in the metadata of each channel's layer: plain values."""
        plain: dict[str, Any] = asdict(self) | {"opening": uuid4().hex}
        plain["metadata"]["sources"] = tuple(map(str, self.metadata.sources))
        return [plain | {"channel": channel} for channel in channels]


_read_from_file: WeakKeyDictionary[Layer, tuple[tuple[int, ...], Origin]] = WeakKeyDictionary()


def origin_of(layer: Layer) -> Origin:
    """From our reader's notes, or else from the file's header: napari's own reader drops it."""
    if isinstance(noted := layer.metadata.get(KEY), dict):
        return replace(Origin(**noted), metadata=Metadata(**from_plain(noted["metadata"])))
    path, shape = layer.source.path, tuple(layer.data.shape)
    if path is None:
        return Origin()
    if layer not in _read_from_file or _read_from_file[layer][0] != shape:
        _read_from_file[layer] = shape, _from_header(path, shape)
    return _read_from_file[layer][1]


def _from_header(path: str, shape: tuple[int, ...]) -> Origin:
    unknown = Origin(replace(_UNKNOWN, sources=(Path(path),)))
    if not (os.path.exists(path) and _io.can_open(path)):  # noqa: PTH110 (it may be an address)
        return unknown
    try:
        with collected_warnings():
            stack = in_micrometres(_io.open_stack(Path(path)))
    except (FusionError, OSError):
        return unknown
    if stack.shape == shape:
        return Origin(stack.metadata, stack.sizes, stack.axes, path)
    long_axes = {letter: size for letter, size in stack.sizes.items() if size > 1}
    if tuple(long_axes.values()) == shape:
        return Origin(stack.metadata, stack.sizes, "".join(long_axes), path)
    return unknown
