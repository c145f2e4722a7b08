"""Checks actions, so that only valid ones reach a kernel."""

import math
from typing import Any

import numpy as np

from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel

_RULE = f"an action is a whole number from 0 to {NUM_ACTIONS - 1}"


def checked_actions(actions: Any, shape: tuple[int, ...]) -> Array:
    """Return the actions as a new int64 array of `shape`. Floats pass if they are whole."""
    try:
        given = actions if type(actions) is np.ndarray else _as_array(actions)
    except (TypeError, ValueError, RuntimeError) as error:
        raise KSwarmError(f"the actions are not an array of shape {shape}: {error}") from None
    if given.shape != shape:
        raise KSwarmError(f"the actions have shape {given.shape}, but {shape} is needed")
    if given.dtype.kind in "iu":
        whole = given.astype(np.int64, order="C")
        if all_valid(whole.ravel()):
            return whole
    for index, action in np.ndenumerate(given):
        if not _is_action(action):
            place = f" at {list(index)}" if index else ""
            raise KSwarmError(f"{_RULE}, not {np.asarray(action).tolist()!r:.40}{place}")
    return given.astype(np.int64, order="C")


def checked_action(action: Any, agent: str) -> int:
    """Return one agent's action, which may come wrapped in an array of one element."""
    if hasattr(action, "item") and math.prod(getattr(action, "shape", ())) == 1:
        action = action.item()
    if not _is_action(action):
        raise KSwarmError(f"{agent}: {_RULE}, not {action!r:.40}")
    return int(action)


def _as_array(actions: Any) -> Array:
    try:
        return np.asarray(actions)
    except (TypeError, RuntimeError):  # a tensor that is on a GPU, has a gradient, or has a type that NumPy lacks
        if not hasattr(actions, "tolist"):
            raise
        return np.asarray(actions.tolist())


def _is_action(action: Any) -> bool:
    is_number = isinstance(action, int | float | np.integer | np.floating) and not isinstance(action, bool)
    return is_number and action in range(NUM_ACTIONS)


@kernel
def all_valid(actions: Array) -> bool:
    """Say whether all of the int64 `actions` (n,) are in range; ten times quicker than NumPy for one world."""
    valid = True
    for action in actions:
        valid &= 0 <= action < NUM_ACTIONS
    return valid
