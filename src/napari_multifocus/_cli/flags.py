"""The flags that both commands share, and those that are made from the methods' options."""

import inspect
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from .._batch.job import StitchOptions
from .._model import FusionError
from ..methods import METHODS
from ..methods._base import Option


def text_flag(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False)


def switch(name: str, help: str) -> Any:
    return typer.Option(name, help=help, show_default=False)


Text = str | None
Axes = Annotated[Text, text_flag("--axes", "LETTERS", "Such as ZCYX, in place of the file's own.")]
ReferenceChannel = Annotated[
    Text,
    text_flag(
        "--reference-channel",
        "CHANNEL",
        "All channels follow this one's focus: its name, its number from 0, or none.",
    ),
]
Planes = Annotated[Text, text_flag("--planes", "START:STOP", "2:10 is planes 2 to 9, from 0.")]
Align = Annotated[Text, text_flag("--align", "KIND", "auto, off, jolts, translation, similarity.")]
MatchBrightness = Annotated[
    Text,
    text_flag(
        "--match-brightness",
        "[KIND]",
        "auto, off or flicker. By itself, it makes all planes equally bright.",
    ),
]
Tile = Annotated[
    int | None, text_flag("--tile", "PIXELS", "The tile edge. It never changes the result.")
]
Scene = Annotated[Text, text_flag("--scene", "SCENE", "Only this one: name, or number from 0.")]
Scheduler = Annotated[Text, text_flag("--scheduler", "ADDRESS", "Run on this dask cluster.")]
_MATCHES = {"auto": "auto", "flicker": "flicker", "off": False, "none": False, "on": True}
_HEADINGS = {
    "output": "Output",
    "method": "Method and corrections",
    "axes": "Reading the input",
    "stitch": "Tile scans",
    "figure": "Figures and movies",
    "overwrite": "Running",
}


class Command(TyperCommand):
    """With its help in sections, and a flag whose value may be left out."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        whole = []
        for word, after in zip(args, [*args[1:], ""], strict=False):
            is_bare = word == "--match-brightness" and after.lower() not in _MATCHES
            word = "--match-brightness=off" if word == "--no-match-brightness" else word
            whole.append(word + "=on" * is_bare)
        return super().parse_args(ctx, whole)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections, heading = defaultdict(list), "Options"
        for flag in self.get_params(ctx):
            heading = _HEADINGS.get(flag.name or "", heading) if self.name == "fuse" else heading
            if flag.param_type_name == "option" and (record := flag.get_help_record(ctx)):
                sections[heading].append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=28)


def micrometres(flag: str, text: str | None) -> float | None:
    found = re.fullmatch(r"\s*(\d*[.,]?\d+)\s*([uµ]m)?\s*", text or "")
    if text is not None and not (found and 0 < float(found[1].replace(",", ".")) < 1e6):
        raise FusionError(f"{flag} must be a length in micrometres, such as 0.65, not {text!r}.")
    return found and float(found[1].replace(",", "."))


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
    if given.get("reference_channel", "").lower() == "none":
        given["reference_channel"] = None
    if align := given.get("align", "").lower():
        given["align"] = None if align in ("off", "none") else align
    if (match := given.get("match_brightness")) is not None:
        given["match_brightness"] = _MATCHES.get(match.lower(), match)
    if "," in given.get("method", ""):
        given["method"] = [name.strip() for name in given["method"].split(",")]
    if re.fullmatch("-?[0-9]{1,9}", str(given.get("reference_channel"))):
        given["reference_channel"] = int(given["reference_channel"])
    return given


def with_method_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Put a flag for each option of each method in place of a command's ``**options``."""
    users: dict[str, list[Option]] = defaultdict(list)
    for method in METHODS.values():
        for option in method.options():
            users[option.name].append(option)
    signature = inspect.signature(command)
    parameters = list(signature.parameters.values())[:-1]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_flag(by))
        for name, by in sorted(users.items())
    ]
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _flag(options: Sequence[Option]) -> Any:
    """One hidden flag for the options of one name. Their types may differ, so it takes text."""
    name, kinds = options[0].name.replace("_", "-"), {option.type for option in options}
    if kinds == {bool}:
        return Annotated[bool | None, typer.Option(f"--{name}/--no-{name}", hidden=True)]
    flag = typer.Option(f"--{name}", hidden=True)
    return Annotated[list[str] | None, flag] if kinds == {tuple} else Annotated[Text, flag]


def method_arguments(method: str | Sequence[str], flags: Mapping[str, Any]) -> dict[str, Any]:
    """The method flags that were given, as the types that these methods' options have."""
    names = ["adaptive" if method == "auto" else method] if isinstance(method, str) else method
    known = {o.name: o for name in names if name in METHODS for o in METHODS[name].options()}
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
