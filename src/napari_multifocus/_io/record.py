"""The record that `save` leaves in a file: all that the file's own format has no place for.

It is JSON, and docs/files.md lists its keys. Every later release must read format 1. Keys may be
added freely; `FORMAT` goes up only when an earlier release would misread the file.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._model import Fusion, FusionError, Metadata
from .._model.fusion import ARRAYS
from .._model.metadata import from_plain
from .._model.version import __version__
from .layout import StoredAxes

KEY = "napari-multifocus"
FORMAT = 1
SOFTWARE = f"{KEY} {__version__}"
FUSION, STACK = "fusion", "stack"


@dataclass(frozen=True)
class Mark:
    """What a batch adds to a `Record`, and whether it saves the maps."""

    fingerprint: str | None = None
    batch: Mapping[str, Any] = field(default_factory=dict)
    maps: bool = True


@dataclass(frozen=True)
class Record:
    """
    Attributes
    ----------
    kind : str
        `FUSION` or `STACK`.
    layouts : dict
        Of the image and then each map, in the order in which they are stored.
    attributes : dict
        The plain attributes of the `Fusion` or `Stack`, such as its scale and its settings.
    per_plane : dict of arrays
        The transforms, guessed planes, gains and offsets, where there are any.
    inputs : list of str
        The names of the files that it was made from.
    fingerprint : str or None
        Of those files, if a batch made it.
    batch : dict
        What that batch was `asked` for, of settings and of `output`, and the `group` of stacks
        for which it chose the method.
    """

    kind: str
    layouts: Mapping[str, StoredAxes]
    attributes: Mapping[str, Any]
    per_plane: Mapping[str, np.ndarray] = field(default_factory=dict)
    inputs: list[str] = field(default_factory=list)
    fingerprint: str | None = None
    batch: Mapping[str, Any] = field(default_factory=dict)

    def plain(self) -> dict[str, Any]:
        per_plane = {name: array.tolist() for name, array in self.per_plane.items()}
        # Format 1 allows more keys at the top, but none within `per_plane`.
        offsets = {"offsets": per_plane.pop("offsets")} if "offsets" in per_plane else {}
        return {
            "format": FORMAT,
            "software": SOFTWARE,
            "kind": self.kind,
            **self.attributes,
            "inputs": self.inputs,
            "fingerprint": self.fingerprint,
            **({"batch": self.batch} if self.batch else {}),
            "arrays": [{"name": name, **asdict(how)} for name, how in self.layouts.items()],
            "per_plane": per_plane,
            **offsets,
        }

    def text(self) -> str:
        return json.dumps(self.plain(), default=plain_value)


_SHARED = [each.name for each in fields(Metadata) if each.name != "sources"]
ATTRIBUTES = {
    STACK: _SHARED,
    FUSION: [each.name for each in fields(Fusion) if each.name not in ("sources", *ARRAYS)],
}
_REQUIRED = {"axes", "scale", "units", "settings", "map_axes", "plane_count"}  # in every release


def plain_value(value: Any) -> Any:
    """For `json.dumps`: numpy's numbers as Python's, and anything else, such as a unit, as text."""
    if is_dataclass(value):
        return vars(value)
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(np.isnan(value), np.array(None), value).tolist()  # JSON has no NaN
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def check_format(stored: Mapping[str, Any], path: Path) -> None:
    version = stored.get("format")
    if type(version) is not int or version < 1:
        raise FusionError(f"'{path}' gives its format as {version!r}. It should be {FORMAT}.")
    if version > FORMAT:
        raise FusionError(
            f"'{path}' is in format {version}, from {stored.get('software', 'a newer release')}, "
            f"and {SOFTWARE} reads formats up to {FORMAT}. "
            "To open it, upgrade the plugin."
        )


def parse_record(stored: str | Mapping[str, Any], path: Path) -> Record:
    try:
        plain = json.loads(stored) if isinstance(stored, str) else stored
        check_format(plain, path)
        plain = {"version": plain.get("software", "").removeprefix(f"{KEY} "), **plain}
        attributes = {
            name: plain[name]
            for name in ATTRIBUTES[plain["kind"]]
            if name in plain or name in _REQUIRED
        }
        per_plane = plain["per_plane"] | {k: v for k, v in plain.items() if k == "offsets"}
        return Record(
            plain["kind"],
            {
                a["name"]: StoredAxes(a["axes"], a["shape"], a["dtype"], a["stored"])
                for a in plain["arrays"]
            },
            from_plain(attributes),
            {name: np.array(values) for name, values in per_plane.items()},
            plain["inputs"],
            plain["fingerprint"],
            dict(plain.get("batch", {})),
        )
    except FusionError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise FusionError(
            f"The record of settings in '{path}' is damaged ({error!r}). Make the file again."
        ) from error
