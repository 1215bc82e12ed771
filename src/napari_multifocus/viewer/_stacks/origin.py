"""What is known about the file that a layer came from."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from uuid import uuid4
from weakref import WeakKeyDictionary

from napari.layers import Layer

from ... import _io
from ..._model import FusionError, Stack
from ..._model.errors import collected_warnings
from ..._model.stack import Offsets

KEY = "multifocus_origin"


@dataclass(frozen=True)
class Origin:
    """What a layer cannot say for itself. Our reader keeps it in the layer's metadata.

    Attributes
    ----------
    name : str
        The stack's, which all its channels share.
    sizes : dict
        The whole stack's, by letter, in the file's order.
    steps : dict
        The step and the unit of each axis, by letter. The Z step has its sign.
    axes : str or None
        Those of the layer's data.
    channel : int or None
        Which one the layer holds, unless it holds them all.
    opening : str
        Equal for the channels that were opened together, if a file is opened twice.
    starts : dict
        The stack's origin, by letter.
    """

    name: str = ""
    sources: tuple[str, ...] = ()
    channel_names: tuple[str, ...] = ()
    sizes: dict[str, int] = field(default_factory=dict)
    steps: dict[str, tuple[float, str | None]] = field(default_factory=dict)
    axes: str | None = None
    path: str | None = None
    scene: int | None = None
    channel: int | None = None
    opening: str = ""
    starts: dict[str, float] = field(default_factory=dict)
    channel_colours: tuple[str, ...] = ()
    scene_name: str = ""
    tile_offsets: Offsets = ()
    tile_z_offsets: tuple[float, ...] = ()
    missing_planes: tuple[int, ...] = ()

    @classmethod
    def of_stack(
        cls, stack: Stack, axes: str, path: str | None = None, scene: int | None = None
    ) -> "Origin":
        steps = dict(zip(stack.axes, zip(stack.scale, stack.units, strict=True), strict=True))
        sources = tuple(map(str, stack.sources))
        return cls(
            *(stack.name, sources, stack.channel_names, stack.sizes, steps, axes, path, scene),
            starts=dict(zip(stack.axes, stack.origin, strict=True)),
            channel_colours=tuple(stack.channel_colours),
            tile_offsets=tuple(stack.tile_offsets),
            tile_z_offsets=tuple(stack.tile_z_offsets),
            missing_planes=tuple(stack.missing_planes),
        )

    @property
    def own_channel_names(self) -> tuple[str, ...]:
        at = self.channel
        return self.channel_names if at is None else self.channel_names[at : at + 1]

    def for_each(self, channels: Sequence[int | None]) -> list[dict[str, object]]:
        """What goes under `KEY` in the metadata of each channel's layer: plain values."""
        opening = uuid4().hex
        return [asdict(replace(self, channel=c, opening=opening)) for c in channels]


_read_from_file: WeakKeyDictionary[Layer, tuple[tuple[int, ...], Origin]] = WeakKeyDictionary()


def origin_of(layer: Layer) -> Origin:
    """From our reader's notes, or else from the file's header: napari's own reader drops it."""
    if isinstance(noted := layer.metadata.get(KEY), dict):
        return Origin(**noted)
    path, shape = layer.source.path, tuple(layer.data.shape)
    if path is None:
        return Origin()
    if layer not in _read_from_file or _read_from_file[layer][0] != shape:
        _read_from_file[layer] = shape, _from_header(path, shape)
    return _read_from_file[layer][1]


def _from_header(path: str, shape: tuple[int, ...]) -> Origin:
    unknown = Origin(sources=(path,))
    if not (os.path.exists(path) and _io.can_open(path)):  # noqa: PTH110 (it may be an address)
        return unknown
    try:
        with collected_warnings():
            stack = _io.open_stack(Path(path))
    except (FusionError, OSError):
        return unknown
    if stack.shape == shape:
        return Origin.of_stack(stack, stack.axes, path)
    long_axes = {letter: size for letter, size in stack.sizes.items() if size > 1}
    if tuple(long_axes.values()) == shape:
        return Origin.of_stack(stack, "".join(long_axes), path)
    return unknown
