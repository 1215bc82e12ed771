"""`open_stack`, and opening what `save` wrote."""

import numbers
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeAlias

import dask.array as da

from .._model import Fusion, FusionError, Stack
from .._model.errors import warn
from .._model.fusion import MAPS
from .read import ome_zarr
from .read.exports import export_files, group
from .read.files import SUFFIXES, base_name, file_scenes, record_of, stack_scenes
from .read.folder import files_image, folder_image
from .read.image import Image, Scene, blaming, damaged
from .read.names import natural_order
from .record import ATTRIBUTES, FUSION, STACK, Record

PathLike: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = PathLike | Iterable[PathLike]
MAPS_GROUP = "maps"


def open_stack(
    path: Source,
    *,
    scene: int | str | None = None,
    axes: str | None = None,
    names: str | None = None,
) -> Stack:
    """Open a microscope file, without reading its pixels.

    Parameters
    ----------
    path : path or list of paths
        A TIFF (plain, ImageJ, OME, BigTIFF, STK or LSM), an OME-Zarr, an ND2, LIF or CZI file, a
        folder of planes, or a list of planes. A folder is put in the order of the numbers in its
        names. So is a list that is in alphabetical order; any other list is taken as it is.
    scene : int or str, optional
        Of a file that holds several stacks, the one to open: its number from 0, or its name.
        Without it, such a file opens as its first scene, with a warning that lists the others.
    axes : str, optional
        One letter per axis, in place of those that the file gives.
    names : str, optional
        How the planes of a folder are named, such as ``"{well}_s{field}_w{C}_z{Z}.tif"``. Words
        other than Z, C and T tell the scenes apart. Common instruments' exports need none.

    Returns
    -------
    Stack
        With dask data, and the axes, scale, units and channel names that the file gives. Axes
        of length 1 are left out. If the only stack axis has no name, it is Z.

    Raises
    ------
    FusionError
        If the file is missing, damaged or of an unknown kind.

    Examples
    --------
    >>> stack = open_stack("embryo.ome.tif")  # doctest: +SKIP
    >>> stack.axes, stack.scale, stack.units  # doctest: +SKIP
    ('ZYX', (0.5, 0.1, 0.1), ('µm', 'µm', 'µm'))
    """
    place, found = _scenes(path, names)
    number = _scene_number(place, found, scene)
    image = found[number].load()
    name = base_name(place) + (f" {found[number].name}" if len(found) > 1 else "")
    record = record_of(image)
    try:
        if record is None:
            stack = image.stack(name)
        else:
            described = {k: v for k, v in record.attributes.items() if k in ATTRIBUTES[STACK]}
            described["name"] = name
            data = _restored(image, record, "image")[0]
            stack = Stack(data, **described, sources=image.sources)
        return stack if axes is None else stack.renamed(axes)
    except FusionError as error:
        raise FusionError(f"'{place}': {error}") from None


def scene_names(path: Source) -> list[str]:
    """The names of the stacks that a file holds, each different. Most files hold one."""
    return [scene.name for scene in _scenes(path)[1]]


def can_open(path: Source) -> bool:
    """Whether this looks like something that `open_stack` opens, going by names alone."""
    paths = _paths(path)
    return bool(paths) and all(
        ome_zarr.is_store(p) or any(export_files(p)) if p.is_dir() else p.suffix.lower() in SUFFIXES
        for p in paths
    )


def read_record(path: PathLike) -> Record | None:
    """What `save` noted in a file, or None if it did not write it."""
    (place,) = _paths(path)
    return None if _is_folder(place) else record_of(file_scenes(place)[0].load())


def is_result(path: PathLike) -> bool:
    """Whether `open_result` applies: the file is a saved `Fusion` with its maps."""
    record = read_record(path)
    return record is not None and record.kind == FUSION and "decision" in record.layouts


def open_result(path: PathLike) -> Fusion:
    """The whole `Fusion` that `save` wrote, with the image and the maps as dask arrays."""
    (place,) = _paths(path)
    record = read_record(place)
    if record is None or record.kind != FUSION or "decision" not in record.layouts:
        raise FusionError(
            f"'{place}' is not a result that this package saved as OME-TIFF or OME-Zarr. "
            "Open it with open_stack."
        )
    images = _stored_images(place, record)
    arrays = {name: _restored(image, record, name)[0] for name, image in images.items()}
    found = dict.fromkeys(MAPS) | arrays | dict(record.per_plane) | dict(record.attributes)
    return Fusion(**found, sources=(place,))  # type: ignore[arg-type]


def open_levels(
    path: Source, name: str = "image", *, scene: int | str | None = None
) -> list[da.Array]:
    """An image at each resolution that its file stores, the full one first.

    The axes are those that `open_stack` gives. For a result, `name` may also be a map's.
    """
    place, found = _scenes(path)
    image = found[_scene_number(place, found, scene)].load()
    record = record_of(image)
    if name not in (record.layouts if record else ["image"]):
        raise FusionError(f"'{place}' holds no {name} map.")
    if record is None:
        return [level.lazy() for level in image.levels]
    return _restored(
        image if name == "image" else _stored_images(place, record)[name], record, name
    )


def absolute(path: PathLike) -> Path:
    """A cluster's workers have working folders of their own. Links are left as they are named."""
    return Path(os.path.abspath(Path(path).expanduser()))  # noqa: PTH100


def _paths(source: Source) -> list[Path]:
    given = [source] if isinstance(source, str | os.PathLike) else source
    try:
        paths = list(map(absolute, given))
    except TypeError:
        raise FusionError(
            f"Expected a path or a list of paths, not a {type(source).__name__} of this kind. "
            "Pixels that are already in memory go straight to fuse."
        ) from None
    return [path.parent if path.name in (*ome_zarr.MARKERS, ".zattrs") else path for path in paths]


def _is_folder(path: Path) -> bool:
    with blaming(path):
        return path.is_dir() and not ome_zarr.is_store(path)


def _scenes(source: Source, rule: str | None = None) -> tuple[Path, list[Scene]]:
    """What to call the source, and its scenes under names that tell them apart."""
    paths = _paths(source)
    if not paths:
        raise FusionError("The list holds no files. Pass at least one.")
    place = paths[0] if len(paths) == 1 else paths[0].parent
    planes = (
        paths if len(paths) > 1 else list(export_files(place, rule)) if _is_folder(place) else []
    )
    export = group(planes, rule)
    if export.fields and (rule or 2 * len(export.files) > len(planes)):
        if odd := sorted(set(planes) - export.files):
            warn(f"Left out for not being named like the planes: {odd[0]} ({len(odd)} in all).")
        found = [Scene(field.name, field.load) for field in export.fields]
    elif rule:
        raise FusionError(f"No plane in '{place}' is named like {rule!r}. Check the rule.")
    elif len(paths) > 1:
        alphabetical = paths in (sorted(paths), sorted(paths, key=lambda p: str(p).casefold()))
        files = sorted(paths, key=natural_order) if alphabetical else paths
        found = [Scene("", partial(files_image, files, keep_order=not alphabetical))]
    elif _is_folder(place):
        found = [Scene("", partial(folder_image, place))]
    else:
        found = stack_scenes(place)
    names = [scene.name or f"Scene {number}" for number, scene in enumerate(found)]
    counts = Counter(names)
    return place, [
        Scene(name if counts[name] == 1 else f"{name} ({number})", scene.load)
        for number, (name, scene) in enumerate(zip(names, found, strict=True))
    ]


def _scene_number(place: Path, found: Sequence[Scene], scene: int | str | None) -> int:
    names = [each.name for each in found]
    listed = ", ".join(f"{n} ({name!r})" for n, name in enumerate(names[:20]))
    listed += ", ..." if len(names) > 20 else ""
    if scene is None:
        if len(found) > 1:
            warn(
                f"'{place}' holds {len(found)} scenes, and only the first is opened. "
                f"Choose one with scene=, by number or name: {listed}."
            )
        return 0
    if scene in names:
        return names.index(str(scene))
    is_number = isinstance(scene, numbers.Integral) and not isinstance(scene, bool)
    if (is_number or str(scene).isdecimal()) and -len(found) <= int(scene) < len(found):
        return int(scene) % len(found)
    raise FusionError(f"'{place}' has no scene {scene!r}. Choose by number or name: {listed}.")


def _stored_images(place: Path, record: Record) -> dict[str, Image]:
    """A result's image and maps, by name."""
    found = file_scenes(place)
    if place.is_dir():
        found += [file_scenes(place / MAPS_GROUP / name)[0] for name in list(record.layouts)[1:]]
    images = {name: scene.load() for name, scene in zip(record.layouts, found, strict=False)}
    for name, layout in record.layouts.items():
        if name not in images or not layout.fits(images[name].axes, images[name].shape):
            raise damaged(place, f"its {name} map is missing or has been changed")
    return images


def _restored(image: Image, record: Record, name: str) -> list[da.Array]:
    return [record.layouts[name].restore(level.lazy(), image.axes) for level in image.levels]
