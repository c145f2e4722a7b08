"""What happens when a kernel is not in the cache."""

import functools
import gc
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import compiler


@functools.cache
def cache_root() -> Path | None:
    """Return a writable folder outside the install, which may be read-only."""
    root = Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir()) / "kswarm"  # type: ignore[attr-defined]
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return None
    return root


@functools.cache
def _explain() -> None:
    root = cache_root()
    kept = f"this happens once, and is kept in {root}" if root else "set NUMBA_CACHE_DIR to keep the result"
    print(f"kswarm: compiling kernels; {kept}", file=sys.stderr, flush=True)


class _KernelCompiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        if str(func.__module__).startswith("kswarm_"):
            _explain()
        collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and searching them for cycles takes a tenth of its time
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()


def supervised(function: Callable[..., Any], **options: Any) -> Any:
    """Return `numba.njit(function, **options)`, which says when it compiles."""
    return numba.njit(pipeline_class=_KernelCompiler, **options)(function)


def watched(function: Callable[..., Any]) -> Any:
    """Return a kernel that runs as plain Python."""
    return function
