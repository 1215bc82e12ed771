"""A job's files: one or one for each channel, written and read again with the batch's mark."""

import json
import os
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NoReturn

import dask.array as da
import numpy as np

from .._engine.regions import crop_result, index_of
from .._io.figures import movie
from .._io.formats.files import base_name
from .._io.opening import is_result, open_result, open_stack, read_record
from .._io.record import FUSION, Mark, Record, parse_record
from .._io.saving import save_noting
from .._io.write.atomic import check_destination, replacing
from .._io.write.content import content_of, share
from .._model import Fusion, FusionError, Progress
from .._model.errors import collected_warnings, warn
from .._model.fusion import MAPS
from .inputs import safe
from .job import MOST_BYTES_LOADED, BatchOptions, Job, is_movie

_NO_MAPS: dict[str, Any] = {"map_axes": ""}
_BOX = b"free"  # the kind of box in an MP4 file that players pass over


def files_of(job: Job, result: Fusion, options: BatchOptions) -> list[Path]:
    if not options.split_channels:
        return [job.output]
    if "C" not in result.axes:
        warn("It has no channels to split, so it is saved as one file.")
        return [job.output]
    names = [safe(name) for name in result.channel_names]
    if not all(names) or len(set(map(str.casefold, names))) < result.sizes["C"]:
        names = [f"ch{number}" for number in range(result.sizes["C"])]
    return [tagged(job.output, f"_{name}") for name in names]


def tagged(path: Path, tag: str) -> Path:
    stem = path.stem if is_movie(path) else base_name(path)
    return path.with_name(stem + tag + path.name[len(stem) :])


def stem_of(file: Path) -> str:
    """What all the files of one job share: its name in a folder, or its place in a plate."""
    return file.name.rpartition("_fused")[0] or "/".join(file.parts[-3:])


def write(
    result: Fusion,
    files: Sequence[Path],
    mark: Mark,
    options: BatchOptions,
    at_risk: Sequence[Path],
    progress: Progress,
) -> None:
    if files[1:] and result.image.nbytes <= MOST_BYTES_LOADED:  # so that all is fused just once
        result, progress = result.compute(share(progress, 0, 0.7)), share(progress, 0.7, 1)
    for number, file in enumerate(files):
        part = _channel(result, number) if files[1:] else result
        own = share(progress, number / len(files), (number + 1) / len(files))
        if not is_movie(file):
            save_noting(part, file, options.overwrite, own, mark, at_risk)
            continue
        record = content_of(part, mark, interleaved=True).record.text().encode()
        size = (len(record) + 12).to_bytes(4)
        looks = {name: value for name, value in (options.figure or {}).items() if value}
        with replacing(file, [*result.sources, *at_risk], options.overwrite) as new:
            with movie(part, new.with_suffix(".mp4"), progress=own, **looks).open("ab") as made:
                made.write(size + _BOX + record + size)
            new.with_suffix(".mp4").rename(new)


def _channel(result: Fusion, number: int) -> Fusion:
    """With no axis C. Its settings still repeat the run of the whole stack."""
    one, arrays = crop_result(result, {"C": slice(number, number + 1)}), dict[str, Any]()
    for name in one.arrays().keys() & {"image", *MAPS}:
        axes = one.axes if name == "image" else one.map_axes
        arrays[name] = getattr(one, name)[index_of({"C": 0}, axes)]
    for name in one.arrays().keys() & {"gains", "offsets"}:
        arrays[name] = getattr(one, name)[..., number, :]
    own = one.without_axis("C") | one.within({})
    return replace(one, map_axes=one.map_axes.replace("C", ""), **own, **arrays)


def record_in(file: Path) -> Record | None:
    """That of a result that a batch made, or else None."""
    if not is_movie(file):
        record = read_record(file)
        return record if record and record.kind == FUSION and record.fingerprint else None
    with suppress(OSError, ValueError), file.open("rb") as opened:
        opened.seek(-4, os.SEEK_END)
        opened.seek(-int.from_bytes(opened.read()), os.SEEK_END)
        if opened.read(8)[4:] == _BOX:
            return parse_record(json.loads(opened.read()[:-4]), file)
    return None


def results_beside(job: Job, known: Collection[Path] = ()) -> dict[Path, Record]:
    """All that batches have left in its plate or its folder, but for those that are `known`."""
    found, files = {}, job.output.parent.glob("*_fused*")
    for file in job.plate.glob("*/*/[0-9]*") if job.plate else () if job.is_named else files:
        with suppress(FusionError), collected_warnings():
            if file not in known and (record := record_in(file)):
                found[file] = record
    return dict(sorted(found.items()))


def saved(files: Sequence[Path]) -> Fusion:
    """For drawing: all the channels, with the maps of the first file if it has any."""
    each = [
        open_result(file)
        if is_result(file)
        else Fusion(
            open_stack(file).data, np.zeros(()), None, None, **{**record.attributes, **_NO_MAPS}
        )
        for file in files
        if (record := record_in(file))
    ]
    if not files[1:]:
        return each[0]
    own: dict[str, Any] = {n: sum((getattr(one, n) for one in each), ()) for n in _OF_CHANNELS}
    own |= {"axes": "C" + each[0].axes, "scale": (1, *each[0].scale)}
    own |= {"units": (None, *each[0].units), "image": da.stack([one.image for one in each])}
    return replace(each[0], **own)


_OF_CHANNELS = ("channel_names", "channel_colours", "optics")


class _PixelsWantedError(Exception):
    """Every check has been passed."""


def rehearse(result: Fusion, use: Callable[[Fusion, Path], object]) -> None:
    """Go through the real writer's checks in a scratch folder, up to its first pixel."""
    arrays: dict[str, Any] = {name: _unreadable(a) for name, a in result.arrays().items()}
    with TemporaryDirectory() as scratch, suppress(_PixelsWantedError):
        use(replace(result, **arrays), Path(scratch))


def check_place(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    check_destination(path.resolve(), inputs, overwrite)
    folder = next(filter(os.path.exists, path.parents))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise FusionError(f"'{folder}' is no folder that you may write in. Choose another output.")


def _unreadable(array: Any) -> da.Array:
    meta = np.empty((0,) * array.ndim, array.dtype)
    return da.map_blocks(_stop, chunks=da.asarray(array).chunks, dtype=array.dtype, meta=meta)


def _stop() -> NoReturn:
    raise _PixelsWantedError
