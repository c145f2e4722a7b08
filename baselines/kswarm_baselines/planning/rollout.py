"""The one rollout: a plan flown stage by stage through the vehicle's own kinematics, and charged by `cost`."""

from typing import NamedTuple

import numpy as np

from kswarm_baselines.planning.cost import HAZARD, Objective, discounted, list_hazards, stage_cost, terminal_cost
from kswarm_baselines.planning.route import goal_offset, waypoints_within
from kswarm_baselines.planning.surroundings import Surroundings, planning_reach
from kswarm_baselines.planning.team import Team, planned_command, route_of, stage_airframe
from kswarm_baselines.planning.time_to_go import time_to_go
from kswarm_env.core.vehicles.body import Body, body_of
from kswarm_env.core.vehicles.frames import in_body_frame
from kswarm_env.core.vehicles.inertia import resting_point
from kswarm_env.core.vehicles.kinematics import apply_command
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import length, load


class Horizon(NamedTuple):
    """The bodies that one UAV could come near in each of S stages."""

    hazards: Array  # (S, B) HAZARD
    listed: Array  # (S,) how many of them there are
    weights: Array  # (S,) of each stage's risk


def empty_horizon(stages: int, bodies: int) -> Horizon:
    return Horizon(np.zeros((stages, bodies), HAZARD), np.zeros(stages, np.int64), np.zeros(stages))


@subroutine
def fill_horizon(
    horizon: Horizon, objective: Objective, team: Team, row: int, around: Surroundings, count: int
) -> bool:
    """Prepare a UAV's rollouts among `count` bodies, and say whether it could come near any."""
    here, costs, total = load(team.states[row].pose), objective.costs, 0
    for stage in range(len(horizon.listed)):
        airframe = stage_airframe(team, row, stage)
        reach = airframe.speed * around.times[stage + 1]
        horizon.listed[stage] = list_hazards(horizon.hazards[stage], around, count, stage, costs, here, reach)
        horizon.weights[stage] = discounted(airframe.dt, costs, around.times, stage)
        total += horizon.listed[stage]
    return total > 0


@inline
def fly_stage(
    horizon: Horizon, objective: Objective, team: Team, row: int, body: Body, plan: Array, stage: int
) -> tuple[Body, float, float]:
    """Return the body after a stage of a plan, what that costs in risk, and how deep it cuts into polytopes."""
    after = apply_command(body, planned_command(plan, stage), stage_airframe(team, row, stage))
    hazards = horizon.hazards[stage, : horizon.listed[stage]]
    risk, violation = stage_cost(hazards, objective.normals, objective.costs, body.position, after.position)
    return after, horizon.weights[stage] * risk, violation


@inline
def _seconds_left(plan: Array, offset: Vector, slack: float, airframe: Record) -> float:
    """Return the time to go. Under velocities, a UAV flies straight to its goal whichever way it faces."""
    return time_to_go(offset if plan.ndim == 1 or airframe.ground else (length(offset), 0.0, 0.0), slack, airframe)


@subroutine
def plan_cost(
    horizon: Horizon, objective: Objective, team: Team, row: int, around: Surroundings, plan: Array, bound: float
) -> tuple[float, float]:
    """Return what the expert's search would charge for a whole plan, switches aside, and the plan's violation.

    Once that cannot be below `bound` any more, it returns infinity.
    """
    body, route, own = body_of(team.states[row]), route_of(team, row), team.airframes[row % team.size]
    passable = waypoints_within(route, body.position, planning_reach(around, own))
    walls, times, running = around.walls[: around.wall_count[0]], around.times, objective.running_share
    cost, violation, seconds, resting = 0.0, 0.0, 0.0, body.position
    for stage in range(len(plan)):
        body, risk, depth = fly_stage(horizon, objective, team, row, body, plan, stage)
        resting = resting_point(body.position, body.velocity, own)
        offset = in_body_frame(body.axes, goal_offset(route, passable, walls, resting))
        seconds = _seconds_left(plan, offset, objective.slack, own)
        cost += risk + running * (times[stage + 1] - times[stage]) / times[-1] * seconds
        violation += depth
        elapsed = times[stage + 1]
        if cost + (1.0 - running * elapsed / times[-1]) * max(seconds - (times[-1] - elapsed), 0.0) > bound:
            return np.inf, violation
    hazards = horizon.hazards[-1, : horizon.listed[-1]]
    return cost + (1.0 - running) * seconds + terminal_cost(hazards, objective.costs, resting), violation
