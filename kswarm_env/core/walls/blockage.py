"""Says why a UAV cannot reach its goal."""

import numpy as np

from kswarm_env.core.walls.floorplan import Floorplan, distances_to
from kswarm_env.core.walls.mapping import Mapper
from kswarm_env.core.walls.wall_map import GOAL
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import Scenario

_THIN = 1e-4  # m, the radius of a probe that fits through any doorway


def explain_blockage(
    scenario: Scenario, airframes: Array, boxes: Array, uav: int, start: Array, goal: Array, name: str = "goal"
) -> str:
    """Name the doorway that is too narrow, or else the goal that is walled in."""
    probe, radius = airframes[uav : uav + 1].copy(), airframes["radius"][uav]
    probe["radius"] = _THIN
    mapper = Mapper(scenario, probe)
    wall_map = mapper.allocate(1)
    wall_map.boxes[0] = boxes
    if not mapper.route(wall_map, 0, start[None], goal[None])[0]:
        places = f"at {goal.round(3).tolist()}, is walled off from its start, at {start.round(3).tolist()}"
        return f"the {name} of UAV {uav}, {places}"
    path, corner = [start], wall_map.paths["corner"][0, 0]
    while corner != GOAL:
        path.append(wall_map.corners[0, 0, corner])
        corner = wall_map.onward[0, 0, corner]
    points = np.linspace(path, [*path[1:], goal], 100).reshape(-1, 3)
    doorway = _narrow_doorway(boxes, points, radius, mapper.floorplan)
    return f"UAV {uav}, which is {2 * radius:g} m wide, does not fit through {doorway}"


def _narrow_doorway(boxes: Array, path: Array, radius: float, plan: Floorplan) -> str:
    """Describe the gap that the points of a path come nearest to, among those narrower than the UAV."""
    near = np.flatnonzero(distances_to(boxes, path).min(axis=1) < 4 * radius)
    low, high = np.maximum(boxes[near, None, 0], boxes[near, 0]), np.minimum(boxes[near, None, 1], boxes[near, 1])
    gaps = (low - high).max(axis=-1)
    pairs = np.argwhere((gaps > 0) & (gaps < 2 * radius + 1e-5))
    if not len(pairs):
        walls = " or ".join(dict.fromkeys(map(plan.name_of, near)))
        return f"the gap between {walls} and the arena's side"
    between = np.sort([low[*pairs.T], high[*pairs.T]], axis=0).swapaxes(0, 1)
    pair = pairs[distances_to(between, path).min(axis=1).argmin()]
    first, second = map(plan.name_of, near[pair])
    where = f"in {first}" if first == second else f"between {first} and {second}"
    return f"the doorway of {gaps[*pair]:.3g} m {where}"
