"""An OME-Zarr 0.4 plate, whose fields are written one by one as images of their own.

Its metadata lists only the fields that are whole, so it is a valid plate whenever a run is stopped.
"""

import json
import re
from pathlib import Path
from typing import Any

from ..._model import FusionError
from ..._model.labels import ROWS
from ..read.ome_zarr import has_metadata
from ..record import FORMAT, KEY, SOFTWARE, check_format
from .atomic import replacing

_SIZES = ((8, 12), (16, 24), (32, 48))  # an export does not say which plate it was


def field_path(plate: Path, well: str, number: int) -> Path:
    found = re.fullmatch(r"([A-Z]+)0*([1-9][0-9]?)", well.upper())
    if not found or found[1] not in ROWS or int(found[2]) > _SIZES[-1][1]:
        raise FusionError(
            f"{well!r} is not a well such as B02, so it has no place in a plate. "
            "Name a folder for the outputs instead."
        )
    return plate / found[1] / found[2] / str(number)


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


def list_field(field: Path) -> None:
    """Enter a finished field in its well, and the well in its plate."""
    well, row, plate = field.parents[:3]
    numbers = sorted(int(each.name) for each in well.glob("[0-9]*") if has_metadata(each))
    _write_group(well, {"well": {"version": "0.4", "images": [{"path": str(n)} for n in numbers]}})
    _write_group(row, {})
    attributes = _attributes(plate)
    before = attributes.get("plate", {})
    wells = {(each["rowIndex"], each["columnIndex"]) for each in before.get("wells", ())}
    wells.add((ROWS.index(row.name), int(well.name) - 1))
    rows, columns = next(s for s in _SIZES if all(r < s[0] and c < s[1] for r, c in wells))
    attributes["plate"] = {
        "version": "0.4",
        "name": plate.name.removesuffix(".zarr").removesuffix(".ome"),
        "rows": [{"name": name} for name in ROWS[:rows]],
        "columns": [{"name": str(n + 1)} for n in range(columns)],
        "wells": [
            {"path": f"{ROWS[r]}/{c + 1}", "rowIndex": r, "columnIndex": c}
            for r, c in sorted(wells)
        ],
        "field_count": max(before.get("field_count", 0), len(numbers)),
    }
    _write_group(plate, attributes)


def _attributes(group: Path) -> dict[str, Any]:
    try:
        return json.loads((group / ".zattrs").read_bytes())
    except (OSError, ValueError):
        return {}


def _write_group(group: Path, attributes: dict[str, Any]) -> None:
    for name, content in ((".zgroup", {"zarr_format": 2}), (".zattrs", attributes)):
        text, file = json.dumps(content, indent=1), group / name
        if not (file.is_file() and file.read_text("utf-8") == text):
            with replacing(file, overwrite=True) as new:
                new.write_text(text, "utf-8")
