"""Whether an output is already there: from the same input, and asked for in the same way."""

import hashlib
import json
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._engine.settings import NOT_CHOSEN, Settings
from .._io.formats.image import read_errors, stamp
from .._io.opening import open_result
from .._io.record import Mark
from .._io.write.atomic import check_destination
from .._io.write.plate import check_no_plate
from .._model import Fusion, FusionError
from .files import record_in
from .job import BatchOptions, Job, is_movie


def mark_of(result: Fusion, job: Job, options: BatchOptions, group: str, is_scan: bool) -> Mark:
    """`result` is what would be made if nothing were chosen."""
    settings, asked = options.settings.plain(), options.settings
    settings |= {name: result.settings[name] for name in ("axes", "reference_channel")}
    output = {"pixel_size": options.pixel_size, "z_step": options.z_step}
    output |= (options.figure or {}) if is_movie(job.output) else {}
    batch = {"asked": settings, "output": {name: v for name, v in output.items() if v}}
    own = fingerprint(result.sources, job, is_scan=is_scan)
    return Mark(own, batch | ({} if asked.methods else {"group": group}), options.maps)


def is_done(file: Path, result: Fusion, mark: Mark, overwrite: bool) -> bool:
    """Raises if something else has the output's name, and is to be kept."""
    check_no_plate(file)
    if overwrite or not file.exists():
        return False
    check_destination(file.resolve(), result.sources, overwrite=True)
    if difference := _difference(file, result, mark):
        raise FusionError(
            f"'{file}' already exists, but {difference}. Choose another output, or "
            "ask to overwrite it (--overwrite)."
        )
    return True


def _difference(output: Path, result: Fusion, mark: Mark) -> str | None:
    """Why an existing output is not this result, or None if it is."""
    can_hold_maps = output.suffix.lower() not in (".png", ".mp4")
    try:
        record = record_in(output)
        if has_maps := bool(record and can_hold_maps and "decision" in record.layouts):
            open_result(output)
    except FusionError:
        return "cannot be read"
    if record is None:
        return "neither the command nor the Batch widget made it"
    if str(record.fingerprint)[:64] != str(mark.fingerprint)[:64]:
        return "it was made from another input, or the input has changed since"
    if record.fingerprint != mark.fingerprint:
        return "it was not stitched in this way (see --stitch and --no-stitch)"
    is_stitched = record.attributes.get("tile_positions") is not None
    if not is_stitched and record.attributes["plane_count"] != result.plane_count:
        return "its heights do not allow for the planes that are missing"
    if can_hold_maps and has_maps != mark.maps:
        return f"it was saved with{'' if has_maps else 'out'} its maps"
    # Release 0.2.0 chose nothing, so it did what is now done with all that is left open.
    before = _asked(record.batch or {"asked": record.attributes["settings"]})
    now = _asked(mark.batch if record.batch else {**mark.batch, "asked": result.settings})
    changed = [name for name in before | now if before.get(name) != now.get(name)]
    if "method" in changed and NOT_CHOSEN in (before["method"], now["method"]):
        changed = [f"method {before['method']}"]
    return f"it was made with other settings ({', '.join(changed)})" if changed else None


def _asked(batch: Mapping[str, Any]) -> dict[str, Any]:
    return Settings.of(batch["asked"]).plain() | batch.get("output", {})


def has_holes(file: Path, job: Job) -> bool:
    """Whether it is an earlier try at this scan in which tiles failed."""
    with suppress(FusionError):
        if file.exists() and (record := record_in(file)):
            kinds = [note.kind for note in record.attributes.get("notes", ())]
            return "failed-tile" in kinds and record.attributes["name"] == job.title
    return False


def fingerprint(sources: Sequence[Path], job: Job, *, is_scan: bool = False) -> str:
    """From the inputs' names, sizes and times, and a sample of the first one's content."""
    with read_errors(job.place):
        files = [
            file
            for source in sources
            for file in (sorted(source.rglob("*")) if source.is_dir() else [source])
            if file.is_file()
        ]
        described = [(file.name, stamp(file)) for file in files]
        digest = hashlib.sha256(json.dumps([job.scene_name, described]).encode())
        with files[0].open("rb") as file:
            file.seek(stamp(files[0])[0] // 2)
            digest.update(file.read(2**16))
    how = job.stitch
    asked = [how.grid, how.overlap, Path(how.flat_field).name, [t.position for t in job.tiles]]
    return digest.hexdigest() + f"-{zlib.crc32(json.dumps(asked).encode()):08x}" * is_scan
