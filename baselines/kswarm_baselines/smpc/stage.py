"""One stage of the expert's search: what its nodes share, and what their actions cost apart from any risk."""

import math
from typing import NamedTuple

from kswarm_baselines.planning.cost import Objective
from kswarm_baselines.planning.route import Route, goal_offset
from kswarm_baselines.planning.team import Team
from kswarm_baselines.planning.time_to_go import after_turn, time_to_go
from kswarm_env.core.vehicles.body import Body
from kswarm_env.core.vehicles.frames import in_body_frame
from kswarm_env.core.vehicles.inertia import resting_point
from kswarm_env.core.vehicles.kinematics import HOVER, Airframe, mode_input
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.vectors import length, load, subtract

_EDGE = 5.0  # radii from the arena's side, within which a UAV has fewer ways to flee
_TIE_BREAK = 1e-7  # s per action index: far above rounding, so ties fall the same way wherever the UAV faces


class Search(NamedTuple):
    """What is the same for every solve."""

    objective: Objective  # with the polytopes in the body frame
    switch_cost: float
    spacing: float
    pursuit: float


class Stage(NamedTuple):
    """What all the nodes of a layer share."""

    number: int
    airframe: Airframe  # whose dt is the stage's length
    modes: Array  # the actions to choose from
    turn: tuple[float, float]  # sine and cosine of a stage of turning
    route: Route
    goal_shift: Vector  # by which the goal will have moved at the stage's end
    slack: float  # m from it that count as being there
    passable: int  # waypoints that a plan can get past
    walls: Array
    hazards: Array
    running_weight: float  # of this stage's time to go
    remaining_weight: float  # of the time to go in all later stages and at the horizon
    risk_weight: float
    edge_weight: float
    merge_squared: float
    planned: int  # the last plan's action, or -1
    places: int  # of a layer that are in use
    one_branch: bool


@inline
def to_goal_from(body: Body, resting: Vector, stage: Stage) -> Vector:
    """Return where the goal seems to be from where a body would come to rest, in its own frame."""
    return in_body_frame(
        body.axes, goal_offset(stage.route, stage.passable, stage.walls, subtract(resting, stage.goal_shift))
    )


@inline
def best_way_to_stay(node: Record, body: Body, search: Search, stage: Stage) -> int:
    """Return the best of hovering and turning. They all end in the same spot, so only one could keep a place."""
    to_goal = to_goal_from(body, resting_point(body.position, body.velocity, stage.airframe), stage)
    best, least = HOVER, math.inf
    for action in stage.modes:
        axis, sign = mode_input(action)
        if action == HOVER or axis >= 3:
            seen = to_goal if action == HOVER else after_turn(to_goal, axis, sign * stage.turn[0], stage.turn[1])
            cost = time_to_go(seen, stage.slack, stage.airframe) + action_cost(node, action, search)
            if cost < least:
                best, least = action, cost
    return best


@inline
def action_cost(node: Record, action: int, search: Search) -> float:
    """Charge a switch, and a little for any motion, so that a UAV with nothing to gain comes to rest."""
    return search.switch_cost * ((action != node.action) + 0.6 * (action != HOVER)) + _TIE_BREAK * action


@inline
def is_pursuing(search: Search, team: Team, row: int) -> bool:
    """Say whether a UAV has a moving goal in sight, and plans with its velocity."""
    return (
        search.pursuit > 0.0 and team.beyond_waypoints[row, 0] == 0.0 and length(load(team.goal_velocities[row])) > 0.0
    )


@inline
def edge_cost(point: Vector, stage: Stage) -> float:
    """Charge for being near a side of the arena."""
    low, high = stage.airframe.low, stage.airframe.high
    room = min(point[0] - low[0], high[0] - point[0], point[1] - low[1], high[1] - point[1])
    return stage.edge_weight * max(1.0 - room / (_EDGE * stage.airframe.radius), 0.0) ** 2
