"""`rvo`: reciprocal velocity obstacles (van den Berg, Lin and Manocha, 2008) over the 13 modes.

Each mode's velocity is scored as in the original, by its distance from the preferred one plus w / (time to collision).
The distance is measured in time to go, which lets a turn on the spot compete with flying.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from kswarm_baselines.planning.modes import Modes, modes_of
from kswarm_baselines.planning.route import Route, seeming_goal
from kswarm_baselines.planning.time_to_go import time_to_go
from kswarm_baselines.reactive.avoidance import Known, dead_reckoning
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.perception.view import View
from kswarm_env.core.state import NOBODY
from kswarm_env.core.vehicles.airframes import with_step
from kswarm_env.core.vehicles.body import Body, body_of
from kswarm_env.core.vehicles.frames import in_body_frame
from kswarm_env.core.vehicles.inertia import has_inertia, lag_of, resting_point
from kswarm_env.core.vehicles.kinematics import HOVER, advance, mode_input
from kswarm_env.core.walls.boxes import clearance, passage, reciprocals
from kswarm_env.inputs.settings import Settings, validate
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.threads import run_split
from kswarm_env.machinery.vectors import add_scaled, dot, length, load, scale, subtract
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
    keep_right: float = Field(0.39, ge=-10, le=10)  # a bonus that breaks symmetric deadlocks
    # These act only among walls, on vehicles with inertia, and on a poor link.
    wall_margin: float = Field(0.03, ge=0, le=100)
    wall_horizon: float = Field(4.4, gt=0, le=1e6)
    wall_keep_right: float = Field(0.15, ge=-10, le=10)  # in place of keep_right, while a wall is in the way or near
    reaction: float = Field(3.8, ge=0, le=100)  # a mode's velocity is its mean over this many times the lag
    lag_margin: float = Field(0.069, ge=0, le=100)  # margins grow by this share of the way flown during the lag
    stale_margin: float = Field(1.0, ge=0, le=100)  # and a neighbour's by this share of its way since its last message


class _Tuning(NamedTuple):
    """The settings of the same names, and the metres from the goal that count as being there."""

    slack: float
    margin: float
    uav_margin: float
    weight: float
    horizon: float
    share: float
    switch_cost: float
    hover_cost: float
    keep_right: float
    wall_margin: float
    wall_horizon: float
    wall_keep_right: float
    reaction: float
    lag_margin: float
    stale_margin: float


class ReciprocalVelocityObstacles(Policy):
    """Reciprocal velocity obstacles over the same modes and sensing: the classical reactive rival."""

    defaults: ClassVar[dict[str, Any]] = {}

    def __init__(self, briefing: Briefing, **settings: Any) -> None:
        super().__init__(briefing)
        self.settings = validate(RVOSettings, self.defaults | settings, "rvo")
        self._tuning = _Tuning(_SLACK * briefing.goal_tolerance, **dict(self.settings))
        self._modes = Modes.allowed_by(briefing.action_masks)

    def act(self, view: View) -> Array:
        known, airframes = Known.of(view), self.briefing.airframes
        actions = np.zeros(view.active.shape, np.int64)
        run_split(_choose, actions.size, _UAVS_PER_THREAD, known, airframes, self._modes, self._tuning, actions)
        return actions


class ChallengeRVO(ReciprocalVelocityObstacles):
    """rvo with the settings that a search found best for the suite challenge-v1."""

    defaults: ClassVar[dict[str, Any]] = {
        "margin": 0.76,
        "uav_margin": 0.47,
        "weight": 6.9,
        "horizon": 18.0,
        "share": 0.95,
        "switch_cost": 0.24,
        "hover_cost": 0.54,
        "keep_right": 0.17,
        "wall_margin": 0.06,
        "wall_horizon": 2.3,
        "wall_keep_right": 0.16,
        "reaction": 4.0,
        "lag_margin": 0.3,
        "stale_margin": 0.38,
    }


@inline
def _urgency_within(apart: float, reach: float, soon: float) -> float:
    """Return the urgency of a body that is within `reach` already, and will be so far `apart` in the time `soon`."""
    depth = 1.0 - apart / reach
    return (1.0 + 10.0 * depth) / soon if depth > 0.0 else 0.0


@inline
def urgency(offset: Vector, velocity: Vector, reach: float, soon: float) -> float:
    """Return 1 / (time until a body at `offset`, closing at `velocity`, is within `reach`); 0 if it never is.

    Nothing counts as sooner than `soon`. Within reach already, it grows with how deep the body will be by then.
    """
    room, closing = dot(offset, offset) - reach * reach, dot(offset, velocity)
    if room < 0.0:
        return _urgency_within(length(add_scaled(offset, velocity, -soon)), reach, soon)
    discriminant = closing * closing - dot(velocity, velocity) * room
    if not (closing > 0.0 and discriminant > 0.0):
        return 0.0
    return 1.0 / max(room / (closing + math.sqrt(discriminant)), soon)


@inline
def _wall_urgency(here: Vector, velocity: Vector, low: Vector, high: Vector, reach: float, soon: float) -> float:
    """Return `urgency` for a box."""
    if clearance(here, low, high) < reach:
        return _urgency_within(clearance(add_scaled(here, velocity, soon), low, high), reach, soon)
    enters, leaves = passage(here, reciprocals(velocity), low, high, reach)
    return 1.0 / max(enters, soon) if 0.0 <= enters < leaves else 0.0


@inline
def _worst_urgency(known: Known, airframes: Array, tuning: _Tuning, world: int, uav: int, velocity: Vector) -> float:
    state, airframe, worst = known.states[world, uav], airframes[uav], 0.0
    here, own = load(state.pose), load(state.velocity)
    soon = max(airframe.dt, 0.35 * airframe.radius / airframe.speed)
    sluggish = tuning.lag_margin * airframe.speed * lag_of(airframe)
    for slot, radius in enumerate(known.obstacle_radii[world, uav]):
        offset = subtract(load(known.obstacle_estimates[world, uav, slot]), here)
        closing = subtract(velocity, load(known.obstacle_velocities[world, uav, slot]))
        reach = airframe.radius + radius + tuning.margin * airframe.radius + sluggish
        worst = max(worst, urgency(offset, closing, reach, soon))
    for box in known.walls[world]:
        reach = airframe.radius + tuning.wall_margin * airframe.radius + sluggish
        urgent = _wall_urgency(here, velocity, load(box[0]), load(box[1]), reach, soon)
        worst = max(worst, urgent - airframe.speed / (tuning.wall_horizon * airframe.radius))
    # A neighbour is trusted to make its share of the change: v is judged as v_own + (v - v_own) / share.
    judged = add_scaled(own, subtract(velocity, own), 1.0 / tuning.share)
    for place, other in enumerate(known.neighbours[world, uav]):
        if other == NOBODY:
            break
        sent, theirs = known.neighbour_states[world, uav, place], airframes[other]
        there, doubt = dead_reckoning(sent, theirs, airframe.dt, tuning.stale_margin)
        reach = airframe.radius + theirs.radius + tuning.uav_margin * airframe.radius + sluggish + doubt
        worst = max(worst, urgency(subtract(there, here), subtract(judged, load(sent.velocity)), reach, soon))
    return worst


@inline
def _velocity_of(body: Body, action: int, tuning: _Tuning, airframe: Record) -> Vector:
    """Return the mean velocity that a mode gives, over a step or over the time that inertia asks for."""
    span = max(airframe.dt, tuning.reaction * lag_of(airframe))
    return scale(subtract(advance(body, action, with_step(airframe, span)).position, body.position), 1.0 / span)


@inline
def _best_mode(known: Known, airframes: Array, modes: Array, tuning: _Tuning, world: int, uav: int) -> int:
    airframe, body = airframes[uav], body_of(known.states[world, uav])
    route = Route(known.waypoints[world, uav], known.beyond_waypoints[world, uav], airframe.radius)
    goal = seeming_goal(route, known.walls[world], body.position)
    weight = tuning.weight * airframe.radius / airframe.speed
    horizon = tuning.horizon * airframe.radius / airframe.speed
    to_goal = subtract(goal, body.position)
    away = length(to_goal)
    rightwards = scale((to_goal[1], -to_goal[0], 0.0), 1.0 / (max(away, 4.0 * airframe.radius) * airframe.speed))
    walled = route.beyond[0] > 0.0
    for box in known.walls[world]:
        walled |= clearance(body.position, load(box[0]), load(box[1])) < 2.0 * airframe.radius
    keep_right = tuning.wall_keep_right if walled else tuning.keep_right
    best, least = HOVER, math.inf
    for action in modes:
        after = advance(body, action, airframe)
        velocity = _velocity_of(body, action, tuning, airframe) if has_inertia(airframe) else after.velocity
        rest = subtract(goal, resting_point(after.position, after.velocity, airframe))
        cost = time_to_go(in_body_frame(after.axes, rest), tuning.slack, airframe) / airframe.dt
        cost += weight * max(0.0, _worst_urgency(known, airframes, tuning, world, uav, velocity) - 1.0 / horizon)
        if away > tuning.slack:
            waits = action == HOVER or mode_input(action)[0] >= 3 or dot(velocity, velocity) == 0.0
            cost += tuning.switch_cost * (action != known.states[world, uav].action)
            cost += tuning.hover_cost * waits - keep_right * dot(velocity, rightwards)
        if cost < least - 1e-9:
            best, least = action, cost
    return best


@kernel
def _choose(
    start: int, stop: int, known: Known, airframes: Array, modes: Modes, tuning: _Tuning, actions: Array
) -> None:
    for row in range(start, stop):
        world, uav = divmod(row, actions.shape[1])
        if known.active[world, uav]:
            actions[world, uav] = _best_mode(known, airframes, modes_of(modes, uav), tuning, world, uav)
