"""`save`: choose the writer, and let it work where no half file can be seen."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .._model import Fusion, FusionError, Progress, Stack
from .._model.errors import collected_warnings
from .formats.ome_zarr import ending
from .opening import open_stack, read_record
from .record import Mark
from .scenes import PathLike
from .write import ome_tiff, ome_zarr, png
from .write.atomic import replacing
from .write.plate import check_no_plate

WRITERS = {
    ".tif": ome_tiff.write,
    ".tiff": ome_tiff.write,
    ".btf": ome_tiff.write,
    ".zarr": ome_zarr.write,
    ".png": png.write,
}


def save(
    result: Fusion | Stack,
    path: PathLike,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Path:
    """Write a result, with its calibration, its maps and the settings that made it.

    A lazy result is fused as it is written, each tile once, so it need not fit in memory. Whatever
    stops the work, `path` holds either what it held before or the whole new file.

    Parameters
    ----------
    result : Fusion or Stack
    path : path
        Its ending chooses the format: ``.ome.tif`` (or ``.tif``), ``.ome.zarr`` (or ``.zarr``), or
        ``.png`` for one plain picture without the maps. Missing folders are made.
    overwrite : bool
        Replace an existing output. A file that the result was made from is never replaced, nor a
        z-stack that it may have been made from.
    progress : callable, optional
        Called as ``progress(done, total)``. To cancel, raise from it.

    Returns
    -------
    Path
        Where it was written.

    Examples
    --------
    >>> save(fuse(open_stack("embryo.ome.tif")), "embryo_fused.ome.tif")  # doctest: +SKIP
    """
    return save_noting(result, path, overwrite, progress, Mark(), inputs=())


def save_noting(
    result: Fusion | Stack,
    path: PathLike,
    overwrite: bool,
    progress: Progress | None,
    mark: Mark,
    inputs: Sequence[Path],
) -> Path:
    """`save` for a batch, which notes what it read and has other inputs to protect."""
    if not isinstance(result, Fusion | Stack):
        raise FusionError(
            f"save takes a result of fuse, or a Stack, and then the path; not a "
            f"{type(result).__name__}. For a bare array, pass Stack(array, axes)."
        )
    destination = Path(path).expanduser()
    check_ending(destination)
    if isinstance(result, Stack) and 0 in result.shape:
        raise FusionError(f"There is nothing to save: the stack has the shape {result.shape}.")
    check_no_plate(destination)
    if overwrite and not result.sources and _may_be_source(destination, result):
        raise FusionError(
            f"'{destination}' holds a z-stack, which this may have been made from, and an input is "
            "never overwritten. Choose another name, or delete that file first."
        )
    report = progress or (lambda done, total: None)
    with replacing(destination, [*result.sources, *inputs], overwrite) as new:
        WRITERS[ending(destination)](result, new, mark, report)
        report(1000, 1000)
    return destination


def _may_be_source(path: Path, result: Fusion | Stack) -> bool:
    """For pixels that came from memory, and so do not say which file they were read from."""
    with suppress(FusionError), collected_warnings():
        if path.exists() and (there := open_stack(path)).sizes.get("Z", 1) > 1:
            if isinstance(result, Stack):
                return read_record(path) is None
            return there.sizes["Z"] >= result.plane_count
    return False


def check_ending(path: Path) -> None:
    if ending(path) not in WRITERS:
        raise FusionError(
            f"The name '{path.name}' does not end in a format that can be written. "
            "End it in .ome.tif, .ome.zarr or .png."
        )
