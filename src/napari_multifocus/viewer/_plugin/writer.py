"""The writer contribution: layers to OME-TIFF or OME-Zarr, with their calibration."""

from collections.abc import Sequence

from napari.layers import Layer

from ... import _io
from ..._model import Fusion, FusionError, Stack
from .._results.fusion_layers import LayerData, tag_in
from .._stacks.source import Source, known_axes, likely_axes


def write(path: str, layers: Sequence[LayerData]) -> list[str]:
    """A fused image is saved with all its channels and maps; other layers, as one image's channels.

    napari has already asked before it gives the name of a file that exists.
    """
    try:
        return [str(_io.save(_as_result(layers) or _as_stack(layers), path, overwrite=True))]
    except FusionError as error:  # napari takes a ValueError to mean "no writer", and drops it
        raise OSError(str(error)) from error


def _as_result(layers: Sequence[LayerData]) -> Fusion | None:
    tags = [
        tag_in(data, o.get("metadata", {}), o.get("multiscale", False)) for data, o, _ in layers
    ]
    fused = next((tag for tag in tags if tag and tag.role == "image"), None)
    if fused is None:
        return None
    if not all(tag and tag.shown is fused.shown for tag in tags):
        raise FusionError(
            "One file holds one result with its maps. Select just the fused image, and choose "
            "File > Save Selected Layers."
        )
    channels = {
        t.channel or 0: d for t, d in zip(tags, layers, strict=True) if t and t.role == "image"
    }
    return fused.shown.as_displayed([_layer(channels[number]) for number in sorted(channels)])


def _layer(made: LayerData) -> Layer:
    data, options, kind = made
    return Layer.create(data, options | {"visible": False}, kind)


def _as_stack(made: Sequence[LayerData]) -> Stack:
    layers = list(map(_layer, made))
    if len({tuple(layer.data.shape) for layer in layers}) > 1:
        raise FusionError(
            "These layers differ in size, so they cannot be the channels of one file. "
            "Save them one at a time."
        )
    axes = known_axes(layers[:1]) or likely_axes(layers[0])
    return Source(layers, "C" + axes if len(layers) > 1 and "C" not in axes else axes).stack
