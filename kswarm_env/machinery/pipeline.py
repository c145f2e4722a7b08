"""Spares the functions that kernels call most of their compile time.

Numba treats each as a program of its own: it optimises it with all that it calls, and writes machine code for it.
The kernel then does both again, and only its copy ever runs. Here they stop short of that.

This reaches into Numba, so it is used only with versions that it was tried on. Others compile as usual.
"""

from typing import Any

import numba
from numba.core import codegen, compiler

NEWEST_NUMBA = (0, 68)

_compiled: dict[Any, Any] = {}


class _LinkedOnly(codegen.JITCodeLibrary):
    """LLVM code that is linked into its callers, and never run by itself."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def _optimize_final_module(self) -> None:
        pass


class _HelperCompiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        if "print" in func.__code__.co_names:  # it finds Python through a variable in its own machine code
            return super().compile_extra(func)
        state = self.state
        key = func, tuple(state.args), state.flags.copy()  # Numba would start afresh for each kind of caller
        if key not in _compiled:
            state.flags.no_compile = True
            state.library = _LinkedOnly(state.targetctx.codegen(), func.__qualname__)
            _compiled[key] = super().compile_extra(func)
        # Callers look the code up by its entry point, which has to be a built-in function but is never called.
        result = _compiled[key]._replace(entry_point=object().__sizeof__, metadata=None)
        state.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


HelperCompiler = _HelperCompiler if numba.version_info.short <= NEWEST_NUMBA else compiler.Compiler
