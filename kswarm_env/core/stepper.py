"""Runs the compiled step on the arrays of one batch, with as little Python as will do."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kswarm_env.core.state import Adverse, State
from kswarm_env.core.step import BEGIN, SKIP, step_worlds
from kswarm_env.core.walls.wall_map import WallMap
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import COMPILING
from kswarm_env.machinery.sharing import machine_code, run_shared

_UAVS_PER_THREAD = 768  # fewer are stepped sooner than a thread wakes


class Stepper:
    """Begins and steps the episodes of a batch. The `outputs` are the last three arguments of `step_worlds`."""

    def __init__(self, state: State, wall_map: WallMap | None, adverse: Adverse) -> None:
        self._batch, self._shape = (state, wall_map, adverse), state.uavs.shape
        self._grain = -(-_UAVS_PER_THREAD // self._shape[1])
        self._step: Callable[..., None] = step_worlds

    def __reduce__(self) -> tuple[Any, ...]:
        return Stepper, self._batch  # machine code belongs to its process

    def begin(self, which: Array, *outputs: Array, order: int = BEGIN) -> None:
        """Start the episodes that are laid out in the listed worlds, or give those another of `step`'s orders."""
        orders = np.full(self._shape, SKIP)
        orders[which] = order
        grain = self._grain * len(orders) // len(which)  # the worlds skipped are no work
        run_shared(step_worlds, len(orders), grain, *self._batch, orders, *outputs)

    def step(self, actions: Array, *outputs: Array) -> None:
        """Fly `actions` (W, N). The outputs must be new arrays."""
        actions = np.ascontiguousarray(actions, np.int64)
        run_shared(self._step, self._shape[0], self._grain, *self._batch, actions, *outputs)
        if self._step is step_worlds and COMPILING:
            # All later steps have these types, and Numba's look at them would take as long as two worlds do.
            self._step = machine_code(step_worlds, *self._batch, actions, *outputs)
