"""What the package raises and warns with."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class FusionError(ValueError):
    """The input cannot be used. The message names the cause and the mend."""


class FusionWarning(UserWarning):
    """The work went on, but there is something about the input that the user should know."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    """Give a `FusionWarning`, unless this thread is collecting them."""
    if (collected := _collected.get()) is None:
        warnings.warn(message, FusionWarning, stacklevel=4)
    elif message not in collected:
        collected.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """This thread's warnings, each once. `warnings.catch_warnings` would catch every thread's."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def without_folders(message: str) -> str:
    """For a notification, of which only the start is seen: each quoted path as just its name.

    Examples
    --------
    >>> without_folders("Cannot read '/data/day 1/a.tif': it is cut short.")
    "Cannot read 'a.tif': it is cut short."
    """
    return re.sub(r"(?<!\w)'(?:[A-Za-z]:)?[/\\](?:[^'\n]*[/\\])?([^'/\\\n]+)'", r"'\1'", message)


def warn_of_all(messages: list[str]) -> None:
    """As a task in a graph. `running.run` takes it over, to warn on the thread that is waiting."""
    for message in messages:
        warn(message)
