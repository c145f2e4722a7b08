"""What happens when a kernel is not in the cache: the user is told, and only one process compiles it."""

import functools
import gc
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import compiler
from numba.core.compiler_lock import global_compiler_lock

from kswarm_env.machinery.progress import Progress

_PATIENCE = 300.0  # s to wait for another process, which may have been suspended, before doing the work again
_GLANCE = 0.2  # s between looks at its lock

progress = Progress()  # `ahead` puts one here that knows what is coming
watchers: list[Callable[[Any, tuple[Any, ...]], None]] = []  # told of each call of a kernel that runs as plain Python
_stage = "idle"  # or "loading", or "compiling"; changed only under Numba's lock


class _NotCachedError(Exception):
    pass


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


def supervised(function: Callable[..., Any], **options: Any) -> Any:
    """Return `numba.njit(**options)(function)`, which takes turns with other processes and says when it compiles."""
    kernel = numba.njit(pipeline_class=_KernelCompiler, **options)(function)
    kernel.compile = functools.partial(_provide, kernel)
    return kernel


def watched(function: Callable[..., Any]) -> Any:
    """Return a kernel that runs as plain Python, and tells the `watchers` first."""

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        for watch in watchers:
            watch(function, arguments)
        return function(*arguments, **named)

    return call


def load(kernel: Any, signature: Any) -> Any:
    """Return a kernel's entry point for these types, or None if it would have to be compiled."""
    with suppress(_NotCachedError):
        return _at_stage("loading", kernel, signature)
    return None


def compile_if_free(kernel: Any, signature: Any, patience: float = 0.0) -> Any:
    """Compile or load a kernel, and return its entry point; or None, if another process is compiling it."""
    import filelock  # slow to import, and a warm start never needs it

    with ExitStack() as turn:
        if folder := kernel.stats.cache_path:
            # One lock for all signatures, since they share an index file.
            lock = filelock.FileLock(Path(folder) / f"{kernel.__name__}.lock", timeout=patience)
            try:
                turn.enter_context(lock)
            except filelock.Timeout:
                return None
            except (OSError, NotImplementedError):
                pass  # a file system without locks; at worst the work is done twice
        return load(kernel, signature) or _compile(kernel, signature)


def _provide(kernel: Any, signature: Any) -> Any:
    # Time under this lock, waiting included, is left out of a policy's decision time.
    with global_compiler_lock:
        if _stage != "idle":  # one kernel calls another
            return _at_stage("compiling", kernel, signature)
        if entry := load(kernel, signature):
            return entry
        progress.missed()
        for _ in range(round(_PATIENCE / _GLANCE)):
            if entry := compile_if_free(kernel, signature, _GLANCE):
                return entry
            progress.wait_for(kernel)
        return _compile(kernel, signature)


def _compile(kernel: Any, signature: Any) -> Any:
    progress.begin(kernel, signature, cache_root())
    with _without_collection(), _interruptible():
        entry = _at_stage("compiling", kernel, signature)
    progress.end()
    return entry


def _at_stage(stage: str, kernel: Any, signature: Any) -> Any:
    global _stage
    with global_compiler_lock:
        before, _stage = _stage, stage
        try:
            return type(kernel).compile(kernel, signature)
        finally:
            _stage = before


class _KernelCompiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        if _stage == "loading":
            raise _NotCachedError
        return super().compile_extra(func)


@contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for cycles would take a tenth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@contextmanager
def _interruptible() -> Iterator[None]:
    """Put off Ctrl-C while llvmlite runs: its callbacks and destructors would swallow it, and spoil the result."""
    usual = signal.default_int_handler
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is not usual:
        yield
        return
    pressed = []

    def interrupt(number: int, frame: Any) -> None:
        pressed.append(number)
        while frame is not None and "llvmlite.binding" not in frame.f_globals.get("__name__", ""):
            frame = frame.f_back
        if frame is None:
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            raise KeyboardInterrupt
