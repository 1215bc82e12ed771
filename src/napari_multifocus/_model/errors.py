"""What the package raises and warns with."""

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


def warn_of_all(messages: list[str]) -> None:
    """As a task in a graph. `running.run` takes it over, to warn on the thread that is waiting."""
    for message in messages:
        warn(message)
