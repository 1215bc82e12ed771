"""Finding out which kernels some work needs, without running any."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from numba.core.dispatcher import Dispatcher

from . import strips

_PACKAGE = __name__.partition(".")[0]


def kernels_of(work: Callable[[], object]) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel that `work` calls, with its arguments' types, in the order of the calls.

    Meanwhile no kernel does anything, so this is only for a process of its own.
    """
    calls: dict[tuple[Any, tuple[Any, ...]], None] = {}

    def note(kernel: Any, *arguments: Any) -> None:
        calls[kernel, tuple(map(kernel.typeof_pyval, arguments))] = None

    def note_step(kernel: Any, kinds: tuple[Any, ...]) -> int:
        calls[kernel, kinds] = None
        return 0

    homes = [
        vars(module) for name, module in list(sys.modules.items()) if name.startswith(_PACKAGE)
    ]
    kernels = [(home, k, v) for home in homes for k, v in home.items() if isinstance(v, Dispatcher)]
    for home, name, kernel in kernels:
        home[name] = partial(note, kernel)
    real = strips.address_of, strips.prepared
    strips.address_of, strips.prepared = note_step, {}
    with suppress(Exception):  # over arrays that no kernel has filled in
        work()
    strips.address_of, strips.prepared = real
    for home, name, kernel in kernels:
        home[name] = kernel
    return list(calls)
