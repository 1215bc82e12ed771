"""The reader contribution: microscope files as calibrated layers, and saved results with maps."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ... import _io
from ..._figures.composite import sampled_limits
from ..._io.opening import levels_of, stack_of
from ..._io.scenes import Scenes, find_scenes
from ..._model import Array, Fusion, FusionError, Stack
from ..._model.colours import shown_colours
from ..._model.errors import collected_warnings, recorded_notes, warn, without_folders
from ..._model.fusion import MAPS
from ..._model.labels import well_in
from .._results.fusion_layers import FusionLayers, LayerData, channel_name, layer_name
from .._stacks.colormaps import colormap_of
from .._stacks.layout import Layout
from .._stacks.origin import KEY as ORIGIN
from .._stacks.origin import Origin

MOST_LAYERS = 48
_SINGLE_SCALE = (
    4096  # pixels a side; larger pictures are shown from their pyramid, if they have one
)


def get_reader(path: Any) -> Callable[[Any], list[LayerData]] | None:
    return read if _io.can_open(path) else None


def read(path: Any, offer: Callable[["Plate"], None] | None = None) -> list[LayerData]:
    """Every scene of a file, a folder or a list of planes; or of a plate, its first well.

    A plate is then passed to `offer`, which may ask for more.
    """
    try:
        with collected_warnings() as said:
            made = _read([path] if isinstance(path, str | Path) else sorted(path), offer)
    except FusionError as error:
        raise FusionError(without_folders(str(error))) from None
    for message in said:
        warn(without_folders(message))
    return made


def _read(paths: list[Any], offer: Callable[["Plate"], None] | None) -> list[LayerData]:
    if len(paths) == 1 and _io.is_result(paths[0]):
        return _result_layers(Path(paths[0]))
    plate = Plate(find_scenes(paths), str(Path(paths[0]).absolute()) if len(paths) == 1 else None)
    wells = plate.wells
    if len(wells) == 1 or (None in wells and len(plate.scenes.each) <= MOST_LAYERS):
        made = plate.layers(range(len(plate.scenes.each)))
    else:
        made = plate.layers(next(iter(wells.values())))
    if len(plate.opened) < len(plate.scenes.each):
        if offer is None:
            warn(
                f"Only {len(plate.opened)} of the {len(plate.scenes.each)} fields are opened. Use "
                "the Batch widget to fuse them all, or open_stack with scene= to open another."
            )
        else:
            offer(plate)
    return made


@dataclass
class Plate:
    """The scenes of one source, and which of them have been `opened` as how many layers."""

    scenes: Scenes
    path: str | None
    opened: dict[int, int] = field(default_factory=dict)

    @property
    def wells(self) -> dict[str | None, list[int]]:
        """The scenes' numbers, by the well that they name."""
        found = defaultdict(list)
        for number, scene in enumerate(self.scenes.each):
            found[scene.well.well if scene.well else well_in(scene.name)].append(number)
        return found

    def layers(self, numbers: Iterable[int]) -> list[LayerData]:
        """As many scenes as fit in `MOST_LAYERS`. Of those at one place, the first is on show."""
        made: list[LayerData] = []
        places, failures = set(), []
        for number in numbers:
            try:
                with recorded_notes() as notes:
                    image = self.scenes.each[number].load()
                title = self.scenes.title(number)
                stack = stack_of(image, title, self.scenes.place).with_notes(*notes)
                if made and len(made) + stack.sizes.get("C", 1) > MOST_LAYERS:
                    break
                levels = levels_of(image) if _is_large(stack.sizes) else None
                if len(self.scenes.each) > 1:
                    name = self.scenes.each[number].name
                    own = stack_layers(stack, levels, self.path, number, name)
                else:
                    own = stack_layers(stack, levels, self.path)
            except FusionError as error:
                failures.append(error)
                self.opened[number] = 0
                continue
            place = tuple(own[0][1]["translate"][-2:])
            made += [(d, options | {"visible": place not in places}, k) for d, options, k in own]
            places.add(place)
            self.opened[number] = len(own)
        if failures and not made:
            raise failures[0]
        for failure in failures:
            warn(f"One scene is left out. {failure}")
        return made


def stack_layers(
    stack: Stack,
    levels: Sequence[Array] | None = None,
    path: str | None = None,
    scene: int | None = None,
    scene_name: str = "",
) -> list[LayerData]:
    """One layer per channel. napari cuts a name in its middle, so the scene comes last."""
    axes, levels = stack.axes, levels or [stack.data]
    layout = _layout(stack.sizes, stack.scale, stack.units, stack.origin)
    channels = layout.channels(stack.data, axes)
    origin = Origin(
        stack.metadata, stack.sizes, layout.dims + layout.colour, path, scene, scene_name
    )
    made: list[LayerData] = []
    for channel, noted in zip(channels, origin.for_each(channels), strict=True):
        data = [layout.data(level, axes, channel) for level in levels]
        options = layout.placement(axes) | _look(levels[-1], stack, channel)
        told = channel if len(channels) > 1 else None
        name = f"{channel_name(stack, told)} {stack.name}".strip()
        options |= {
            "name": name if scene_name else layer_name(stack, told),
            "rgb": layout.is_rgb(axes),
            "multiscale": len(data) > 1,
            "metadata": {ORIGIN: noted},
        }
        made.append((data if len(data) > 1 else data[0], options, "image"))
    return made


def result_levels(path: Path, result: Fusion) -> dict[str, list[Array]]:
    """The pyramids of a saved result's image and maps."""
    names = [name for name in ("image", *MAPS) if name in result.arrays()]
    return {name: _io.open_levels(path, name) for name in names}


def _result_layers(path: Path) -> list[LayerData]:
    """Laid out as if over the stack, which may be opened beside it."""
    result = _io.open_result(path)
    sizes = dict(zip(result.axes + "Z", (*result.image.shape, result.plane_count), strict=True))
    scale, units = (*result.scale, result.z_step), (*result.units, result.z_unit)
    is_large = _is_large(sizes) or result.tile_positions is not None
    levels = result_levels(path, result) if is_large else {}
    smallest = levels.get("image", [result.image])[-1]
    layout = _layout(sizes, scale, units, (*result.origin, result.z_origin))
    return FusionLayers(result, layout, levels).layer_data(partial(_look, smallest, result))


def _layout(sizes: dict[str, int], *per_axis: Sequence[Any]) -> Layout:
    return Layout.calibrated(sizes, *(dict(zip(sizes, each, strict=True)) for each in per_axis))


def _is_large(sizes: dict[str, int]) -> bool:
    return max(sizes["Y"], sizes["X"]) > _SINGLE_SCALE


def _look(array: Array, of: Stack | Fusion, channel: int | None) -> dict[str, Any]:
    """Channels add up in their colours, and the first is the ground."""
    look: dict[str, Any] = {}
    count = array.shape[of.axes.index("C")] if "C" in of.axes else 1
    if count > 1 or of.channel_colours:
        look["colormap"] = colormap_of(shown_colours(of.channel_colours, count)[channel or 0])
    if count > 1:
        look["blending"] = "additive" if channel else "translucent_no_depth"
    if not ("S" in of.axes and array.dtype == "uint8"):
        look["contrast_limits"] = sampled_limits(array, of.axes, channel or 0)
    return look
