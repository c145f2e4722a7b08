"""The sequential distributed scheme that all planners run."""

from abc import abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np

from kswarm_baselines.planning.cost import CostParameters, Objective
from kswarm_baselines.planning.estimation import StateEstimator
from kswarm_baselines.planning.forecasts import TRUE_FUTURE, TrackForecaster
from kswarm_baselines.planning.horizon import check_horizon
from kswarm_baselines.planning.modes import Modes
from kswarm_baselines.planning.polytope import facet_normals
from kswarm_baselines.planning.settings import MAX_STAGES, PlannerSettings
from kswarm_baselines.planning.surroundings import Surroundings, empty_surroundings, roll_out
from kswarm_baselines.planning.team import Assumptions, Team, Turns, take_turns
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.perception.view import View
from kswarm_env.core.state import NEVER
from kswarm_env.core.vehicles.actions import VELOCITY_AXES, blank_actions, checked_actions, feasible_velocities
from kswarm_env.core.vehicles.airframes import without_inertia
from kswarm_env.core.vehicles.body import body_of
from kswarm_env.core.vehicles.kinematics import HOVER
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.threads import run_split
from kswarm_env.policies.base import Intentions, Policy

_AS_PUBLISHED = Assumptions()
TOP_PRIORITY = 2047  # a packet holds whole numbers up to this exactly
SLACK = 0.7  # of the goal tolerance; aiming inside it leaves room for the coarse steps


def checked_plans(plans: Any, shape: tuple[int, ...], control: str, airframe: Record) -> Array:
    """Return one vehicle's plans of a `shape` that ends in the stages, as kernels take them, or refuse them."""
    checked = checked_actions(plans, shape, control)
    return checked if control == "modes" else feasible_velocities(checked, airframe)


class DistributedMPC(Policy):
    """UAVs solve in the order of their indices, each against the latest input sequences of its cluster.

    A plan has `stages` actions, each held for `stage_steps`. UAVs solve every `stride` steps, and whenever the action
    flown was not the one planned; so the controller can label states that another policy led to.

    Attributes:
        stage_time: s for which a mode is really held, which is a whole number of steps.
        horizon: s that a plan really covers.
    """

    groups_per_thread = 2  # the fewest that repay waking a thread

    def __init__(
        self,
        briefing: Briefing,
        predictor: Any,
        stages: int,
        stage_steps: int,
        stride: int,
        assumptions: Assumptions = _AS_PUBLISHED,
    ) -> None:
        super().__init__(briefing)
        self.upper_bound = predictor == TRUE_FUTURE
        self.stage_time, self.horizon = stage_steps * briefing.airframe.dt, stages * stage_steps * briefing.airframe.dt
        self.forecaster = TrackForecaster(
            briefing,
            predictor,
            self.horizon,
            stride,
            assumptions.calibrated,
            assumptions.memory,
            assumptions.staleness,
            assumptions.hedge,
            briefing.latency * assumptions.latency,
        )
        self._assumptions = assumptions
        self.modes = np.flatnonzero(briefing.action_masks.any(axis=0))
        self._own_modes = Modes.allowed_by(briefing.action_masks)
        self._airframes = briefing.airframes if assumptions.lag else without_inertia(briefing.airframes)
        self._shape, self._stage_steps = (briefing.num_worlds, briefing.num_uavs), stage_steps
        self._plans = blank_actions((*self._shape, stages), self.control)
        self._on_plan, self._infeasible = np.zeros(self._shape, bool), np.zeros(self._shape, bool)
        self.infeasible = self._infeasible
        self._estimator = StateEstimator(briefing, self._airframes, assumptions)
        kept = self._estimator.oldest + 3
        self._sent_plans = np.zeros(
            (*self._shape, kept, *self._plans.shape[2:]), np.int8 if self.control == "modes" else float
        )
        self._sent_steps = np.full((*self._shape, kept), NEVER, np.int32)
        self._priorities = np.zeros(self._shape, np.int16)
        self._sent_priorities = np.zeros(self._sent_steps.shape, np.int16)
        self._due = np.ones(briefing.num_worlds, bool)
        self._known: tuple[Array, ...] = ()  # of the last step, in the order of `Team`

    def stages_for(self, horizon: float) -> int:
        """Return how many stages come nearest to a horizon in s, as far as the settings allow."""
        return min(max(1, round(horizon / self.stage_time)), MAX_STAGES)

    def act(self, view: View) -> Array:
        self.look(view)
        self.solve_in_turn(view.active & (self._due[:, None] | ~self._on_plan))
        return self._plans[:, :, 0].copy()

    def look(self, view: View) -> None:
        """Take in a step. Worlds in which no UAV is active stay as they are."""
        stepped, fresh = np.any(view.active, axis=1), self.forecaster.find_fresh(view)
        self._due = np.where(stepped, self.forecaster.update(view, fresh), self._due)
        self._carry_plans_over(view, stepped, fresh)
        states, *cluster = self._estimator.update(view, fresh)
        goals = view.waypoints, view.beyond_waypoints, view.goal_velocities
        self._known = view.steps, view.walls, states, view.random_bits, *goals, *cluster
        self.prepare(view, fresh)

    def solve_in_turn(self, solving: Array) -> None:
        """Let the UAVs marked in `solving` (W, N) plan, and send everyone's plan."""
        team = self.team()
        turns = take_turns(team.neighbours, team.size, solving)
        if len(turns.order):
            run_split(self._solve_groups, len(turns.edges) - 1, self.groups_per_thread, turns, team)
        for world in np.flatnonzero(~self._due).tolist():  # between solves, old plans are sent
            on_plan, step = self._on_plan[world], self.forecaster.steps[world]
            self._file(world, on_plan, step, self._plans[world, on_plan], self._priorities[world, on_plan])

    def message(self, world: int, uav: int) -> Array:
        """Return the UAV's input sequence, and then its priority if it has one."""
        priority = self._priorities[world, uav]
        numbers = np.append(self._plans[world, uav], [priority] if priority else []).astype(float)
        return numbers if self._on_plan[world, uav] else numbers[:0]

    def hear(self, world: int, uav: int, step: int, message: Array) -> None:
        """Take in the input sequence of a UAV that another instance flies."""
        size = self._plans[world, uav].size
        ranked = len(message) == size + 1 and 0 < message[-1] <= TOP_PRIORITY
        with suppress(ValueError):  # it is some other policy's
            plan = message[: len(message) - ranked].reshape(self._plans.shape[2:])
            plan = checked_plans(plan, plan.shape[:1], self.control, self._airframes[uav])
            self._file(world, uav, step, plan, message[-1] * ranked)

    def _file(self, world: int, uavs: Any, step: int, plans: Array, priorities: Any) -> None:
        slot = step % self._sent_steps.shape[2]
        self._sent_plans[world, uavs, slot], self._sent_steps[world, uavs, slot] = plans, step
        self._sent_priorities[world, uavs, slot] = priorities

    def prepare(self, view: View, fresh: Array) -> None:
        """Do what must come before the solves of a step. `fresh` (W,) marks worlds that have no past."""

    @abstractmethod
    def solve(self, rows: Array, team: Team) -> None:
        """Write the plans of these rows, one after the other. Several threads call this at once."""

    def _solve_groups(self, start: int, stop: int, turns: Turns, team: Team) -> None:
        self.solve(turns.order[turns.edges[start] : turns.edges[stop]], team)

    def surroundings(self, team: Team) -> Surroundings:
        """Return room for all the bodies that one UAV can know of."""
        bodies = self.briefing.num_slots + team.neighbours.shape[1]
        return empty_surroundings(bodies, team.plans.shape[1], team.walls.shape[1])

    def _carry_plans_over(self, view: View, stepped: Array, fresh: Array) -> None:
        if self.control == "modes":
            followed = view.last_actions == self._plans[..., 0]
        else:
            followed = np.abs(view.last_commands[..., VELOCITY_AXES] - self._plans[:, :, 0]).max(axis=-1) < 1e-6
        self._on_plan &= followed & ~fresh[:, None] & view.active | ~stepped[:, None]
        self._sent_steps[fresh[:, None] & view.active] = NEVER
        next_stage = stepped & (view.steps % self._stage_steps == 0)
        self._plans[next_stage, :, :-1] = self._plans[next_stage, :, 1:]
        self._plans[next_stage, :, -1] = HOVER

    def team(self) -> Team:
        """Return the last step as solvers see it. It shares the plans' memory, so it is not kept: a copy would not."""
        steps, walls, *known = self._known
        arrays = (*known, self._plans, self._on_plan, self._infeasible, self._sent_plans, self._sent_steps)
        arrays += self._priorities, self._sent_priorities
        rows = (array.reshape(self._on_plan.size, *array.shape[2:]) for array in arrays)
        shared = self._airframes, self._own_modes, self._assumptions, self.briefing.num_uavs, self._stage_steps
        return Team(*shared, steps, walls, *rows)

    def intentions(self, world: int) -> Intentions | None:
        if not self._known:
            return None
        world, forecasts = range(self.briefing.num_worlds)[world], self.forecaster.forecasts
        plans = np.empty((self.briefing.num_uavs, self._plans.shape[2] + 1, 3))
        _roll_out_world(self.team(), world, plans)
        return Intentions(plans, forecasts.paths[world][forecasts.live[world]])


class StagedMPC(DistributedMPC):
    """One that looks seconds ahead, in stages of several steps, and judges plans by the expert's `objective`."""

    def __init__(self, briefing: Briefing, settings: PlannerSettings, name: str) -> None:
        dt, values = briefing.airframe.dt, dict(settings)
        stage_time = min(settings.stage_time, 1.5 * briefing.goal_tolerance / briefing.airframes["speed"].max())
        # Solve twice a stage, or at every step if steps are longer than that.
        stride = max(1, round(stage_time / 2 / dt))
        stage_steps = stride * max(1, int(stage_time / dt / stride + 0.25))
        assumptions = Assumptions(**{key: values[key] for key in Assumptions._fields if key in values})
        super().__init__(briefing, settings.predictor, settings.stages, stage_steps, stride, assumptions)
        asked = settings.stages * settings.stage_time
        remedy = f"stage_time={self.stage_time:g},stages={self.stages_for(asked)}"
        check_horizon(name, self.horizon, asked, settings.stages * stage_time, remedy)
        normals, costs = facet_normals(settings.facets, briefing.airframe.planar), CostParameters.of(values, briefing)
        self.objective = Objective(normals, costs, SLACK * briefing.goal_tolerance, settings.running_share)


@kernel
def _roll_out_world(team: Team, world: int, paths: Array) -> None:
    for uav in range(team.size):
        row = world * team.size + uav
        roll_out(team, row, body_of(team.states[row]), team.plans[row], 0, paths[uav])
