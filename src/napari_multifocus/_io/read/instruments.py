"""How instruments name the planes that they export, and the user's own rule in the same terms."""

import re
from dataclasses import dataclass
from typing import TypeAlias

from ..._model import FusionError
from . import indexes

Words: TypeAlias = dict[str, str]
"""What a rule has read in a file's name."""
Key: TypeAlias = tuple[tuple[str, str], ...]
"""The words that the files of one field share, each with its value."""


@dataclass(frozen=True)
class Rule:
    """Regular expressions for the end of a path, with slashes and without its extension.

    In `planes`, the groups Z, C and T number the axes, and `dye` names a channel. Every other group
    tells one field from another. `strays` finds the instrument's pictures that are no planes.
    `index` looks up what the instrument has noted of a file.
    """

    instrument: str
    planes: str
    strays: str = "(?!)"
    index: indexes.Index | None = None


_WELL = r"(?P<well>[A-Z]{1,2}\d{1,2})"
_PLATE = r"(?P<plate>[^/]+)"

INSTRUMENTS = (
    Rule(
        "Harmony",
        r"r(?P<row>\d+)c(?P<column>\d+)f(?P<field>\d+)p(?P<Z>\d+)-ch(?P<C>\d+)"
        r"sk(?P<T>\d+)fk(?P<fk>\d+)fl(?P<fl>\d+)",
        index=indexes.harmony,
    ),
    Rule(
        "ImageXpress",
        rf"(?=(?:TimePoint|ZStep)_\d+/)(?:TimePoint_(?P<T>\d+)/)?(?:ZStep_(?P<Z>\d+)/)?{_PLATE}_{_WELL}"
        r"(?:_s(?P<field>\d+))?(?:_w(?P<C>\d))?(?:_?[0-9A-F]{8}-[0-9A-F-]{27})?",
        r"/ZStep_0/[^/]*$|_[Tt]humb[^/]*$",
    ),
    Rule(
        "Yokogawa",
        rf"{_PLATE}_{_WELL}_T(?P<T>\d+)F(?P<field>\d+)L(?P<timeline>\d+)A\d+Z(?P<Z>\d+)C(?P<C>\d+)",
        r"/(?:DC|SC)_[^/]*$",
        indexes.yokogawa,
    ),
    Rule("IN Carta", rf"t(?P<T>\d+)_{_WELL}_s(?P<field>\d+)_w(?P<C>\d+)_z(?P<Z>\d+)"),
    Rule(
        "Cytation",
        rf"{_WELL}_(?P<step>-?\d+)_(?P<C>\d+)_(?P<field>\d+)Z(?P<Z>\d+)_(?P<dye>[^/]+)_(?P<T>\d+)",
    ),
    Rule(
        "Squid",
        rf"(?P<T>\d+)/{_WELL}_(?P<field>\d+)_(?P<Z>\d+)_(?P<C>[A-Za-z][^/]*)",
        index=indexes.squid,
    ),
    Rule(
        "Micro-Manager", r"img_(?P<T>\d{9})_(?P<C>[^/]*)_(?P<Z>\d{3})", index=indexes.micro_manager
    ),
    Rule(
        "Micro-Manager 2",
        r"img_channel(?P<C>\d{3})_position(?P<field>\d{3})_time(?P<T>\d{9})_z(?P<Z>\d{3})",
        index=indexes.micro_manager,
    ),
    Rule("FluoView", r"s_C(?P<C>\d{3})Z(?P<Z>\d{3})(?:T(?P<T>\d{3,4}))?"),
    Rule(
        "Keyence",
        r"(?P<image>[^/]+?)(?:_(?P<tile>\d{5}))?_Z(?P<Z>\d{3})_CH(?P<C>[\dF])",
        r"_Overlay$",
    ),
    Rule("Prairie View", r"(?P<series>ZSeries[^/]*)_Cycle(?P<T>\d+)_Ch(?P<C>\d)_(?P<Z>\d{6})"),
)

SUBFOLDERS = re.compile(
    r"(?:TimePoint_|ZStep_|Pos|XY)?\d+|Images|(?:[Ww]ell ?)?[A-P]\d\d?|.+\.oif\.files"
)
"""The folders that these instruments make inside an export."""

EXTENSION = re.compile(r"(?:\.ome)?\.(?:tiff?|png|jpe?g|bmp)$", re.IGNORECASE)


def own_rule(names: str) -> Rule:
    """From a template such as ``{well}_s{field}_w{C}_z{Z}.tif``, in which ``*`` is any text."""
    parts = re.split(r"\{(\w*)\}", EXTENSION.sub("", names.replace("\\", "/")))
    words = [word.upper() if word in ("z", "c", "t") else word for word in parts[1::2]]
    if "Z" not in words or not all(word.isidentifier() for word in words):
        raise FusionError(
            f"The naming rule {names!r} needs {{Z}} where the plane's number is, and a word in "
            "every other pair of braces, as in '{well}_s{field}_w{C}_z{Z}.tif'."
        )
    texts = [re.escape(text).replace(r"\*", "[^/]*") for text in parts[::2]]
    groups = [
        f"(?P={word})" if word in words[:n] else f"(?P<{word}>{_TEXT.get(word, '[^/]+?')})"
        for n, word in enumerate(words)
    ]
    return Rule("your rule", "".join(a + b for a, b in zip(texts, [*groups, ""], strict=True)))


_TEXT = {"Z": r"-?\d+(?:\.\d+)?", "T": r"\d+"}
