"""`open_stack`, and opening what `save` wrote."""

from pathlib import Path

import dask.array as da

from .._model import Fusion, FusionError, Stack
from .._model.errors import recorded_notes
from .._model.fusion import MAPS
from .folders.exports import export_files
from .folders.metamorph import is_run
from .formats import ome_zarr
from .formats.files import SUFFIXES, file_scenes, record_of
from .formats.image import Image, damaged
from .formats.ome_zarr import MAPS_GROUP
from .record import ATTRIBUTES, FUSION, STACK, Record
from .scenes import PathLike, Paths, find_scenes, is_folder, paths_of


def open_stack(
    path: Paths,
    *,
    scene: int | str | None = None,
    axes: str | None = None,
    names: str | None = None,
) -> Stack:
    """Open a microscope file, without reading its pixels.

    Parameters
    ----------
    path : path or list of paths
        A TIFF (plain, ImageJ, OME, BigTIFF, STK or LSM), an OME-Zarr, an ND2, LIF, CZI, DeltaVision
        or Olympus file, a folder of planes, a plate, or a list of planes. A folder is put in the
        order of the numbers in its names. So is a list that is in alphabetical order; any other
        list is taken as it is.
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
    with recorded_notes() as notes:
        found = find_scenes(path, names, whole=scene is None)
        number = found.number_of(scene)
        stack = stack_of(found.each[number].load(), found.title(number), found.place, axes)
    return stack.with_notes(*notes)


def stack_of(image: Image, name: str, place: Path, axes: str | None = None) -> Stack:
    record = record_of(image)
    try:
        if record is None:
            stack = image.stack(name)
        else:
            described = {k: v for k, v in record.attributes.items() if k in ATTRIBUTES[STACK]}
            described["name"] = name
            stack = Stack(_restored(image, record, "image")[0], **described, sources=image.sources)
        return stack if axes is None else stack.renamed(axes)
    except FusionError as error:
        raise FusionError(f"'{place}': {error}") from None


def levels_of(image: Image) -> list[da.Array]:
    record = record_of(image)
    return _restored(image, record, "image") if record else [each.lazy() for each in image.levels]


def scene_names(path: Paths) -> list[str]:
    """The names of the stacks that a file holds, each different. Most files hold one."""
    return find_scenes(path).names


def can_open(path: Paths) -> bool:
    """Whether this looks like something that `open_stack` opens, going by names alone."""
    paths = paths_of(path)
    return bool(paths) and all(
        ome_zarr.is_store(p) or any(export_files(p))
        if p.is_dir()
        else p.suffix.lower() in SUFFIXES or is_run(p)
        for p in paths
    )


def read_record(path: PathLike) -> Record | None:
    """What `save` noted in a file, or None if it did not write it."""
    (place,) = paths_of(path)
    return None if is_folder(place) else record_of(file_scenes(place)[0].load())


def is_result(path: PathLike) -> bool:
    """Whether `open_result` applies: the file is a saved `Fusion` with its maps."""
    return _result_record(path) is not None


def _result_record(path: PathLike) -> Record | None:
    record = read_record(path)
    has_maps = record is not None and record.kind == FUSION and "decision" in record.layouts
    return record if has_maps and not ome_zarr.is_plate(*paths_of(path)) else None


def open_result(path: PathLike) -> Fusion:
    """The whole `Fusion` that `save` wrote, with the image and the maps as dask arrays."""
    (place,) = paths_of(path)
    if (record := _result_record(place)) is None:
        raise FusionError(
            f"'{place}' is not a result that this package saved as OME-TIFF or OME-Zarr. "
            "Open it with open_stack."
        )
    images = _stored_images(place, record)
    arrays = {name: _restored(image, record, name)[0] for name, image in images.items()}
    found = dict.fromkeys(MAPS) | arrays | dict(record.per_plane) | dict(record.attributes)
    return Fusion(**found, sources=(place,))  # type: ignore[arg-type]


def open_levels(
    path: Paths, name: str = "image", *, scene: int | str | None = None
) -> list[da.Array]:
    """An image at each resolution that its file stores, the full one first.

    The axes are those that `open_stack` gives. For a result, `name` may also be a map's.
    """
    found = find_scenes(path, whole=scene is None)
    image = found.each[found.number_of(scene)].load()
    if name == "image":
        return levels_of(image)
    record = record_of(image)
    if record is None or name not in record.layouts:
        raise FusionError(f"'{found.place}' holds no {name} map.")
    return _restored(_stored_images(found.place, record)[name], record, name)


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
