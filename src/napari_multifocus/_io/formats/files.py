"""Choosing the reader for one file or store."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from ..._model import FusionError
from ..._model.fusion import MAPS
from ..record import FUSION, Record, parse_record
from . import ome_sets, ome_zarr, picture, tiff, vendor
from .image import Image, Scene, read_errors

PLANE_SUFFIXES = (*ome_sets.SUFFIXES, *picture.SUFFIXES)
SUFFIXES = (*PLANE_SUFFIXES, *vendor.SUFFIXES, *ome_zarr.SUFFIXES)


def is_image(path: Path) -> bool:
    """Whether a folder's entry is meant to be an image, going by its name."""
    if path.name.startswith("."):
        return False
    return ome_zarr.is_store(path) if path.is_dir() else path.suffix.lower() in SUFFIXES


def base_name(path: Path) -> str:
    """The name without an image's extension, and without the ``.ome`` before it."""
    name = path.stem if path.suffix.lower() in SUFFIXES else path.name
    return name[:-4] if name.lower().endswith(".ome") else name


def file_scenes(path: Path) -> list[Scene]:
    """The scenes of a file or a zarr store. Whatever goes wrong, the message names it."""
    with read_errors(path):
        if not path.exists():
            raise FusionError(f"There is no file or folder '{path}'. Check the spelling.")
        found = ome_zarr.scenes(path) if path.is_dir() else _by_content(path)
    if not found:
        raise FusionError(f"'{path}' holds no image. Check that it was saved completely.")
    return [replace(scene, load=partial(_load, path, scene)) for scene in found]


def stack_scenes(path: Path) -> list[Scene]:
    """`file_scenes` without a result's maps, which a TIFF stores as if they were scenes."""
    found = file_scenes(path)
    has_maps = len(found) > 1 and found[1].name in MAPS and is_result(found[0].load())
    return found[:1] if has_maps else found


def _by_content(path: Path) -> list[Scene]:
    if not path.is_file() or not path.stat().st_size:
        raise FusionError(f"'{path}' is empty. Copy or export it again.")
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(tiff.SIGNATURES):
        return tiff.scenes(path)
    if path.suffix.lower() in vendor.SUFFIXES:
        return vendor.scenes(path)
    if head.startswith(picture.SIGNATURES):
        return picture.scenes(path)
    raise FusionError(
        f"'{path}' is not an image of a kind that can be read (TIFF, STK, LSM, OME-Zarr, ND2, LIF, "
        "CZI, DV, OIB, OIF, PNG, JPEG or BMP). If it is a microscope's own format, export it as "
        "OME-TIFF."
    )


def _load(path: Path, scene: Scene) -> Image:
    with read_errors(path):
        return scene.load().tidied()


def record_of(image: Image) -> Record | None:
    """What `save` noted in the file, unless another program has since changed the image."""
    if image.record is None:
        return None
    record = parse_record(image.record, image.sources[0])
    with read_errors(image.sources[0]):
        return record if record.layouts["image"].fits(image.axes, image.shape) else None


def is_result(image: Image) -> bool:
    record = record_of(image)
    return record is not None and record.kind == FUSION
