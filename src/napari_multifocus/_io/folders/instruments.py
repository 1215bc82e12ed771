"""How instruments name the planes that they export, and the user's own rule in the same terms."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from ..._model import FusionError
from ..._model.labels import GUID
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

    An instrument's `planes` must not ask for a particular digit, because it is first tried on names
    whose digits have all become 1.
    """

    instrument: str
    planes: str
    strays: str = "(?!)"
    index: indexes.Index | None = None


_WELL = r"(?P<well>[A-Z]{1,2}\d{1,2})"
_PLATE = r"(?P<plate>[^/]+)"

_SQUID = r"(?P<field>\d+(?:_\d+)?)_(?P<Z>\d+)"  # older releases give a field's row and column
_SQUID_STRAYS = r"_(?:laser af camera|focus_camera)$"

INSTRUMENTS = (
    Rule(
        "Harmony",
        r"(?:r\d+c\d+/)?r(?P<row>\d+)c(?P<column>\d+)f(?P<field>\d+)p(?P<Z>\d+)-ch(?P<C>\d+)"
        r"(?:sk|t)(?P<T>\d+)(?:fk(?P<fk>\d+)fl(?P<fl>\d+))?",
        index=indexes.harmony,
    ),
    Rule(
        "ImageXpress",
        rf"(?=(?:TimePoint|ZStep)_\d+/)(?:TimePoint_(?P<T>\d+)/)?(?:ZStep_(?P<Z>\d+)/)?(?:{_PLATE}_)?"
        rf"{_WELL}(?:_s(?P<field>\d+))?(?:_w(?P<C>\d))?(?:_?{GUID})?",
        r"/ZStep_0/[^/]*$|_[Tt]humb[^/]*$",
    ),
    Rule(
        "Yokogawa",
        rf"{_PLATE}_{_WELL}_T(?P<T>\d+)F(?P<field>\d+)L(?P<timeline>\d+)A\d+Z(?P<Z>\d+)C(?P<C>\d+)",
        r"/(?:DC|SC)_[^/]*$",
        indexes.yokogawa,
    ),
    Rule(
        "Yokogawa CQ1",
        r"(?P<numbered>W\d{4})F(?P<field>\d{4})T(?P<T>\d{4})Z(?P<Z>\d{3})C(?P<C>\d+)",
        r"/Projection/[^/]*$",
    ),
    Rule(
        "IN Carta",  # and the newest ImageXpress, which adds the folder and the plate
        rf"(?:timepoint\d+/)?(?:{_PLATE}_)?t(?P<T>\d+)_{_WELL}_s(?P<field>\d+)_w(?P<C>\d+)_z(?P<Z>\d+)",
        r"/experiment/timepoint\d+/[^/]*$",
    ),
    Rule(
        "IN Cell",
        rf"(?:{_PLATE}_)?(?P<well>[A-Z]{{1,2}} - \d+)\(fld (?P<field>\d+) wv (?P<C>[^/]+?)"
        r"(?: z (?P<Z>\d+))?(?: time (?P<T>\d+))?\)",
    ),
    Rule(
        "Cytation",
        rf"{_WELL}(?:ROI(?P<roi>\d+))?_(?P<step>-?\d+)_(?P<C>\d+)_(?P<field>\d+)Z(?P<Z>\d+)"
        r"_(?P<dye>[^/]+)_(?P<T>-?\d+)",
        r"_\d+_[A-Za-z]+\[[^/]*$",
    ),
    Rule(
        "Squid", rf"(?P<T>\d+)/{_WELL}_{_SQUID}_(?P<C>[A-Za-z][^/]*)", _SQUID_STRAYS, indexes.squid
    ),
    Rule(
        "Squid, on a slide",
        rf"(?P<T>\d+)/(?:(?P<region>[^/]+?)_)??{_SQUID}_(?P<C>(?:Fluorescence|BF|DF)_[^/]*)",
        _SQUID_STRAYS,
        indexes.squid,
    ),
    Rule(
        "Micro-Manager", r"img_(?P<T>\d{9})_(?P<C>[^/]*)_(?P<Z>\d{3,})", index=indexes.micro_manager
    ),
    Rule(
        "Micro-Manager 2",
        r"img_channel(?P<C>\d{3})_position(?P<field>\d{3,})_time(?P<T>\d{9})_z(?P<Z>\d{3,})",
        index=indexes.micro_manager,
    ),
    Rule("FluoView", r"s_C(?P<C>\d{3})Z(?P<Z>\d{3})(?:T(?P<T>\d{3,4}))?", r"/s_C\d{3}-R\d{3}$"),
    Rule(
        "Keyence",
        r"(?:T\d{4}/)?(?P<image>[^/]+?)(?:_T(?P<T>\d{4}))?(?:_(?P<point>XY\d+))?(?:_(?P<tile>\d{5}))?"
        r"_Z(?P<Z>\d{3})_(?:CH(?P<C>[\dF])|Overlay)",
    ),
    Rule(
        "Prairie View",  # a cycle may be a stage position, and the name does not say
        r"(?P<series>ZSeries[^/]*)_Cycle(?P<cycle>\d+)_(?:CurrentSettings_)?Ch(?P<C>\d)_(?P<Z>\d{6})",
        r"_Ch\d_MIP$",
    ),
)

_SUBFOLDERS = re.compile(
    r"(?:TimePoint_|timepoint|ZStep_|Pos|XY)?\d+|[Ii]mages?|Projection|MIP|experiment(?:_z_stack)?"
    r"|(?:[Ww]ell ?)?[A-P]\d\d?|r\d+c\d+|W\d{3}|P\d{5}|T\d{4}|.+\.oif\.files"
)


def is_subfolder(folder: Path) -> bool:
    """Whether one of these instruments makes such a folder inside an export."""
    # Micro-Manager's are named by the user.
    return bool(_SUBFOLDERS.fullmatch(folder.name)) or os.path.isfile(folder / "metadata.txt")  # noqa: PTH113 (it does not raise)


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
