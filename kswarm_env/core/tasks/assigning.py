"""Goals that a user's own task or higher-level policy hands out."""

from typing import Any

import numpy as np

from kswarm_env.core.state import NEVER
from kswarm_env.core.tasks.base import Task
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array


def as_points(given: Any) -> Array:
    """Return points (..., 3) of which z may have been left out."""
    try:
        points = np.array(given.tolist() if hasattr(given, "tolist") else given, float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.shape[-1:] not in ((2,), (3,)):
        raise KSwarmError(f"goals are points (x, y) or (x, y, z), not {given!r:.60}")
    return points if points.shape[-1] == 3 else np.append(points, 0 * points[..., :1], axis=-1)


def assign_goals(task: Task, goals: Array, final: bool) -> None:
    """Give the UAVs of worlds that have not ended new `goals` (W, N, 3), where those are not NaN; or else none."""
    state, uavs = task.state, task.state.uavs
    if task.moves_goals:
        raise KSwarmError("these goals follow goals.path, so they cannot be set")
    chosen = ~np.isnan(goals[..., :2]).all(axis=-1) & ~state.clock["ended"][:, None]
    inside = ((goals >= state.airframes["low"]) & (goals <= state.airframes["high"])).all(axis=-1)
    _refuse(chosen & ~inside, goals, "is outside the arena, or off its vehicle's plane")
    clear = [task.clear_of_walls(world, own, state.airframes["radius"]) for world, own in enumerate(goals)]
    _refuse(chosen & ~np.array(clear), goals, "touches a wall")
    before = state.goals[chosen], uavs["goes_on"][chosen]
    # Where the scenario has goals of its own to follow, they still do.
    found = task.set_goals(chosen, goals[chosen], not final if type(task) is Task else before[1])
    if not found.all():
        task.set_goals(chosen, *before)
        _refuse(~found, goals, "is walled off")
    uavs["arrival_step"][chosen], uavs["success"][chosen], uavs["clean_arrival"][chosen] = NEVER, False, False


def _refuse(wrong: Array, goals: Array, fault: str) -> None:
    for world, uav in np.argwhere(wrong)[:1].tolist():
        where = f" in world {world}" * (len(goals) > 1)
        raise KSwarmError(f"the goal of UAV {uav}{where}, at {goals[world, uav].tolist()}, {fault}")
