"""The reward, and the tallies that say how an episode is going."""

import math

import numpy as np

from kswarm_env.core.state import NEVER, REWARD_TERMS, State
from kswarm_env.core.walls.atlas import Atlas
from kswarm_env.core.walls.meeting import meet_walls
from kswarm_env.machinery.arrays import Record
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.lanes import load_lanes, norm_squared

_PROGRESS, _TIME, _COLLISION, _CONTACT, _PROXIMITY, _SWITCH = range(len(REWARD_TERMS))
_AS_FLOAT = np.array([0.0, 1.0])  # converting a bool compiles to a branch, which random actions keep mispredicting


@inline
def _write_reward(uav: Record, airframe: Record, goal_distance: float, to_go: float, rules: Record) -> None:
    """Write the sum and the weighted `REWARD_TERMS`. `uav` still holds the last step's distance and contact."""
    terms, weights = uav.terms, rules.weights
    progress = terms[_PROGRESS] = weights[_PROGRESS] * ((uav.to_go - to_go) * airframe.per_speed)
    time = terms[_TIME] = weights[_TIME] * rules.dt if goal_distance > rules.goal_tolerance else 0.0
    total = progress + time
    terms[_COLLISION] = terms[_CONTACT] = terms[_PROXIMITY] = 0.0
    if uav.gap < airframe.radius:  # seldom
        touching, nearness = uav.gap < 0.0, min((airframe.radius - uav.gap) * airframe.per_radius, 1.0)
        terms[_COLLISION] = weights[_COLLISION] * (touching and not uav.touching)
        terms[_CONTACT] = weights[_CONTACT] * (rules.dt * touching)
        terms[_PROXIMITY] = weights[_PROXIMITY] * (rules.dt * nearness)
        total = total + terms[_COLLISION] + terms[_CONTACT] + terms[_PROXIMITY]
    switch = terms[_SWITCH] = weights[_SWITCH] * _AS_FLOAT[np.uint8(uav.switched)]
    uav.reward = total + switch


@inline
def tally_progress(uav: Record, goal_distance: float, to_go: float, step: int, rules: Record) -> None:
    uav.goal_distance, uav.to_go = goal_distance, to_go
    unharmed = not (uav.hit_obstacle or uav.hit_uav or uav.hit_wall)
    if goal_distance <= rules.goal_tolerance and uav.arrival_step == NEVER:
        uav.arrival_step, uav.clean_arrival = step, unharmed
    if to_go < uav.best_distance - rules.goal_tolerance:
        uav.best_distance, uav.headway_step = to_go, step
    uav.success = uav.arrival_step != NEVER and unharmed


@inline
def score(world: State, atlas: Atlas | None, index: int) -> None:
    """Write a UAV's reward for the step just flown."""
    uav = world.uavs[index]
    to_go = goal_distance = math.sqrt(norm_squared(load_lanes(uav.pose) - load_lanes(uav.goal)))
    if atlas is not None:
        to_go = meet_walls(world, atlas, index)
    _write_reward(uav, world.airframes[index], goal_distance, to_go, world.rules)
    tally_progress(uav, goal_distance, to_go, world.clock.step, world.rules)
    uav.touching = uav.gap < 0.0


@inline
def _all_home(world: State) -> bool:
    for uav in world.uavs:  # noqa: SIM110 (compiled code has no generators)
        if uav.goal_distance > world.rules.goal_tolerance:
            return False
    return True


@inline
def _any_touching(world: State) -> bool:
    for uav in world.uavs:  # noqa: SIM110
        if uav.touching:
            return True
    return False


@inline
def end_if_over(world: State) -> None:
    clock = world.clock
    clock.terminated = _all_home(world) or (world.rules.end_on_collision and _any_touching(world))
    clock.truncated = clock.step >= clock.limit and not clock.terminated
    clock.ended = clock.terminated or clock.truncated
