"""The writer contribution: layers to OME-TIFF or OME-Zarr, with their calibration."""

from collections.abc import Sequence
from pathlib import Path

from napari.layers import Layer

from ... import _io
from ..._io.saving import WRITERS
from ..._model import Fusion, FusionError, Stack
from ..._model.errors import without_folders
from .._results.fusion_layers import FusionLayers, LayerData, tag_in
from .._stacks.source import Source, known_axes, likely_axes


def write(path: str, layers: Sequence[LayerData], ending: str = ".ome.tif") -> list[str]:
    """A fused image is saved with all its channels and maps; other layers, as one image's channels.

    napari has already asked before it gives the name of a file that exists, but not if the name
    gets its `ending` only here.
    """
    is_whole = Path(path).suffix.lower() in WRITERS
    try:
        shown, what = _as_result(layers) or (None, _as_stack(layers))
        if not is_whole and Path(path + ending).exists():
            raise FusionError(f"'{path}{ending}' already exists. To replace it, choose it by name.")
        saved = _io.save(what, path if is_whole else path + ending, overwrite=is_whole)
    except FusionError as error:  # napari takes a ValueError to mean "no writer", and drops it
        raise OSError(without_folders(str(error))) from error
    if shown is not None and saved.suffix.lower() != ".png":
        shown.saved = saved.name
    return [str(saved)]


def write_zarr(path: str, layers: Sequence[LayerData]) -> list[str]:
    return write(path, layers, ".ome.zarr")


def write_png(path: str, layers: Sequence[LayerData]) -> list[str]:
    return write(path, layers, ".png")


def _as_result(layers: Sequence[LayerData]) -> tuple[FusionLayers, Fusion] | None:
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
    return fused.shown, fused.shown.as_displayed([_layer(channels[n]) for n in sorted(channels)])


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
