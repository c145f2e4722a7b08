"""How functions are compiled and where the machine code is kept.

Kernels allocate nothing: callers hand them every array. That lets them run without reference counting, which would
otherwise cost more than the physics whenever a tuple of arrays is passed on.
"""

import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.core.typing.templates import infer, infer_global, make_intrinsic_template
from numba.extending import register_jitable

from kswarm_env.machinery import compiling
from kswarm_env.machinery.pipeline import HelperCompiler

F = TypeVar("F", bound=Callable[..., Any])
P = ParamSpec("P")

_CONFIG: Any = numba.config  # its settings are made at run time
COMPILING = not _CONFIG.DISABLE_JIT  # with NUMBA_DISABLE_JIT=1 all kernels run as plain Python, to be debugged

# An index that cannot be negative spares each look-up the test for counting from the end.
unsigned = cast(Callable[[Any], int], np.uint32 if COMPILING else int)

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_OWN_IMPORT = re.compile(r"^from (kswarm_\w+(?:\.\w+)+) import", re.MULTILINE)


def inline(function: F) -> F:
    """Mark a small function that kernels call. From Python it stays an ordinary function."""
    return cast(F, register_jitable(forceinline=True, pipeline_class=HelperCompiler, **_OPTIONS)(function))


def subroutine(function: F) -> F:
    """Like `inline`, for a function that is too large or too rarely reached to be copied into its callers."""
    return cast(F, register_jitable(pipeline_class=HelperCompiler, **_OPTIONS)(function))


def macro(function: F) -> F:
    """Like `inline`, for a function that returns a slice, or a record in a tuple, which a compiled call cannot do."""
    return cast(F, numba.njit(inline="always")(function))


def instruction(plain: Callable[..., Any]) -> Callable[[Callable[Concatenate[Any, P], Any]], Callable[P, Any]]:
    """Mark a function that writes LLVM code for kernels to use: a Numba intrinsic.

    `plain` does the same, and is what Python calls.
    """

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        def handle(*arguments: Any) -> Any:
            return plain(*arguments)

        # As `numba.extending.intrinsic` does, whose own handle cannot be called.
        template = infer(make_intrinsic_template(staticmethod(handle), function, function.__name__))
        infer_global(handle, numba.types.Function(template))
        return handle if COMPILING else plain

    return register


def kernel(function: F) -> F:
    """Mark a function that Python calls: compiled on first use, cached on disk, and run without the GIL."""
    if not COMPILING:
        quiet = np.errstate(all="ignore")(function)  # compiled arithmetic wraps and divides by 0 in silence
        return cast(F, compiling.watched(quiet))
    root = compiling.cache_root()
    users_choice = _CONFIG.CACHE_DIR
    _CONFIG.CACHE_DIR = str(root / _fingerprint(function.__module__)) if root else users_choice
    try:
        return cast(F, compiling.supervised(function, cache=root is not None, nogil=True, **_OPTIONS))
    finally:
        _CONFIG.CACHE_DIR = users_choice


@functools.cache
def _source(module: str) -> str:
    path = getattr(sys.modules.get(module), "__file__", None)
    return Path(path).read_text(encoding="utf-8") if path and os.path.isfile(path) else ""


@functools.cache
def _fingerprint(module: str) -> str:
    """Hash a module and all that it imports from kswarm.

    Numba only notices changes to a kernel's own file, and would run stale code after an edit to a function it calls.
    """
    found, waiting = {module}, [module]
    while waiting:
        imported = set(_OWN_IMPORT.findall(_source(waiting.pop()))) - found
        found |= imported
        waiting += imported
    return hashlib.sha256("".join(_source(name) for name in sorted(found)).encode()).hexdigest()[:16]
