"""`rvo`: reciprocal velocity obstacles (van den Berg, Lin and Manocha, 2008) over the 13 modes.

Each mode's velocity is scored as in the original, by its distance from the preferred one plus w / (time to collision).
The distance is measured in time to go, which lets a turn on the spot compete with flying.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from kswarm_baselines.time_to_go import time_to_go
from kswarm_env.core.perception.view import Briefing, View
from kswarm_env.core.state import NOBODY
from kswarm_env.core.vehicles.kinematics import HOVER, Airframe, action_mask, advance, body_at, in_body_frame
from kswarm_env.inputs.settings import Settings, validate
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.threads import run_split
from kswarm_env.machinery.vectors import add_scaled, dot, load, scale, subtract
from kswarm_env.policies.base import Policy

_UAVS_PER_THREAD = 256
_SLACK = 0.7  # of the goal tolerance


class RVOSettings(Settings):
    """Lengths are in UAV radii, and times in the time to fly one. The defaults come from a random search."""

    margin: float = Field(0.73, ge=0, le=100)  # kept from obstacles
    uav_margin: float = Field(0.46, ge=0, le=100)
    weight: float = Field(4.9, ge=0, le=1e6)  # w
    horizon: float = Field(16.6, gt=0, le=1e6)  # later collisions are ignored
    share: float = Field(0.89, gt=0, le=1)  # of the avoiding between two UAVs; 1 is the plain velocity obstacle
    switch_cost: float = Field(0.2, ge=0, le=1e6)
    hover_cost: float = Field(0.27, ge=0, le=1e6)  # for waiting away from the goal
    keep_right: float = Field(0.39, ge=-10, le=10)  # a bonus that breaks symmetric jams


class _Tuning(NamedTuple):
    """The settings in metres and seconds."""

    airframe: Airframe
    modes: Array
    radius: float
    slack: float
    margin: float
    uav_margin: float
    weight: float
    horizon: float
    share: float
    switch_cost: float
    hover_cost: float
    keep_right: float


class _Known(NamedTuple):
    """The `View`'s arrays of the same names."""

    active: Array
    poses: Array
    velocities: Array
    goals: Array
    last_actions: Array
    neighbours: Array
    obstacle_estimates: Array
    obstacle_velocities: Array
    obstacle_radii: Array


class ReciprocalVelocityObstacles(Policy):
    """Reciprocal velocity obstacles over the same modes and sensing: the classical reactive rival."""

    def __init__(self, briefing: Briefing, **settings: Any) -> None:
        super().__init__(briefing)
        self.settings = validate(RVOSettings, settings, "rvo")
        airframe, radius, values = briefing.airframe, briefing.uav_radius, dict(self.settings)
        values |= {name: values[name] * radius for name in ("margin", "uav_margin")}
        values |= {name: values[name] * radius / airframe.speed for name in ("weight", "horizon")}
        modes = np.flatnonzero(action_mask(airframe.planar))
        self._tuning = _Tuning(airframe, modes, radius, _SLACK * briefing.goal_tolerance, **values)

    def act(self, view: View) -> Array:
        actions, known = (
            np.zeros(view.active.shape, np.int64),
            _Known(*(getattr(view, name) for name in _Known._fields)),
        )
        run_split(_choose, actions.size, _UAVS_PER_THREAD, known, self._tuning, actions)
        return actions


@inline
def urgency(offset: Vector, velocity: Vector, reach: float, soon: float) -> float:
    """Return 1 / (time until a body at `offset`, closing at `velocity`, is within `reach`); 0 if it never is.

    Nothing counts as sooner than `soon`. Within reach already, it grows with how deep the body will be by then.
    """
    room, closing = dot(offset, offset) - reach * reach, dot(offset, velocity)
    if room < 0.0:
        later = add_scaled(offset, velocity, -soon)
        depth = 1.0 - math.sqrt(dot(later, later)) / reach
        return max(0.0, 1.0 + 10.0 * depth) / soon if depth > 0.0 else 0.0
    discriminant = closing * closing - dot(velocity, velocity) * room
    if not (closing > 0.0 and discriminant > 0.0):
        return 0.0
    return 1.0 / max(room / (closing + math.sqrt(discriminant)), soon)


@inline
def _worst_urgency(known: _Known, tuning: _Tuning, world: int, uav: int, velocity: Vector) -> float:
    here, own, worst = load(known.poses[world, uav]), load(known.velocities[world, uav]), 0.0
    soon = max(tuning.airframe.dt, 0.35 * tuning.radius / tuning.airframe.speed)
    for slot, radius in enumerate(known.obstacle_radii[world, uav]):
        offset = subtract(load(known.obstacle_estimates[world, uav, slot]), here)
        closing = subtract(velocity, load(known.obstacle_velocities[world, uav, slot]))
        worst = max(worst, urgency(offset, closing, tuning.radius + radius + tuning.margin, soon))
    # A neighbour is trusted to make its share of the change: v is judged as v_own + (v - v_own) / share.
    judged = add_scaled(own, subtract(velocity, own), 1.0 / tuning.share)
    for other in known.neighbours[world, uav]:
        if other == NOBODY:
            break
        offset = subtract(load(known.poses[world, other]), here)
        closing = subtract(judged, load(known.velocities[world, other]))
        worst = max(worst, urgency(offset, closing, 2.0 * tuning.radius + tuning.uav_margin, soon))
    return worst


@inline
def _best_mode(known: _Known, tuning: _Tuning, world: int, uav: int) -> int:
    airframe, body, goal = tuning.airframe, body_at(known.poses[world, uav]), load(known.goals[world, uav])
    to_goal = subtract(goal, body.position)
    away = math.sqrt(dot(to_goal, to_goal))
    rightwards = scale((to_goal[1], -to_goal[0], 0.0), 1.0 / (max(away, 4.0 * tuning.radius) * airframe.speed))
    best, least = HOVER, math.inf
    for action in tuning.modes:
        after = advance(body, action, airframe)
        velocity = scale(subtract(after.position, body.position), 1.0 / airframe.dt)
        cost = (
            time_to_go(in_body_frame(after.axes, subtract(goal, after.position)), tuning.slack, airframe) / airframe.dt
        )
        cost += tuning.weight * max(0.0, _worst_urgency(known, tuning, world, uav, velocity) - 1.0 / tuning.horizon)
        if away > tuning.slack:
            cost += tuning.switch_cost * (action != known.last_actions[world, uav])
            cost += tuning.hover_cost * (dot(velocity, velocity) == 0.0) - tuning.keep_right * dot(velocity, rightwards)
        if cost < least - 1e-9:
            best, least = action, cost
    return best


@kernel
def _choose(start: int, stop: int, known: _Known, tuning: _Tuning, actions: Array) -> None:
    for row in range(start, stop):
        world, uav = divmod(row, actions.shape[1])
        if known.active[world, uav]:
            actions[world, uav] = _best_mode(known, tuning, world, uav)
