"""The processes that `ahead` starts: a tracer, which finds out what will be called, and those that compile it."""

import importlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numba

from kswarm_env.machinery import compiling
from kswarm_env.machinery.jit import COMPILING
from kswarm_env.machinery.pipes import take_over_pipes
from kswarm_env.machinery.progress import Progress

FREE, BUSY = "free", "busy"  # what a helper says; BUSY only if an order was not in the cache


class Order(NamedTuple):
    """A kernel, and the types to compile it for."""

    module: str
    name: str
    types: str  # as text, to compare
    pickled_types: bytes
    size: int  # of its bytecode, with all that it calls

    def fill(self) -> None:
        """Compile or load the kernel, unless another process is at it."""
        with suppress(Exception):  # it may never be called; if it is, the fault comes up then
            kernel = getattr(importlib.import_module(self.module), self.name)
            compiling.compile_if_free(kernel, pickle.loads(self.pickled_types))

    def is_loaded(self) -> bool:
        """Say whether this process has the kernel's machine code."""
        kernel = getattr(sys.modules.get(self.module), self.name, None)
        return self.types in map(str, getattr(kernel, "signatures", ()))


class _Reporter(Progress):
    """Leaves the talking to the parent."""

    def __init__(self, reply: Callable[[object], None]) -> None:
        super().__init__()
        self._reply = reply

    def begin(self, kernel: Any, signature: Any, root: Path | None) -> None:
        self._reply(BUSY)


def serve() -> None:
    """Answer the requests on standard input. Without the compiler, this process is the tracer."""
    next_request, reply = take_over_pipes()
    try:
        if not COMPILING:
            _trace(pickle.loads(next_request()), reply)
            return
        compiling.progress = _Reporter(reply)
        while True:
            reply(FREE)
            pickle.loads(next_request()).fill()
    finally:
        os._exit(0)


def _trace(rehearsal: Callable[[], object], reply: Callable[[Order], None]) -> None:
    seen = set()

    def note(function: Any, arguments: tuple[Any, ...]) -> None:
        types = tuple(map(numba.typeof, arguments))
        if (function, types) not in seen:
            seen.add((function, types))
            reply(Order(function.__module__, function.__name__, str(types), pickle.dumps(types), _size(function)))

    compiling.watchers.append(note)
    rehearsal()


def _size(kernel: Any) -> int:
    """Return the length of all the bytecode that a kernel can reach, which its compile time roughly follows."""
    found = [inspect.unwrap(kernel)]
    for function in found:
        for name in function.__code__.co_names:
            callee = function.__globals__.get(name)
            if inspect.isfunction(callee) and callee.__module__.startswith("kswarm_") and callee not in found:
                found.append(callee)
    return sum(len(function.__code__.co_code) for function in found)
