"""Shares a short kernel among threads that claim its items as they go.

A step of the worlds takes a few hundred µs, and waking a thread takes fifty. So no thread waits for another to wake:
each works through a share of its own, which keeps its cache warm, and then helps with what is left of the others.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.processor import CACHE_LINE, atomic_add, atomic_load
from kswarm_env.machinery.threads import count_parts, hand_out, wait_for

# A board has a row for each thread's share, and a last row for the whole job.
_NEXT, _STOP, _BITE = 0, 1, 2
_LEFT, _TICKET = 0, 1
_ROW = 2 * CACHE_LINE // 8  # keeps counters that different threads change off each other's cache lines
_BITES_PER_GRAIN = 16
_PATIENCE = 200_000  # looks at a counter, about 100 µs, before a thread gives up and sleeps

_bell = np.zeros(_ROW, np.int64)  # counts the shared jobs begun
_machine_code: dict[Any, Callable[..., Any]] = {}


@functools.lru_cache(maxsize=64)
def _fresh_board(count: int, parts: int, bite: int) -> Array:
    board, edges = np.zeros((parts + 1, _ROW), np.int64), np.arange(parts + 1) * count // parts
    board[:parts, _NEXT], board[:parts, _STOP], board[:parts, _BITE] = edges[:-1], edges[1:], bite
    board[parts, _LEFT] = count
    return board


def run_shared(function: Callable[..., Any], count: int, grain: int, *arguments: Any) -> None:
    """Call the kernel `function(board, bell, member, *arguments)` on a thread for each `grain` of the `count` items.

    The kernel calls `first_claim`, and then `next_claim` until it is given an empty range.
    """
    parts = count_parts(function, count, grain)
    if parts == 1:
        function(_fresh_board(count, 1, count).copy(), _bell, 0, *arguments)
        return
    board = _fresh_board(count, parts, -(-grain // _BITES_PER_GRAIN)).copy()
    board[parts, _TICKET] = _bell[0] + 1
    finished = hand_out(function, [(board, _bell, member, *arguments) for member in range(1, parts)])
    try:
        function(board, _bell, 0, *arguments)
    finally:
        if board[parts, _LEFT]:
            wait_for(finished, parts - 1)


def machine_code(kernel: Any, *arguments: Any) -> Callable[..., Any]:
    """Return what `run_shared` would end up calling with such arguments. It checks no types: give it no others."""
    key = kernel, _kind_of(arguments)
    if key not in _machine_code:  # `typeof` takes milliseconds over records
        _machine_code[key] = kernel.compile(tuple(map(numba.typeof, (_fresh_board(1, 1, 1), _bell, 0, *arguments))))
    return _machine_code[key]


def _kind_of(value: Any) -> Any:
    """Return all that decides the type of an array, a bool, None, or a tuple of these."""
    if isinstance(value, tuple):
        return type(value), *map(_kind_of, value)
    return (value.dtype, value.ndim, value.flags.num) if isinstance(value, np.ndarray) else type(value)


@inline
def first_claim(board: Array, bell: Array, member: int) -> tuple[int, int]:
    """Return the start and stop of the first items for this thread."""
    if member == 0 and len(board) > 2:
        atomic_add(bell, 0, 1)  # only now is the GIL free for the helpers that linger
    return next_claim(board, bell, member, 0)


@subroutine
def next_claim(board: Array, bell: Array, member: int, done: int) -> tuple[int, int]:
    """Report `done` items, and return the start and stop of the next ones."""
    parts = len(board) - 1
    atomic_add(board[parts], _LEFT, -done)
    for offset in range(parts):
        share = board[(member + offset) % parts]
        start = atomic_add(share, _NEXT, share[_BITE])
        if start < share[_STOP]:
            return start, min(start + share[_BITE], share[_STOP])
    _linger(board[parts], bell, member)
    return 0, 0


@inline
def _linger(job: Array, bell: Array, member: int) -> None:
    """Stay awake for a moment: the caller until the job is done, and a helper until the next one begins."""
    for _ in range(_PATIENCE):
        if atomic_load(job, _LEFT) == 0 if member == 0 else atomic_load(bell, 0) > job[_TICKET]:
            return
