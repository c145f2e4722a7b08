"""The UAVs of a batch as R = W · N rows, and the order in which they solve."""

from typing import NamedTuple

import numpy as np

from kswarm_baselines.planning.modes import Modes
from kswarm_baselines.planning.route import Route
from kswarm_env.core.rules import TRACK_MEMORY
from kswarm_env.core.state import NOBODY
from kswarm_env.core.vehicles.airframes import with_step
from kswarm_env.core.vehicles.kinematics import HOVER, MODES, Airframe, Command, command_in
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, kernel, macro
from kswarm_env.machinery.vectors import ZERO


class Assumptions(NamedTuple):
    """What a planner assumes of itself and others: the `ExpertSettings` of the same names."""

    lag: bool = False
    share_plans: bool = True
    change_of_mind: float = 0.0
    calibrated: bool = False
    memory: float = TRACK_MEMORY
    lasting_speed: float = 1e6
    staleness: float = 0.0
    plan_error: float = 0.0
    latency: bool = False
    silence: float = 0.0
    hedge: bool = False


class Team(NamedTuple):
    """What solvers read and write. UAV i of world w is row w · N + i."""

    airframes: Array  # (N,) as the planner takes them to be
    modes: Modes
    assumptions: Assumptions
    size: int  # N
    stage_steps: int  # how long a plan holds each mode
    steps: Array  # (W,) flown so far
    walls: Array  # (W, B, 2, 3)
    states: Array  # (R,) BELIEF
    seeds: Array  # (R,) uint64, of each UAV's random numbers in this step
    waypoints: Array  # (R, P, 3) ending in the goal
    beyond_waypoints: Array  # (R, P)
    goal_velocities: Array  # (R, 3)
    neighbours: Array  # (R, C) the cluster, as indices within the world
    neighbour_states: Array  # (R, C) what last arrived from each of them
    plans: Array  # (R, stages) modes, or (R, stages, 4) velocities: the input sequences
    on_plan: Array  # (R,) bool: the UAV has a plan and has been following it
    infeasible: Array  # (R,) bool: its plan breaks a constraint
    sent_plans: Array  # (R, H, stages, ...) the plans of the last H steps, that of step k in row k % H
    sent_steps: Array  # (R, H) which step each is of, or NEVER
    priorities: Array  # (R,) that go with the plans; 0 for a planner that has none
    sent_priorities: Array  # (R, H)


class Turns(NamedTuple):
    """Group g is `order[edges[g] : edges[g + 1]]`. Its rows solve in sequence; groups may solve at once."""

    order: Array
    edges: Array


@inline
def stage_airframe(team: Team, row: int, stage: int) -> Airframe:
    """Return the airframe whose one step is a whole stage. Stages end on the clock, so the first may be short."""
    steps = team.stage_steps - (team.steps[row // team.size] % team.stage_steps if stage == 0 else 0)
    own = team.airframes[row % team.size]
    return with_step(own, steps * own.dt)


@inline
def planned_command(plan: Array, stage: int) -> Command:
    """Return a plan's command in a stage; past its end, hover."""
    if plan.ndim == 1:
        return command_in(MODES[plan[stage] if stage < len(plan) else HOVER])
    return velocity_command(plan[stage]) if stage < len(plan) else Command(ZERO, ZERO)


@inline
def velocity_command(row: Array) -> Command:
    """Return the command of a feasible velocity (u, v, w, r)."""
    return Command((row[0], row[1], row[2]), (0.0, 0.0, row[3]))


@inline
def first_mode(plan: Array) -> int:
    """Return what a UAV's state says of its last action once it has flown a plan's first."""
    if plan.ndim == 1:
        return int(plan[0])
    return HOVER


@macro
def route_of(team: Team, row: int) -> Route:
    return Route(team.waypoints[row], team.beyond_waypoints[row], team.airframes[row % team.size].radius)


@inline
def send_plan(team: Team, row: int, violation: float) -> None:
    """Note that a UAV has solved, so that those whose turn comes later find its new plan."""
    step = team.steps[row // team.size]
    slot = step % team.sent_steps.shape[1]
    team.on_plan[row], team.infeasible[row], team.sent_steps[row, slot] = True, violation > 0.0, step
    team.sent_priorities[row, slot] = team.priorities[row]
    for entry, value in enumerate(team.plans[row].flat):
        team.sent_plans[row, slot].flat[entry] = value


def take_turns(neighbours: Array, size: int, solving: Array) -> Turns:
    """Group the `solving` (R,) rows that a chain of clusters links, each group in the order of its indices."""
    leaders = np.arange(len(neighbours))
    _link_clusters(neighbours, size, leaders)
    rows = np.flatnonzero(solving)
    order = rows[np.argsort(leaders[rows], kind="stable")]
    groups = np.concatenate(([-1], leaders[order], [-1]))
    return Turns(order, np.flatnonzero(groups[1:] != groups[:-1]))


@inline
def _leader(leaders: Array, row: int) -> int:
    while leaders[row] != row:
        leaders[row] = leaders[leaders[row]]
        row = leaders[row]
    return row


@kernel
def _link_clusters(neighbours: Array, size: int, leaders: Array) -> None:
    """Union-find: leave in `leaders` the lowest row that each is linked to."""
    for row in range(len(neighbours)):
        for member in neighbours[row]:
            if member == NOBODY:
                break
            own, other = _leader(leaders, row), _leader(leaders, row - row % size + member)
            leaders[max(own, other)] = min(own, other)
    for row in range(len(leaders)):
        leaders[row] = _leader(leaders, row)
