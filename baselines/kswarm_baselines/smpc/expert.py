"""`smpc`: the published method with the sight to arrive. It is the reference policy and the expert."""

from typing import Any, ClassVar

import numpy as np

from kswarm_baselines.planning.distributed import StagedMPC
from kswarm_baselines.planning.route import Route
from kswarm_baselines.planning.settings import V2_DEFAULTS, V3_DEFAULTS, ExpertSettings
from kswarm_baselines.planning.team import Team
from kswarm_baselines.smpc.beam import empty_beam
from kswarm_baselines.smpc.braking import find_safe_modes
from kswarm_baselines.smpc.deadlock import DeadlockDetector
from kswarm_baselines.smpc.priority import Priorities
from kswarm_baselines.smpc.replanning import KEPT, Trigger
from kswarm_baselines.smpc.solving import Manners, PlannerState, solve_rows
from kswarm_baselines.smpc.stage import Search
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.perception.view import View
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.inputs.settings import validate
from kswarm_env.machinery.arrays import Array


class SMPC(StagedMPC):
    """The Koopman-SMPC that looks seconds ahead: the expert of 0.1.0, and the reference of standard-v1."""

    name: ClassVar[str] = "smpc"
    defaults: ClassVar[dict[str, Any]] = {}

    def __init__(self, briefing: Briefing, **settings: Any) -> None:
        self.settings = chosen = validate(ExpertSettings, self.defaults | settings, self.name)
        super().__init__(briefing, chosen, self.name)
        self._search = Search(self.objective, chosen.switch_cost, chosen.spacing, chosen.pursuit)
        unheard = briefing.link.loss ** (1.0 / briefing.airframe.dt)  # the chance that a second brings no message
        insistence = max(chosen.insistence, unheard)  # who has not heard a plan cannot make way for it
        self._manners = Manners(insistence, chosen.keep_right * unheard, chosen.edge_cost)
        self._trigger = Trigger(chosen.keep_stages, min(chosen.narrow_beam, chosen.beam), chosen.narrow_risk)
        self._deadlocks = DeadlockDetector(briefing, chosen.patience)
        self._ranking = Priorities(briefing, chosen.redraw) if chosen.insistence < 1 else None
        self._own_priorities = np.zeros(self._shape, np.int64)
        self._safe = np.ones((briefing.num_worlds * briefing.num_uavs, NUM_ACTIONS), bool)
        self._costs = np.zeros((briefing.num_worlds, briefing.num_uavs, NUM_ACTIONS))
        self._kept = np.zeros(briefing.num_worlds * briefing.num_uavs, KEPT)

    @property
    def action_costs(self) -> Array:
        """(W, N, 13) the cost of the best plan found for each first action. UAVs that made no full search do so now."""
        if (rows := np.flatnonzero(self._kept["unpriced"])).size:
            team = self.team()
            self._run(rows, team._replace(plans=team.plans.copy(), priorities=team.priorities.copy()), pricing=True)
        return self._costs

    @action_costs.setter
    def action_costs(self, costs: Array) -> None:
        self._costs, self._kept["unpriced"] = costs, False

    def prepare(self, view: View, fresh: Array) -> None:
        self._deadlocked = self._deadlocks.deadlocked(view, fresh).ravel()
        self._wariness = self._deadlocks.wariness(self.settings.impatience).ravel()
        self._costs = self._costs.copy()  # the caller may have kept the last ones
        self._kept["unpriced"] &= (view.active | ~view.active.any(axis=1, keepdims=True)).ravel()  # others keep theirs
        if self._ranking:
            self._own_priorities, renewed = self._ranking.update(view, fresh)
            self._on_plan &= ~renewed
        if self.settings.safe_braking:
            rows, ends = np.flatnonzero(view.active), np.zeros((NUM_ACTIONS, 2, 3))
            find_safe_modes(self.team(), rows, ends, self._safe)
            self._on_plan.flat[rows] &= self._safe[rows, self._plans[..., 0].flat[rows]]

    def solve(self, rows: Array, team: Team) -> None:
        self._run(rows, team, pricing=False)

    def _run(self, rows: Array, team: Team, pricing: bool) -> None:
        around, search = self.surroundings(team), self._search
        beam = empty_beam(self.settings.stages, self.settings.beam, len(around.touching), len(self.objective.normals))
        own = self._deadlocked, self._wariness, self._kept, self._safe, self._own_priorities.ravel()
        state = PlannerState(*own, self._costs.reshape(-1, NUM_ACTIONS), Route(np.zeros((1, 3)), np.zeros(1), 0.0))
        solve_rows(
            rows, team, self.forecaster.forecasts, search, around, beam, state, self._manners, self._trigger, pricing
        )


class SMPCv2(SMPC):
    """The Koopman-SMPC with a learned forecaster and calibrated margins: the reference of challenge-v1."""

    name, defaults = "smpc-v2", V2_DEFAULTS


class SMPCv3(SMPC):
    """The Koopman-SMPC with priorities and safe braking among its own kind: the expert for new work."""

    name, defaults = "smpc-v3", V3_DEFAULTS
