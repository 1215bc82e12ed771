"""The flags that both commands share, and those that are made from the methods' options."""

import inspect
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from .._batch.job import StitchOptions
from .._model import FusionError
from ..methods import METHODS
from ..methods._base import Option


def text_flag(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False)


Axes = Annotated[
    str | None,
    text_flag(
        "--axes",
        "LETTERS",
        "One letter per axis, such as ZCYX, in place of the file's own: Z, Y, X, C (channel), "
        "S (RGB), and any other, such as T, for an axis that is looped over.",
    ),
]
ReferenceChannel = Annotated[
    str | None,
    text_flag(
        "--reference-channel",
        "CHANNEL",
        "Judge focus on this channel (its number from 0, or its name) and have all channels "
        "follow it. By default, or with 'none', each channel is judged by itself.",
    ),
]
Planes = Annotated[
    str | None,
    text_flag("--planes", "START:STOP", "The planes to use, from 0: 2:10 is planes 2 to 9."),
]
Align = Annotated[
    str | None,
    text_flag(
        "--align",
        "KIND",
        "Align the planes first: 'translation' for drift, 'similarity' for rotation and a change "
        "of magnification too, or 'none' (the default).",
    ),
]
MatchBrightness = Annotated[
    bool | None,
    typer.Option(
        "--match-brightness/--no-match-brightness",
        help="Even out flicker between planes. Off by default.",
        show_default=False,
    ),
]
Tile = Annotated[
    int | None,
    typer.Option(
        metavar="PIXELS",
        help="The tile edge, by default chosen from the free memory. It never changes the result.",
        show_default=False,
    ),
]
Scene = Annotated[
    str | None,
    text_flag("--scene", "SCENE", "Of a file with several, only this one: number from 0, or name."),
]
Scheduler = Annotated[
    str | None,
    text_flag(
        "--scheduler",
        "ADDRESS",
        "Run on the dask.distributed cluster whose scheduler is at this address. Its workers must "
        "see the inputs and the output under the same paths.",
    ),
]
Stitch = Annotated[
    bool | None,
    typer.Option(
        "--stitch/--no-stitch",
        help="Make one picture of the tiles in each folder, well or file of positions. By default "
        "only a file that calls itself a mosaic is stitched.",
        show_default=False,
    ),
]
Grid = Annotated[
    str | None,
    text_flag("--grid", "ROWSxCOLUMNS", "Stitch tiles that have no positions, such as 3x4."),
]
Overlap = Annotated[
    str | None,
    text_flag("--overlap", "SHARE", "Of tiles in a grid, such as 0.1. By default it is found."),
]
FlatField = Annotated[
    str,
    text_flag(
        "--flat-field",
        "auto|estimate|none|PATH",
        "How stitching corrects shading: from the overlaps, or with a picture of an empty field. "
        "The default, auto, estimates it unless the method keeps measured pixels.",
    ),
]


def stitch_options(
    wanted: bool | None, grid: str | None, overlap: str | None, flat_field: str
) -> StitchOptions:
    sides = re.fullmatch(r"\s*(\d{1,6})\s*[xX\N{MULTIPLICATION SIGN}*,]\s*(\d{1,6})\s*", grid or "")
    if grid is not None and not sides:
        raise FusionError(f"--grid must be the rows and the columns, such as 3x4, not {grid!r}.")
    share = re.fullmatch(r"\s*(\d*[.,]?\d+)\s*(%?)\s*", overlap or "")
    if overlap is not None and not share:
        raise FusionError(f"--overlap must be a share, such as 0.1 or 10%, not {overlap!r}.")
    return StitchOptions(
        wanted,
        (int(sides[1]), int(sides[2])) if sides else None,
        float(share[1].replace(",", ".")) / (100 if share[2] else 1) if share else None,
        flat_field,
    )


def fuse_arguments(**flags: Any) -> dict[str, Any]:
    """The arguments of `fuse` for those flags that were given."""
    given = {name: value for name, value in flags.items() if value is not None}
    for name in ("reference_channel", "align"):
        if given.get(name, "").lower() == "none":
            given[name] = None
    if re.fullmatch("-?[0-9]{1,9}", str(given.get("reference_channel"))):
        given["reference_channel"] = int(given["reference_channel"])
    return given


def with_method_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Put a flag for each option of each method in place of a command's ``**options``."""
    users: dict[str, dict[str, Option]] = defaultdict(dict)
    for method in METHODS.values():
        for option in method.options():
            users[option.name][method.name] = option
    signature = inspect.signature(command)
    parameters = list(signature.parameters.values())[:-1]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_flag(by))
        for name, by in sorted(users.items())
    ]
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _flag(by_method: Mapping[str, Option]) -> Any:
    """One flag for the options of one name. Their types may differ, so it takes text."""
    alike = defaultdict(list)
    for method, option in by_method.items():
        alike[option].append(method)
    uses = defaultdict(list)
    for option, methods in alike.items():
        allowed = "" if option.type is bool else f"{option.allowed}, "
        use = (
            "one flag for each point"
            if option.type is tuple
            else f"{allowed}by default {option.default}"
        )
        uses[option.help].append(f"For {', '.join(methods)}: {use}.")
    help = " ".join(" ".join([meaning, *lines]) for meaning, lines in uses.items())
    name = next(iter(alike)).name.replace("_", "-")
    if all(option.type is bool for option in alike):
        switch = typer.Option(f"--{name}/--no-{name}", help=help, show_default=False)
        return Annotated[bool | None, switch]
    if all(option.type is tuple for option in alike):
        return Annotated[list[str] | None, text_flag(f"--{name}", "Z,Y,X", help)]
    return Annotated[str | None, text_flag(f"--{name}", "VALUE", help)]


def method_arguments(method: str, flags: Mapping[str, Any]) -> dict[str, Any]:
    """The method flags that were given, as the types that this method's options have."""
    known = {o.name: o for o in METHODS[method].options()} if method in METHODS else {}
    given = {name: value for name, value in flags.items() if value is not None}
    for name in given.keys() & known.keys():
        option = known[name]
        text = ";".join(given[name]) if isinstance(given[name], list) else str(given[name])
        try:
            given[name] = option.parsed(text)
        except ValueError:
            flag = name.replace("_", "-")
            raise FusionError(f"--{flag} must be {option.allowed}, not {text!r}.") from None
    return given
