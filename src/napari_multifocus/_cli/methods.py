"""``multifocus methods``"""

from textwrap import fill
from typing import Annotated

import typer

from ..methods import METHODS, make_method
from .terminal import report

_AUTO = (
    "The default. It chooses adaptive or unstained for each channel, and corrects drift and odd "
    "frames."
)


def command(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the methods, or the flags of one."""
    if name is None:
        for title, summary in (
            {"auto": _AUTO} | {n: m.summary for n, m in METHODS.items()}
        ).items():
            _entry(title, summary)
        report("\nFor a method's own flags: multifocus methods NAME")
        return
    method = None if name == "auto" else make_method(name, {})
    report(fill(f"{name}: {method.summary if method else _AUTO}", 79))
    for option in method.options() if method else ():
        flag = option.name.replace("_", "-")
        if option.type is tuple:
            _entry(f"--{flag} Z,Y,X", f"{option.help} Give one flag for each point.")
        elif option.type is bool:
            default = f"--{'' if option.default else 'no-'}{flag}"
            _entry(f"--[no-]{flag}", f"{option.help} The default is {default}.")
        else:
            allowed = f"It is {option.allowed}, by default {option.default}."
            _entry(f"--{flag} VALUE", f"{option.help} {allowed}")


def _entry(title: str, text: str) -> None:
    report(fill(text, 79, initial_indent=f"  {title:23} ", subsequent_indent=" " * 26))
