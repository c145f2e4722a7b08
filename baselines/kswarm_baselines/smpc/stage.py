"""One stage of the expert's search: what its nodes share, and what their actions cost apart from any risk."""

import math
from typing import NamedTuple

from kswarm_baselines.route import Route, way_from
from kswarm_baselines.smpc.risk import Caution
from kswarm_baselines.time_to_go import after_turn, time_to_go
from kswarm_env.core.vehicles.inertia import resting_point
from kswarm_env.core.vehicles.kinematics import HOVER, Airframe, Body, in_body_frame, mode_input
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.vectors import subtract

_TIE_BREAK = 1e-7  # s per action index: far above rounding, so ties fall the same way wherever the UAV faces


class Search(NamedTuple):
    """What is the same for every solve."""

    normals: Array  # (γ, 3) η, in the body frame
    caution: Caution
    slack: float  # m from the goal that count as being there
    switch_cost: float
    running_share: float
    spacing: float


class Stage(NamedTuple):
    """What all the nodes of a layer share."""

    number: int
    airframe: Airframe  # whose dt is the stage's length
    modes: Array  # the actions to choose from
    turn: tuple[float, float]  # sine and cosine of a stage of turning
    goal: Vector  # the first waypoint
    route: Route
    passable: int  # waypoints that a plan can get past
    walls: Array
    hazards: Array
    running_weight: float  # of this stage's time to go
    remaining_weight: float  # of the time to go in all later stages and at the horizon
    risk_weight: float
    merge_squared: float
    planned: int  # the last plan's action, or -1
    places: int  # of a layer that are in use
    one_lane: bool


@inline
def goal_offset(stage: Stage, resting: Vector) -> Vector:
    """Return the offset at which the goal is, or seems to be, from a point."""
    if stage.route.beyond[0] == 0.0:
        return subtract(stage.goal, resting)
    return way_from(stage.route, stage.passable, stage.walls, resting)


@inline
def best_way_to_stay(node: Record, body: Body, search: Search, stage: Stage) -> int:
    """Return the best of hovering and turning. They all end in the same spot, so only one could keep a place."""
    to_goal = in_body_frame(body.axes, goal_offset(stage, resting_point(body.position, body.velocity, stage.airframe)))
    best, least = HOVER, math.inf
    for action in stage.modes:
        axis, sign = mode_input(action)
        if action == HOVER or axis >= 3:
            seen = to_goal if action == HOVER else after_turn(to_goal, axis, sign * stage.turn[0], stage.turn[1])
            cost = time_to_go(seen, search.slack, stage.airframe) + action_cost(node, action, search)
            if cost < least:
                best, least = action, cost
    return best


@inline
def action_cost(node: Record, action: int, search: Search) -> float:
    """Charge a switch, and a little for any motion, so that a UAV with nothing to gain comes to rest."""
    return search.switch_cost * ((action != node.action) + 0.6 * (action != HOVER)) + _TIE_BREAK * action
