"""numba's compiler, spared some work that does not make the kernels any quicker."""

from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class QuickCompiler(Compiler):
    """For `numba.njit`'s ``pipeline_class``."""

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
