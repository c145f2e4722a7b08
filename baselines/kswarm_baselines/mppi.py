"""`mppi`: model predictive path integral control (Williams and others, 2017) over free velocities.

It has the expert's forecasts, cost and distributed scheme, so the two differ only in their actions and their search.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from kswarm_baselines.planning.cost import Objective, terminal_cost
from kswarm_baselines.planning.distributed import StagedMPC
from kswarm_baselines.planning.forecasts import Forecasts
from kswarm_baselines.planning.rollout import Horizon, empty_horizon, fill_horizon, fly_stage, plan_cost
from kswarm_baselines.planning.route import goal_offset, waypoints_within
from kswarm_baselines.planning.settings import V2_PLANNING, PlannerSettings
from kswarm_baselines.planning.steering import steer, velocity_towards
from kswarm_baselines.planning.surroundings import Surroundings, gather_surroundings, planning_reach
from kswarm_baselines.planning.team import Team, route_of, send_plan, stage_airframe
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.vehicles.body import body_of
from kswarm_env.core.vehicles.frames import in_body_frame
from kswarm_env.core.vehicles.inertia import resting_point
from kswarm_env.inputs.settings import validate, with_preset
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, kernel, subroutine
from kswarm_env.machinery.records import record
from kswarm_env.machinery.streams import normal, uniform
from kswarm_env.machinery.vectors import add_scaled, clamp, distance_squared, limited, load, scale, store

_NEGLIGIBLE = 8.0  # temperatures above the best cost at which a sample has no weight
_DIRECT, _MEAN, _BEST, _SAMPLE, _SUM = range(5)  # the plans in scratch
_TALLY = record(stream="u8", least="f8", violation="f8", weight="f8")
_PRESETS = {
    "challenge-v2": {
        "latency": True,
        "silence": 4,
        "hedge": True,
        "comfort_cost": 15,
        "error_margin": 0.39,
        "risk_fade": 0.031,
        "threat_cost": 18,
        "max_error_comfort": 2.7,
        "temperature": 0.15,
        "noise": 1.5,
    }
}


class MPPISettings(PlannerSettings):
    """Those of the search."""

    samples: int = Field(48, ge=1, le=100_000)  # in each iteration
    iterations: int = Field(2, ge=1, le=100)
    temperature: float = Field(0.07, gt=0, le=1e6)  # λ, in s of cost
    noise: float = Field(1.2, ge=0, le=100)  # of v̄; each sample's standard deviation is drawn from 0 to this
    correlation: float = Field(0.82, ge=0, le=1)  # of the noise from one stage to the next
    fresh_share: float = Field(0.24, ge=0, le=1)  # of the samples that are drawn about the direct plan
    smoothing: float = Field(0.016, ge=0, le=1e9)  # the cost of changing the velocity by v̄ from a stage to the next


class _Search(NamedTuple):
    """Those settings."""

    samples: int
    iterations: int
    temperature: float
    noise: float
    correlation: float
    fresh_share: float
    smoothing: float


class _Solver(NamedTuple):
    """All that one thread solves with."""

    search: _Search
    objective: Objective
    around: Surroundings
    horizon: Horizon
    plans: Array  # (5, S, 4)
    tally: Array  # (1,) _TALLY


class MPPI(StagedMPC):
    """A sampling MPC over free velocities, with smpc-v2's forecasts and cost."""

    control = "velocity"

    def __init__(self, briefing: Briefing, **settings: Any) -> None:
        self.settings = validate(MPPISettings, V2_PLANNING | with_preset(settings, _PRESETS), "mppi")
        super().__init__(briefing, self.settings, "mppi")
        self._search = _Search(*(getattr(self.settings, name) for name in _Search._fields))

    def solve(self, rows: Array, team: Team) -> None:
        around, stages = self.surroundings(team), self.settings.stages
        scratch = empty_horizon(stages, len(around.touching)), np.zeros((5, stages, 4)), np.zeros(1, _TALLY)
        _solve_rows(rows, team, self.forecaster.forecasts, _Solver(self._search, self.objective, around, *scratch))


@inline
def _blend(plan: Array, kept: float, other: Array, share: float) -> None:
    for entry in range(plan.size):
        plan.flat[entry] = kept * plan.flat[entry] + share * other.flat[entry]


@inline
def _plan_direct(solver: _Solver, team: Team, row: int) -> float:
    """Write the plan that follows the shortest path and avoids nothing, and return its risk."""
    around, objective, plan = solver.around, solver.objective, solver.plans[_DIRECT]
    body, route, own = body_of(team.states[row]), route_of(team, row), team.airframes[row % team.size]
    passable, total = waypoints_within(route, body.position, planning_reach(around, own)), 0.0
    for stage in range(len(plan)):
        resting, airframe = resting_point(body.position, body.velocity, own), stage_airframe(team, row, stage)
        offset = goal_offset(route, passable, around.walls[: around.wall_count[0]], resting)
        steer(plan[stage], body, velocity_towards(offset, 0.5 * objective.slack, airframe), airframe)
        body, risk, _ = fly_stage(solver.horizon, objective, team, row, body, plan, stage)
        total += risk
    return total + terminal_cost(
        solver.horizon.hazards[-1, : solver.horizon.listed[-1]], objective.costs, body.position
    )


@inline
def _perturb(plan: Array, source: Record, search: _Search, own: Record) -> None:
    """Add coloured noise on each axis that the vehicle has, and keep the plan feasible."""
    sigma, kept, noise = uniform(source, 0.0, search.noise), 0.0, (0.0, 0.0, 0.0)
    for action in plan:
        fresh = normal(source), normal(source), 0.0 if own.planar else normal(source)
        noise, kept = add_scaled(scale(noise, kept), fresh, sigma * math.sqrt(1.0 - kept * kept)), search.correlation
        if own.ground:
            action[0], action[3] = clamp(action[0] + noise[0], -1.0, 1.0), clamp(action[3] + noise[1], -1.0, 1.0)
        else:
            store(action, limited(add_scaled(load(action), noise, 1.0), 1.0))


@subroutine
def _weigh(solver: _Solver, team: Team, row: int, plan: Array) -> None:
    """Add a plan to the sum, with the weight exp(−cost / λ), and keep it if it is the best so far."""
    tally, search, body = solver.tally[0], solver.search, body_of(team.states[row])
    last, effort = scale(in_body_frame(body.axes, body.velocity), team.airframes[row % team.size].per_speed), 0.0
    for action in plan:
        last, effort = load(action), effort + search.smoothing * distance_squared(load(action), last)
    bound = tally.least + _NEGLIGIBLE * search.temperature - effort
    cost, violation = plan_cost(solver.horizon, solver.objective, team, row, solver.around, plan, bound)
    excess = (cost + effort - tally.least) / search.temperature
    if excess < _NEGLIGIBLE:
        kept, weight = math.exp(min(excess, 0.0)), math.exp(-max(excess, 0.0))  # the best has the weight 1
        _blend(solver.plans[_SUM], kept, plan, weight)
        tally.weight = kept * tally.weight + weight
    if excess < 0.0:
        _blend(solver.plans[_BEST], 0.0, plan, 1.0)
        tally.least, tally.violation = cost + effort, violation


@inline
def _search(solver: _Solver, team: Team, row: int) -> None:
    """Leave in the best plan the weighted mean of the samples, or one of them if that is better.

    The mean of plans that pass a body on either side runs into it, so it has to prove itself.
    """
    plans, tally, search, own = solver.plans, solver.tally[0], solver.search, team.airframes[row % team.size]
    tally.stream, tally.least = team.seeds[row], math.inf
    _weigh(solver, team, row, plans[_DIRECT])
    _blend(plans[_MEAN], 0.0, team.plans[row], 1.0 * team.on_plan[row])  # the warm start
    _weigh(solver, team, row, plans[_MEAN])
    if len(plans[_MEAN]) > 1:
        _blend(plans[_MEAN, -1], 0.0, plans[_MEAN, -2], 1.0)  # it may fly on as well as stop
        _weigh(solver, team, row, plans[_MEAN])
    for _ in range(search.iterations):
        for sample in range(search.samples):
            _blend(plans[_SAMPLE], 0.0, plans[_DIRECT if sample < search.fresh_share * search.samples else _BEST], 1.0)
            _perturb(plans[_SAMPLE], tally, search, own)
            _weigh(solver, team, row, plans[_SAMPLE])
        _blend(plans[_MEAN], 0.0, plans[_SUM], 1.0 / tally.weight)
        _weigh(solver, team, row, plans[_MEAN])


@kernel
def _solve_rows(rows: Array, team: Team, forecasts: Forecasts, solver: _Solver) -> None:
    for row in rows:
        count = gather_surroundings(solver.around, team, forecasts, row)
        fill_horizon(solver.horizon, solver.objective, team, row, solver.around, count)
        risky = _plan_direct(solver, team, row) > 0.0  # otherwise nothing can beat it
        if risky:
            _search(solver, team, row)
        _blend(team.plans[row], 0.0, solver.plans[_BEST if risky else _DIRECT], 1.0)
        send_plan(team, row, solver.tally[0].violation if risky else 0.0)
