"""The reader contribution: microscope files as calibrated layers, and saved results with maps."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da

from ... import _io
from ..._figures.composite import sampled_limits
from ..._io.folders.names import natural_order
from ..._io.formats.files import base_name, is_image
from ..._io.formats.ome_zarr import is_plate
from ..._io.opening import levels_of, read_record, stack_of
from ..._io.record import FUSION
from ..._io.scenes import Scenes, find_scenes, paths_of
from ..._model import Array, Fusion, FusionError, Stack
from ..._model.colours import shown_colours
from ..._model.errors import collected_warnings, recorded_notes, warn, without_folders
from ..._model.fusion import MAPS
from ..._model.labels import well_in
from .._results.fusion_layers import FusionLayers, LayerData, channel_name, layer_name
from .._stacks.calibration import in_micrometres
from .._stacks.colormaps import colormap_of, noted_display
from .._stacks.layout import Layout
from .._stacks.origin import KEY as ORIGIN
from .._stacks.origin import Origin

MOST_LAYERS = 48
_SINGLE_SCALE = 4096  # pixels a side; a larger picture is shown from its pyramid, if it has one


def get_reader(path: Any) -> Callable[[Any], list[LayerData]] | None:
    return read if _io.can_open(path) or _results_among(paths_of(path)) else None


def read(path: Any, offer: Callable[["Plate"], None] | None = None) -> list[LayerData]:
    """Every scene of a file, a folder or a list of planes; or of a plate, its first well.

    A batch's results open in the same way. What is left is passed to `offer`, which may ask for it.
    """
    try:
        with collected_warnings() as said:
            made = _read(sorted(paths_of(path)), offer)
    except FusionError as error:
        raise FusionError(without_folders(str(error))) from None
    for message in said:
        warn(without_folders(message))
    return made


def _read(paths: list[Path], offer: Callable[["Plate"], None] | None) -> list[LayerData]:
    if len(paths) == 1 and _io.is_result(paths[0]):
        return _result_layers(paths[0])
    if results := _results_among(paths):
        names, jobs = [*results], [*results.values()]
        wells = [*map(well_in, names)]
        plate = Plate(
            paths[0].parent if paths[1:] else paths[0],
            names,
            wells,
            lambda n: _batch_layers(jobs[n], names[n]),
        )
    else:
        found, path = find_scenes(paths), str(paths[0]) if len(paths) == 1 else None
        wells = [scene.well.well if scene.well else well_in(scene.name) for scene in found.each]
        plate = Plate(found.place, found.names, wells, partial(_scene_layers, found, path))
    count, first = len(wells), next(iter(plate.wells.values()))
    made = plate.layers(range(count) if None in wells and count <= MOST_LAYERS else first)
    if len(plate.opened) < count and offer is not None:
        offer(plate)
    elif len(plate.opened) < count:
        warn(
            f"Only {len(plate.opened)} of the {count} fields are opened. Use "
            "the Batch widget to fuse them all, or open_stack with scene= to open another."
        )
    return made


def _results_among(paths: list[Path]) -> dict[str, list[Path]]:
    """A batch's folder, plate or files, by the stack's name. They are no planes of one stack."""
    place, found = paths[0], defaultdict(list)
    if len(paths) > 1 or not place.is_dir():
        files = paths * (len(paths) > 1)
    else:
        files = [*place.glob("*/*/[0-9]*" if is_plate(place) else "*_fused*")]
        if any(is_image(f) and not re.search("_fused|_figure", f.name) for f in place.glob("*.*")):
            return {}
    for file in sorted(files, key=natural_order):
        if (file.is_dir() or is_image(file)) and not file.stem.endswith("_figure"):
            name = "{}{} field {}".format(*file.parts[-3:]) if is_plate(place) else base_name(file)
            found[name.rpartition("_fused")[0] or name].append(file)
    with suppress(FusionError):
        if found and getattr(read_record(next(iter(found.values()))[0]), "kind", "") == FUSION:
            return found
    return {}


@dataclass
class Plate:
    """The scenes at one place, and which of them have been `opened` as how many layers."""

    place: Path
    names: list[str]
    well_of: list[str | None]
    load: Callable[[int], list[LayerData]]
    opened: dict[int, int] = field(default_factory=dict)

    @property
    def wells(self) -> dict[str | None, list[int]]:
        """The scenes' numbers, by the well that they name."""
        found = defaultdict(list)
        for number, well in enumerate(self.well_of):
            found[well].append(number)
        return found

    def layers(self, numbers: Iterable[int]) -> list[LayerData]:
        """As many scenes as fit in `MOST_LAYERS`. Of those at one place, the first is on show."""
        made: list[LayerData] = []
        places, failures = set(), []
        for number in numbers:
            try:
                own = self.load(number)
            except FusionError as error:
                failures.append(error)
                self.opened[number] = 0
                continue
            if made and len(made) + len(own) > MOST_LAYERS:
                break
            place = tuple(own[0][1]["translate"][-2:])
            for _, options, _ in own:
                options["visible"] = options.get("visible", True) and place not in places
            made += own
            places.add(place)
            self.opened[number] = len(own)
        if failures and not made:
            raise failures[0]
        for failure in failures:
            warn(f"One scene is left out. {failure}")
        return made


def _scene_layers(found: Scenes, path: str | None, number: int) -> list[LayerData]:
    with recorded_notes() as notes:
        image = found.each[number].load()
    stack = in_micrometres(stack_of(image, found.title(number), found.place).with_notes(*notes))
    scene = (number, found.each[number].name) if len(found.each) > 1 else (None, "")
    return stack_layers(stack, levels_of(image) if _is_large(stack.sizes) else None, path, *scene)


def _batch_layers(files: list[Path], name: str) -> list[LayerData]:
    """With one channel's maps, if it was saved whole."""
    if len(files) == 1 and _io.is_result(files[0]):
        return _result_layers(files[0], name)
    stacks = [in_micrometres(_io.open_stack(file)) for file in files]
    if len({(each.shape, each.axes) for each in stacks}) > 1 or "C" in stacks[0].axes:
        return [made for each in stacks for made in stack_layers(each)]
    first, names = stacks[0], [(each.channel_names or [each.name])[0] for each in stacks]
    steps = (1, *first.scale), (None, *first.units)
    whole = da.stack([each.data for each in stacks])
    return stack_layers(
        Stack(whole, "C" + first.axes, *steps, names, name, files, (0, *first.origin))
    )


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


def _result_layers(path: Path, scene: str = "") -> list[LayerData]:
    """Laid out as if over the stack, which may be opened beside it."""
    result = in_micrometres(_io.open_result(path))
    sizes = dict(zip(result.axes + "Z", (*result.image.shape, result.plane_count), strict=True))
    scale, units = (*result.scale, result.z_step), (*result.units, result.z_unit)
    is_large = _is_large(sizes) or result.tile_positions is not None
    levels = result_levels(path, result) if is_large else {}
    smallest = levels.get("image", [result.image])[-1]
    layout = _layout(sizes, scale, units, (*result.origin, result.z_origin))
    shown = FusionLayers(result, layout, levels, scene=scene, saved=path.name)
    shown.maps_of = 0 if scene else None
    return shown.layer_data(partial(_look, smallest, result))


def _layout(sizes: dict[str, int], *per_axis: Sequence[Any]) -> Layout:
    return Layout.calibrated(sizes, *(dict(zip(sizes, each, strict=True)) for each in per_axis))


def _is_large(sizes: dict[str, int]) -> bool:
    return max(sizes["Y"], sizes["X"]) > _SINGLE_SCALE


def _look(array: Array, of: Stack | Fusion, channel: int | None) -> dict[str, Any]:
    """Channels add up in their colours, and the first is the ground."""
    look: dict[str, Any] = {}
    count = array.shape[of.axes.index("C")] if "C" in of.axes else 1
    if count > 1 or of.channel_colours:
        colours = shown_colours(of.channel_colours, count, of.channel_names, of.optics)
        look["colormap"] = colormap_of(colours[channel or 0])
    if count > 1:
        look["blending"] = "additive" if channel else "translucent_no_depth"
    if not ("S" in of.axes and array.dtype == "uint8"):
        look["contrast_limits"] = sampled_limits(array, of.axes, channel or 0)
    return look | noted_display(channel or 0, of.notes)
