"""The reward stage of the step."""

import numpy as np

from kswarm_env.core.scoring.collisions import detect_collisions, detect_wall_collisions, tally_distances
from kswarm_env.core.state import REWARD_TERMS, State
from kswarm_env.core.tasks.arrival import check_arrival, measure_progress
from kswarm_env.core.walls.wall_map import WallMap
from kswarm_env.machinery.arrays import Record
from kswarm_env.machinery.jit import inline

_PROGRESS, _TIME, _COLLISION, _CONTACT, _PROXIMITY, _SWITCH = range(len(REWARD_TERMS))
_AS_FLOAT = np.array([0.0, 1.0])  # converting a bool compiles to a branch, which random actions keep mispredicting


@inline
def _write_reward(uav: Record, airframe: Record, gained: float, rules: Record) -> None:
    """Write the sum and the weighted `REWARD_TERMS`. `uav.touching` is still that of the last step."""
    terms, weights = uav.terms, rules.weights
    progress = terms[_PROGRESS] = weights[_PROGRESS] * (gained * airframe.per_speed)
    time = terms[_TIME] = weights[_TIME] * rules.dt if uav.goal_distance > rules.goal_tolerance else 0.0
    total = progress + time
    terms[_COLLISION] = terms[_CONTACT] = terms[_PROXIMITY] = 0.0
    if uav.gap < airframe.radius:
        touching, nearness = uav.gap < 0.0, min((airframe.radius - uav.gap) * airframe.per_radius, 1.0)
        terms[_COLLISION] = weights[_COLLISION] * (touching and not uav.touching)
        terms[_CONTACT] = weights[_CONTACT] * (rules.dt * touching)
        terms[_PROXIMITY] = weights[_PROXIMITY] * (rules.dt * nearness)
        total = total + terms[_COLLISION] + terms[_CONTACT] + terms[_PROXIMITY]
    switch = terms[_SWITCH] = weights[_SWITCH] * _AS_FLOAT[np.uint8(uav.switched)]
    uav.reward = total + switch


@inline
def score(world: State, wall_map: WallMap | None) -> None:
    """Write each UAV's collisions, progress and reward for the step just flown."""
    detect_collisions(world)
    for index, uav in enumerate(world.uavs):
        from_walls = np.inf if wall_map is None else detect_wall_collisions(world, wall_map, index)
        _write_reward(uav, world.airframes[index], measure_progress(world, wall_map, index, from_walls), world.rules)
        uav.touching = uav.gap < 0.0
        check_arrival(uav, world.clock.step, world.rules)
        if world.rules.tally_distances:
            tally_distances(world, index)
