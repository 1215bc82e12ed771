"""Every use of numba's private names: a safer cache, and a compiler that is spared needless work.

Kernels are the same without this file, which `decorators` leaves out if numba has moved a name.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit, types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from .cache import ON_A_MISS, fingerprint


def compiled(function: Callable[..., Any], options: dict[str, Any], is_helper: bool) -> Any:
    dispatcher: Any = njit(**options, pipeline_class=_QuickCompiler)(function)
    if is_helper:
        typed = dispatcher.get_call_template  # which would compile anew for each literal, such as 0
        dispatcher.get_call_template = lambda kinds, named: typed(
            [*map(types.unliteral, kinds)], named
        )
    else:
        with suppress(RuntimeError, OSError):  # no folder can be written, so each process compiles
            dispatcher._cache = _KernelCache(function)
    return dispatcher


class _KernelCache(FunctionCache):
    """numba's own watches just the kernel's file, and misses helpers and constants from others."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._stamp = fingerprint(Path(function.__code__.co_filename))

    def _choose_files(self, signature: Any) -> None:
        """Each variant has its own, or two processes could save different code under one name."""
        variant = hashlib.sha256(str(signature).encode()).hexdigest()[:12]
        name = f"{self._impl.filename_base}.{variant}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, self._stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._choose_files(signature)
        found = None
        try:
            found = super().load_overload(signature, context)
        except Exception:  # it is damaged, or names a class that an upgrade has moved
            with suppress(OSError):
                self.flush()
        for hook in ON_A_MISS if found is None else ():
            hook()
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._choose_files(signature)
        with suppress(Exception):  # the disk is full, or a damaged cache cannot be replaced
            super().save_overload(signature, compiled)


class _QuickCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.typingctx = _RememberingContext(self.state.typingctx)
        if "LANES" in function.__code__.co_names and not self.state.flags.forceinline:
            self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _Library(JITCodeLibrary):
    """numba would optimise a kernel by itself, and then again with its helpers.

    One that is written in lanes needs only the second. Plain loops need both to be vectorised.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)


class _RememberingContext:
    """numba would try every form of an operator anew for each use, and in each round of typing."""

    def __init__(self, context: Any) -> None:
        self._context, self._signatures = context, dict[Any, Any]()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, kinds: Any, named: Any) -> Any:
        if named or isinstance(function, types.Dispatcher):
            return self._context.resolve_function_type(function, kinds, named)
        key = function, tuple(kinds)
        if self._signatures.get(key) is None:
            self._signatures[key] = self._context.resolve_function_type(function, kinds, named)
        return self._signatures[key]
