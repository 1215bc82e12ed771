"""Settings files, and the settings inside a result."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._engine.settings import NOT_CHOSEN, Settings
from .._model import FusionError
from .._model.planes import listed, plane_text
from .formats.files import SUFFIXES
from .formats.image import read_errors
from .opening import read_record
from .record import FORMAT, FUSION, SOFTWARE, check_format, plain_value
from .scenes import PathLike
from .write.atomic import replacing

_MOST_BYTES, _MOST_DIGITS = 2**20, 18


def read_settings(path: PathLike) -> dict[str, Any]:
    """The arguments for `fuse` that a settings file or an earlier result holds.

    A file that names no method means ``"adaptive"``, as it always did.
    """
    path = Path(path).expanduser()
    if _is_image(path):
        record = read_record(path)
        if record is None or record.kind != FUSION:
            raise FusionError(
                f"'{path}' holds no settings. Choose a result that this package saved, or a "
                "settings file."
            )
        settings = record.attributes["settings"]
    else:
        settings = _read_json(path)
        if isinstance(settings, dict) and {"format", "settings"} & settings.keys():
            check_format({"format": FORMAT} | settings, path)
            if beside := sorted(settings.keys() - {"format", "software", "settings"}):
                raise FusionError(
                    f"In '{path}', {listed(beside)} would be ignored where it stands. "
                    'Put every setting within "settings": {...}.'
                )
            settings = settings.get("settings")
    if not isinstance(settings, dict):
        raise FusionError(f"""'{path}' holds no settings, such as {{"method": "adaptive"}}.""")
    try:
        Settings.of(settings)
    except FusionError as error:
        raise FusionError(f"In the settings of '{path}': {error}") from None
    return settings if "method" in settings else {"method": "adaptive"} | settings


def made_from(path: Path) -> tuple[list[str], bool]:
    """The names of an earlier result's inputs, and whether it was stitched."""
    if record := read_record(path) if _is_image(path) else None:
        return record.inputs, record.attributes.get("tile_positions") is not None
    return [], False


def _is_image(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in SUFFIXES


def write_settings(settings: Mapping[str, Any], path: PathLike) -> None:
    """Write arguments for `fuse`, such as a result's `settings`, over any earlier settings file."""
    path = Path(path).expanduser()
    if _is_image(path):
        raise FusionError(f"'{path.name}' is an image's name. End a settings file's in .json.")
    plain = {k: plane_text(v) if isinstance(v, slice) else v for k, v in settings.items()}
    plain = plain if "method" in plain else {"method": NOT_CHOSEN} | plain
    stored = {"format": FORMAT, "software": SOFTWARE, "settings": plain}
    text = json.dumps(stored, indent=2, ensure_ascii=False, default=plain_value)
    Settings.of(json.loads(text)["settings"])
    with replacing(path, overwrite=True) as new:
        new.write_text(text + "\n", "utf-8")


def _read_json(path: Path) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, value in pairs:
            if name in found:
                raise FusionError(f"'{path}' gives {name} twice. Remove one.")
            found[name] = value
        return found

    def whole_number(digits: str) -> int:
        if len(digits) > _MOST_DIGITS:
            raise FusionError(
                f"'{path}' has a number of {len(digits):,} digits, and the limit is "
                f"{_MOST_DIGITS}. Mend it there."
            )
        return int(digits)

    with read_errors(path), path.open("rb") as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise FusionError(
            f"'{path}' is not a settings file in JSON: the limit for one is 1 MiB. "
            "Choose a settings file, or an earlier result."
        )
    try:
        # Given bytes, json tells UTF-8, UTF-16 and UTF-32 apart, with or without a byte-order mark.
        return json.loads(data, object_pairs_hook=without_repeats, parse_int=whole_number)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise FusionError(
            f"Line {line} of '{path}' is not UTF-8 or UTF-16 text. "
            "If it is a settings file, save it again as UTF-8."
        ) from None
    except (json.JSONDecodeError, RecursionError) as error:
        raise FusionError(
            f"'{path}' is not a settings file in JSON: {error}. "
            "Mend it there, or take the settings from an earlier result."
        ) from None
