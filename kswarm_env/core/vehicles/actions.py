"""The two kinds of action, a mode's number and a velocity (u, v, w, r). Only valid ones reach a kernel."""

import math
from typing import Any

import numpy as np

from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel

ACTION_SHAPES: dict[str, tuple[int, ...]] = {"modes": (), "velocity": (4,)}  # of one UAV's, by the kind of control
VELOCITY_AXES = [0, 1, 2, 5]  # of a command's six

_RULE = f"an action is a whole number from 0 to {NUM_ACTIONS - 1}"
_VELOCITY_RULE = "a velocity is the four numbers u, v, w and r"


class OtherControl(np.ndarray[Any, Any]):
    """A pilot's actions that are not of its environment's kind of control. Views take them all the same."""


def control_of(actions: Any, usual: str) -> str:
    """Return the kind of control of actions that a view of the `usual` kind is given."""
    return ("velocity" if actions.dtype.kind == "f" else "modes") if type(actions) is OtherControl else usual


def blank_actions(shape: tuple[int, ...], control: str) -> Array:
    """Return actions that hover."""
    return np.zeros((*shape, *ACTION_SHAPES[control]), np.int64 if control == "modes" else float)


def checked_actions(actions: Any, shape: tuple[int, ...], control: str = "modes") -> Array:
    """Return new modes of `shape`, as int64, or velocities (*shape, 4). Floats pass as modes if they are whole."""
    control = control_of(actions, control)
    shape += ACTION_SHAPES[control]
    try:
        given = actions if type(actions) is np.ndarray else _as_array(actions)
    except (TypeError, ValueError, RuntimeError) as error:
        raise KSwarmError(f"the actions are not an array of shape {shape}: {error}") from None
    if given.shape != shape:
        hint = '; velocities need control = "velocity"' * (given.shape == (*shape, 4))
        raise KSwarmError(f"the actions have shape {given.shape}, but {shape} is needed{hint}")
    if control == "velocity":
        return _checked_velocities(given)
    if given.dtype.kind in "iu":
        whole = given.astype(np.int64, order="C")
        if all_valid(whole.ravel()):
            return whole
    for index, action in np.ndenumerate(given):
        if not _is_action(action):
            place = f" at {list(index)}" if index else ""
            raise KSwarmError(f"{_RULE}, not {np.asarray(action).tolist()!r:.40}{place}")
    return given.astype(np.int64, order="C")


def _checked_velocities(given: Array) -> Array:
    if given.dtype.kind not in "fiu":
        raise KSwarmError(f"{_VELOCITY_RULE}, not {given.reshape(-1, 4)[0].tolist()!r:.60}")
    for index in np.argwhere(np.isnan(given))[:1, :-1].tolist():
        raise KSwarmError(f"{_VELOCITY_RULE}, not {given[*index].tolist()}{f' at {index}' * bool(index)}")
    return given.astype(float, order="C").clip(-1.0, 1.0)


def feasible_velocities(velocities: Array, airframes: Array) -> Array:
    """Return velocities (..., 4) without what their vehicles (...) cannot do, and no faster than v̄."""
    shares = velocities.clip(-1.0, 1.0)
    shares[..., 1] *= ~airframes["ground"]
    shares[..., 2] *= ~airframes["planar"]
    shares[..., :3] /= np.maximum(np.linalg.norm(shares[..., :3], axis=-1, keepdims=True), 1.0)
    return shares


def velocity_commands(velocities: Array, airframes: Array) -> Array:
    """Return the commands (..., 6) that those are flown as."""
    commands = np.zeros((*velocities.shape[:-1], 6))
    commands[..., VELOCITY_AXES] = feasible_velocities(velocities, airframes)
    return commands


def checked_action(action: Any, agent: str, control: str = "modes") -> Any:
    """Return one agent's velocity (4,), or its mode, which may come wrapped in an array of one element."""
    if control_of(action, control) == "velocity":
        try:
            return checked_actions(action, (), "velocity")
        except KSwarmError as error:
            raise KSwarmError(f"{agent}: {error}") from None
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
