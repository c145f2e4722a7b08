"""The expert's parts, for a planner that is written in plain NumPy."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kswarm_baselines.planning.cost import Objective
from kswarm_baselines.planning.distributed import StagedMPC, checked_plans
from kswarm_baselines.planning.forecasts import Forecasts
from kswarm_baselines.planning.rollout import Horizon, empty_horizon, fill_horizon, plan_cost
from kswarm_baselines.planning.route import seeming_goal
from kswarm_baselines.planning.settings import V2_PLANNING, PlannerSettings
from kswarm_baselines.planning.surroundings import Surroundings, gather_surroundings, roll_out
from kswarm_baselines.planning.team import Team, route_of, send_plan
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.state import NOBODY
from kswarm_env.core.vehicles.body import body_of
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.settings import validate
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.vectors import load


class Bodies(NamedTuple):
    """Where a UAV expects B bodies to be, at each of the problem's S + 1 `times`."""

    paths: Array  # (B, S + 1, 3) m
    errors: Array  # (B, S + 1) m that each point may be off; of a forecast, the radius that holds 90% of its errors
    radii: Array  # (B,) m


class PlanningProblem:
    """What one UAV knows as it plans S stages, in the world frame. It is good until the planner returns.

    Attributes:
        world, uav: Whose problem it is.
        seed: For random numbers, of this episode, UAV and step.
        times: (S + 1,) s from now, at which the stages begin and end.
        state: Its record of `View.states`.
        airframe: Its record of `Briefing.airframes`.
        modes: The actions that it has.
        goal: (3,) its goal, or a point along the shortest path that stands in for it while walls are in the way.
        last_plan: Its last plan, moved on to now, as a warm start; all hover if it has none.
        obstacles: The forecasts of those that it tracks.
        neighbours: Its cluster, flying the plans that they last sent.
        walls: (B, 2, 3) the low and high corners of those that a plan could reach.
    """

    def __init__(self, team: Team, row: int, forecasts: Forecasts, objective: Objective, around: Surroundings) -> None:
        self._team, self._row, self._objective, self._around = team, row, objective, around
        self.world, self.uav = divmod(row, team.size)
        self.seed = int(team.seeds[row])
        self.state, self.airframe = team.states[row].copy(), team.airframes[self.uav].copy()
        self.modes = team.modes.table[self.uav, : team.modes.counts[self.uav]].copy()
        self._count, goal = _gather(around, team, forecasts, row)
        self.goal, self.times = np.array(goal), around.times.copy()
        self.last_plan = team.plans[row] * team.on_plan[row]
        walls, obstacles = around.wall_count[0], self._count - np.count_nonzero(team.neighbours[row] != NOBODY)
        self.walls = around.walls[:walls].copy()
        bodies = around.paths, around.errors, around.touching - self.airframe["radius"]
        self.obstacles = Bodies(*(each[walls:obstacles].copy() for each in bodies))
        self.neighbours = Bodies(*(each[obstacles : self._count].copy() for each in bodies))

    def checked(self, plans: Any, leading: int = 1) -> Array:
        """Return plans with so many leading axes as a new array, or refuse them."""
        control = "modes" if self.last_plan.ndim == 1 else "velocity"
        return checked_plans(plans, (*np.shape(plans)[:leading], len(self.last_plan)), control, self.airframe)

    def rollout(self, plans: Any) -> Array:
        """Return the UAV's positions (n, S + 1, 3) under each of the `plans` (n, S, ...), by the world's kinematics."""
        plans = self.checked(plans)
        paths = np.empty((len(plans), len(self.times), 3))
        _roll_out_each(self._team, self._row, plans, paths)
        return paths

    def cost(self, plans: Any) -> Array:
        """Return the expert's cost (n,) of each of the `plans`, in s: the time to go, the risk and a terminal cost."""
        return self.cost_and_violation(plans)[0]

    def cost_and_violation(self, plans: Any) -> Array:
        """Return that, and the summed depth in m at which each plan cuts into safety polytopes, (2, n)."""
        plans = self.checked(plans)
        costs = np.empty((2, len(plans)))
        _price_each(self._horizon, self._objective, self._team, self._row, self._around, self._count, plans, costs)
        return costs

    @cached_property
    def _horizon(self) -> Horizon:
        return empty_horizon(len(self.last_plan), self._count)

    def half_spaces(self, path: Any) -> tuple[Array, Array]:
        """Return the paper's constraints A[t] · p ≤ b[t] on the position p after stage t: A (S, B, 3) and b (S, B).

        Each wall, obstacle and neighbour, in that order, has a polytope that is grown by the UAV's radius and the
        margin δ. Of its facets, the one is taken that the reference `path` (S + 1, 3) is furthest outside.
        """
        path, around, costs, bodies = np.asarray(path, float), self._around, self._objective.costs, slice(self._count)
        if path.shape != (len(self.times), 3) or not np.isfinite(path).all():
            raise KSwarmError(f"the reference path must be {len(self.times)} finite points (x, y, z), not {path.shape}")
        normals, centres = self._objective.normals, around.paths[bodies, 1:].swapaxes(0, 1)
        margins = costs.margin + np.minimum(costs.error_margin * around.errors[bodies, 1:].T, costs.max_error_margin)
        planes = centres @ normals.T + around.halves[bodies] @ np.abs(normals).T
        planes += (around.touching[bodies] + margins)[..., None]
        chosen = ((path[1:] @ normals.T)[:, None] - planes).argmax(axis=-1)
        return -normals[chosen], -np.take_along_axis(planes, chosen[..., None], axis=-1)[..., 0]


class Planner(StagedMPC):
    """A receding-horizon planner in the expert's distributed scheme. A subclass writes `plan`.

    UAVs plan in turn, fly their plan's first stage, and send the plan to their cluster. The settings are those of
    `smpc-v2` that do not concern its search.
    """

    groups_per_thread = 2**30  # Python runs on one

    def __init__(self, briefing: Briefing, **settings: Any) -> None:
        self.settings = validate(PlannerSettings, V2_PLANNING | settings, type(self).__name__)
        super().__init__(briefing, self.settings, type(self).__name__)

    @abstractmethod
    def plan(self, problem: PlanningProblem) -> Array:
        """Return one UAV's plan: a mode for each stage, (S,), or with `control = "velocity"` a velocity, (S, 4)."""

    def solve(self, rows: Array, team: Team) -> None:
        around = self.surroundings(team)
        for row in rows.tolist():
            problem = PlanningProblem(team, row, self.forecaster.forecasts, self.objective, around)
            team.plans[row] = problem.checked(self.plan(problem), leading=0)
            _send(team, row, problem.cost_and_violation(team.plans[row][None])[1, 0])


@kernel
def _gather(around: Surroundings, team: Team, forecasts: Forecasts, row: int) -> tuple[int, Any]:
    goal = seeming_goal(route_of(team, row), team.walls[row // team.size], load(team.states[row].pose))
    return gather_surroundings(around, team, forecasts, row), goal


@kernel
def _roll_out_each(team: Team, row: int, plans: Array, paths: Array) -> None:
    for index, plan in enumerate(plans):
        roll_out(team, row, body_of(team.states[row]), plan, 0, paths[index])


@kernel
def _price_each(
    horizon: Horizon,
    objective: Objective,
    team: Team,
    row: int,
    around: Surroundings,
    count: int,
    plans: Array,
    costs: Array,
) -> None:
    fill_horizon(horizon, objective, team, row, around, count)
    for index, plan in enumerate(plans):
        costs[0, index], costs[1, index] = plan_cost(horizon, objective, team, row, around, plan, np.inf)


@kernel
def _send(team: Team, row: int, violation: float) -> None:
    send_plan(team, row, violation)
