"""Has Numba optimize a kernel once, as a part of the function that Python calls.

Numba would optimize each inner kernel and make machine code of it, together with all that it calls,
and then do so again in each of its callers. That was two thirds of the time to compile.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler


class _OnlyLinked(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is linked into its callers, and never run by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Numba uses it to give machine code its globals, and there is none."""
        return SimpleNamespace(set_env=lambda *_: None)


class InnerKernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _OnlyLinked(self.state.targetctx.codegen(), "inner kernel")
