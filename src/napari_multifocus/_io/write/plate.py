"""An OME-Zarr 0.4 plate, whose fields are written one by one as images of their own.

Its metadata lists only the fields that are whole, so it is a valid plate whenever a run is stopped.
"""

import json
import re
from pathlib import Path
from typing import Any

from ..._model import FusionError
from ..._model.labels import ROWS, cycle_in
from ..folders.names import natural_order
from ..formats.ome_zarr import has_metadata, is_plate
from ..record import FORMAT, KEY, SOFTWARE, check_format
from .atomic import replacing
from .ome_zarr import group_files

_SIZES = ((8, 12), (16, 24), (32, 48))


def well_path(plate: Path, well: str) -> Path:
    found = re.fullmatch(r"([A-Z]+)0*([1-9][0-9]?)", well.upper())
    if not found or found[1] not in ROWS or int(found[2]) > _SIZES[-1][1]:
        raise FusionError(
            f"{well!r} is not a well such as B02, so it has no place in a plate. "
            "Name a folder for the outputs instead."
        )
    return plate / found[1] / found[2]


def field_name(number: int, cycle: int | None) -> str:
    return str(number) if cycle in (None, 1) else f"{number}cycle{cycle}"


def stored_fields(well: Path) -> dict[str, dict[str, Any]]:
    """The record of each field that a well holds, listed or not."""
    found = sorted(filter(has_metadata, well.glob("[0-9]*")), key=natural_order)
    return {each.name: _attributes(each).get(KEY, {}) for each in found if each.name.isalnum()}


def holds_plate(path: Path) -> bool:
    """Also one that was begun here, and has no field yet."""
    mark = _attributes(path).get(KEY)
    return (isinstance(mark, dict) and mark.get("kind") == "plate") or is_plate(path)


def check_no_plate(path: Path) -> None:
    if path.is_dir() and holds_plate(path):
        raise FusionError(f"'{path}' is a plate, which one image never replaces. Move it.")


def check_plate(plate: Path) -> None:
    """Refuse to write into anything but a plate that was begun here."""
    if not plate.exists() or (
        plate.is_dir() and not any(plate.glob("[!.]*")) and not has_metadata(plate)
    ):
        return
    mark = _attributes(plate).get(KEY)
    if not (isinstance(mark, dict) and mark.get("kind") == "plate"):
        raise FusionError(
            f"'{plate}' already exists, and is not a plate that this package wrote. "
            "Choose another name."
        )
    check_format(mark, plate)


def begin_plate(plate: Path) -> None:
    if not _attributes(plate):
        with replacing(plate, overwrite=True) as new:
            new.mkdir()
            _write_group(new, {KEY: {"format": FORMAT, "software": SOFTWARE, "kind": "plate"}})


def list_field(field: Path, cycle: int | None, shape: tuple[int, int] | None) -> None:
    """Enter a finished field in its well, and the well in its plate, which has this `shape`."""
    well, row, plate = field.parents[:3]
    attributes = _attributes(plate)
    before = attributes.get("plate", {})
    cycles = {each["id"] for each in before.get("acquisitions", ())}
    if cycle is not None and not cycles:  # from now on, every field must name its acquisition
        for other in before.get("wells", ()):
            cycles |= set(_list_well(plate / other["path"], {}, by_cycle=True))
    own = {} if cycle is None else {field.name: cycle}
    listed = _list_well(well, own, by_cycle=bool(cycles or own))
    _write_group(row, {})
    wells = {(each["rowIndex"], each["columnIndex"]) for each in before.get("wells", ())}
    wells.add((ROWS.index(row.name), int(well.name) - 1))
    least = [*wells, (len(before.get("rows", ())) - 1, len(before.get("columns", ())) - 1)]
    sizes: tuple[tuple[int, int], ...] = _SIZES
    if shape and shape[0] <= _SIZES[-1][0] and shape[1] <= _SIZES[-1][1]:
        sizes, least = (shape, *sizes), [*least, (shape[0] - 1, shape[1] - 1)]
    rows, columns = next(s for s in sizes if all(r < s[0] and c < s[1] for r, c in least))
    attributes["plate"] = {
        "version": "0.4",
        "name": plate.name.removesuffix(".zarr").removesuffix(".ome"),
        "rows": [{"name": name} for name in ROWS[:rows]],
        "columns": [{"name": str(n + 1)} for n in range(columns)],
        "wells": [
            {"path": f"{ROWS[r]}/{c + 1}", "rowIndex": r, "columnIndex": c}
            for r, c in sorted(wells)
        ],
        "field_count": max(before.get("field_count", 0), len(listed)),
    }
    if cycles or own:
        each = [{"id": n, "name": f"cycle {n}"} for n in sorted(cycles | set(listed))]
        attributes["plate"]["acquisitions"] = each
    _write_group(plate, attributes)


def _list_well(well: Path, cycles: dict[str, int], by_cycle: bool) -> list[int]:
    """Gives each field's cycle."""
    before = _attributes(well).get("well", {}).get("images", ())
    cycles = {i["path"]: i["acquisition"] for i in before if "acquisition" in i} | cycles
    found = {}
    for path, record in stored_fields(well).items():
        named = cycle_in(path, record.get("name", ""))
        found[path] = cycles.get(path, 1 if named is None else named)
    images = [{"path": p, "acquisition": n} if by_cycle else {"path": p} for p, n in found.items()]
    _write_group(well, {"well": {"version": "0.4", "images": images}})
    return list(found.values())


def _attributes(group: Path) -> dict[str, Any]:
    try:
        return json.loads((group / ".zattrs").read_bytes())
    except (OSError, ValueError):
        return {}


def _write_group(group: Path, attributes: dict[str, Any]) -> None:
    for name, text in group_files(attributes).items():
        file = group / name
        if not (file.is_file() and file.read_text("utf-8") == text):
            with replacing(file, overwrite=True) as new:
                new.write_text(text, "utf-8")
