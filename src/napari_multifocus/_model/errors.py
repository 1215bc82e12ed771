"""What the package raises and warns with."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class FusionError(ValueError):
    """The input cannot be used. The message names the cause and the mend."""


class FusionWarning(UserWarning):
    """The work went on, but there is something about the input that the user should know."""


@dataclass(frozen=True)
class Note:
    """Something to know about a stack or a result. It is saved with it.

    Attributes
    ----------
    kind : str
        A word for programs, such as ``"warning"`` or ``"odd-frame"``.
    message : str
        For a biologist.
    """

    kind: str
    message: str


class Remark(Note):
    """What was mended during a run. It is recorded as a warning would be, but is none."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_recorded: ContextVar[tuple[list[Note], ...]] = ContextVar("recorded", default=())


def warn(said: str | Note) -> None:
    """Give a `FusionWarning`, unless this thread is collecting them. It is recorded either way."""
    kind, message = ("warning", said) if isinstance(said, str) else (said.kind, said.message)
    for notes in _recorded.get():
        notes.append(Note(kind, without_folders(message)))
    if isinstance(said, Remark):
        return
    if (collected := _collected.get()) is None:
        warnings.warn(message, FusionWarning, stacklevel=4)
    elif message not in collected:
        collected.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """This thread's warnings, each once. `warnings.catch_warnings` would catch every thread's."""
    messages: list[str] = []
    tokens = _collected.set(messages), _recorded.set(())
    try:
        yield messages
    finally:
        _collected.reset(tokens[0])
        _recorded.reset(tokens[1])


@contextmanager
def recorded_notes() -> Iterator[list[Note]]:
    """This thread's warnings, which are given as usual, to be kept with what is being made."""
    notes: list[Note] = []
    token = _recorded.set((*_recorded.get(), notes))
    try:
        yield notes
    finally:
        _recorded.reset(token)


def without_folders(message: str) -> str:
    """For a notification, of which only the start is seen: each quoted path as just its name.

    Examples
    --------
    >>> without_folders("Cannot read '/data/day 1/a.tif': it is cut short.")
    "Cannot read 'a.tif': it is cut short."
    """
    return re.sub(r"(?<!\w)'(?:[A-Za-z]:)?[/\\](?:[^'\n]*[/\\])?([^'/\\\n]+)'", r"'\1'", message)


def warn_of_all(messages: Iterable[str | Note]) -> None:
    """As a task in a graph. `running.run` takes it over, to warn on the thread that is waiting."""
    for message in messages:
        warn(message)
