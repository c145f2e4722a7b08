"""`smpc`: the published method with the sight to arrive. It is the reference policy and the expert."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from kswarm_baselines.planning.distributed import StagedMPC
from kswarm_baselines.planning.forecasts import Forecasts
from kswarm_baselines.planning.route import Route, seeming_goal
from kswarm_baselines.planning.settings import V2_DEFAULTS, ExpertSettings
from kswarm_baselines.planning.surroundings import Surroundings, gather_surroundings
from kswarm_baselines.planning.team import Team, route_of, send_plan
from kswarm_baselines.smpc.beam import Beam, empty_beam, search_beam
from kswarm_baselines.smpc.deadlock import DeadlockDetector, way_round
from kswarm_baselines.smpc.replanning import FULL, KEPT, NARROW, NO_SEARCH, Trigger, effort_needed, plan_risk
from kswarm_baselines.smpc.stage import Search
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.perception.view import View
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.inputs.settings import validate
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.vectors import distance, load, store


class SMPC(StagedMPC):
    """The Koopman-SMPC that looks seconds ahead: the reference policy, and the expert for imitation."""

    name: ClassVar[str] = "smpc"
    defaults: ClassVar[dict[str, Any]] = {}

    def __init__(self, briefing: Briefing, **settings: Any) -> None:
        self.settings = chosen = validate(ExpertSettings, self.defaults | settings, self.name)
        super().__init__(briefing, chosen, self.name)
        self._search = Search(self.objective, chosen.switch_cost, chosen.spacing)
        self._trigger = Trigger(chosen.keep_stages, min(chosen.narrow_beam, chosen.beam), chosen.narrow_risk)
        self._deadlocks = DeadlockDetector(briefing, chosen.patience)
        self._costs = np.zeros((briefing.num_worlds, briefing.num_uavs, NUM_ACTIONS))
        self._kept = np.zeros(briefing.num_worlds * briefing.num_uavs, KEPT)

    @property
    def action_costs(self) -> Array:
        """(W, N, 13) the cost of the best plan found for each first action. UAVs that made no full search do so now."""
        if (rows := np.flatnonzero(self._kept["unpriced"])).size:
            team = self.team()
            self._run(rows, team._replace(plans=team.plans.copy()), pricing=True)
        return self._costs

    @action_costs.setter
    def action_costs(self, costs: Array) -> None:
        self._costs, self._kept["unpriced"] = costs, False

    def prepare(self, view: View, fresh: Array) -> None:
        self._deadlocked = self._deadlocks.deadlocked(view, fresh).ravel()
        self._costs = self._costs.copy()  # the caller may have kept the last ones
        self._kept["unpriced"] &= (view.active | ~view.active.any(axis=1, keepdims=True)).ravel()  # others keep theirs

    def solve(self, rows: Array, team: Team) -> None:
        self._run(rows, team, pricing=False)

    def _run(self, rows: Array, team: Team, pricing: bool) -> None:
        around, search = self.surroundings(team), self._search
        beam = empty_beam(self.settings.stages, self.settings.beam, len(around.touching), len(self.objective.normals))
        state = _PlannerState(self._deadlocked, self._kept, self._costs.reshape(-1, NUM_ACTIONS))
        detour = Route(np.zeros((1, 3)), np.zeros(1), 0.0)
        _solve_rows(rows, team, self.forecaster.forecasts, search, around, beam, state, detour, self._trigger, pricing)


class SMPCv2(SMPC):
    """The Koopman-SMPC with a learned forecaster and calibrated margins: the expert for new work."""

    name, defaults = "smpc-v2", V2_DEFAULTS


class _PlannerState(NamedTuple):
    """What the expert holds for each of R rows."""

    deadlocked: Array  # (R,) bool
    kept: Array  # (R,) KEPT
    costs: Array  # (R, 13)


@inline
def _takes_detour(around: Surroundings, count: int, team: Team, row: int, detour: Route) -> bool:
    """Say whether a UAV in a deadlock should leave its route, for the point that this writes into `detour`."""
    route, here = route_of(team, row), load(team.states[row].pose)
    goal = seeming_goal(route, team.walls[row // team.size], here)
    store(detour.waypoints[0], way_round(around, count, here, goal, team.airframes[row % team.size]))
    return distance(load(detour.waypoints[0]), goal) > 1e-9 or route.beyond[0] == 0.0


@kernel
def _solve_rows(
    rows: Array,
    team: Team,
    forecasts: Forecasts,
    search: Search,
    around: Surroundings,
    beam: Beam,
    state: _PlannerState,
    detour: Route,
    trigger: Trigger,
    pricing: bool,
) -> None:
    """Plan for the rows in turn. When `pricing`, only write their costs."""
    for row in rows:
        count, route, kept = gather_surroundings(around, team, forecasts, row), route_of(team, row), state.kept[row]
        effort = FULL if pricing else effort_needed(kept, trigger, beam, search, team, row, around, count)
        narrow = trigger.narrow_beam if effort == NARROW and not state.deadlocked[row] else 0
        kept.unpriced = effort == NO_SEARCH or narrow > 0
        if effort != NO_SEARCH:
            if state.deadlocked[row] and _takes_detour(around, count, team, row, detour):
                route = detour
            violation = search_beam(beam, search, team, row, around, count, route, narrow, state.costs[row])
            if pricing:
                continue
            kept.step, kept.violation = team.steps[row // team.size], violation
            kept.risk = plan_risk(beam, search, team, row, around, count) if trigger.keep_stages else 0.0
        send_plan(team, row, kept.violation)
