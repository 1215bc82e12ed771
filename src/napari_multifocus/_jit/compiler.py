"""numba's compiler, spared some work that does not change the kernels' code."""

from typing import Any

from numba import types
from numba.core.compiler import Compiler


class QuickCompiler(Compiler):
    """For `numba.njit`'s ``pipeline_class``."""

    def compile_extra(self, function: Any) -> Any:
        self.state.typingctx = _RememberingContext(self.state.typingctx)
        return super().compile_extra(function)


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
