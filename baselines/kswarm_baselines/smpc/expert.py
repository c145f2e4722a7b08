"""`smpc`: the published method with the sight to arrive. It is the reference policy and the expert."""

from typing import Any

import numpy as np
from pydantic import Field

from kswarm_baselines.route import Route, seeming_goal
from kswarm_baselines.smpc.beam import Beam, Search, empty_beam, search_beam
from kswarm_baselines.smpc.distributed import DistributedMPC
from kswarm_baselines.smpc.jams import Headway, way_round
from kswarm_baselines.smpc.polytope import facet_normals
from kswarm_baselines.smpc.risk import Caution
from kswarm_baselines.smpc.surroundings import Surroundings, survey
from kswarm_baselines.smpc.team import Team, route_of, send_plan
from kswarm_baselines.smpc.tracker import Forecasts
from kswarm_env.core.perception.view import Briefing, View
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.inputs.settings import Settings, validate
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.vectors import distance, load, store

_SLACK = 0.7  # of the goal tolerance; aiming inside it leaves room for the coarse steps


class ExpertSettings(Settings):
    """Lengths are in UAV radii, so that the defaults suit any scale. Costs are in seconds of flight."""

    predictor: Any = "koopman"  # or "true-future", an upper bound
    stages: int = Field(10, ge=1, le=100)
    stage_time: float = Field(0.4, gt=0, le=100)  # s; cut to the time it takes to fly 1.5 goal tolerances
    beam: int = Field(16, ge=1, le=1024)
    facets: int = Field(16, ge=4, le=64)  # around a polytope's equator
    margin: float = Field(0.1, ge=0, le=100)  # δ
    error_margin: float = Field(0.5, ge=0, le=100)  # δ grows by this many times the predictor's recent error ...
    max_error_margin: float = Field(0.4, ge=0, le=100)  # ... up to this
    comfort: float = Field(0.5, gt=0, le=100)  # a band outside the polytope that costs a little
    error_comfort: float = Field(1.5, ge=0, le=100)  # it grows likewise
    max_error_comfort: float = Field(2.0, ge=0, le=100)
    comfort_cost: float = Field(3.0, ge=0, le=1e9)  # for a second on a facet
    violation_cost: float = Field(400.0, ge=0, le=1e9)  # for a second at a depth of one radius
    risk_fade: float = Field(0.05, gt=0, le=1)  # the share of both that is left at the horizon
    switch_cost: float = Field(0.02, ge=0, le=1e9)
    running_share: float = Field(0.3, ge=0, le=1)  # of the cost that is the mean time to go, not the final one
    patience: float = Field(6.0, gt=0, le=1e9)  # s of being held up before a detour
    lag: bool = True  # plan with the vehicle's inertia, if it has any


class SMPC(DistributedMPC):
    """The Koopman-SMPC that looks seconds ahead: the reference policy, and the expert for imitation."""

    def __init__(self, briefing: Briefing, **settings: Any) -> None:
        self.settings = chosen = validate(ExpertSettings, settings, "smpc")
        airframe = briefing.airframe
        stage_time = min(chosen.stage_time, 1.5 * briefing.goal_tolerance / briefing.airframes["speed"].max())
        # Solve twice a stage, or at every step if steps are longer than that.
        stride = max(1, round(stage_time / 2 / airframe.dt))
        stage_steps = stride * max(1, int(stage_time / airframe.dt / stride + 0.25))
        super().__init__(briefing, chosen.predictor, chosen.stages, stage_steps, stride, chosen.lag)
        self._search = Search(
            normals=facet_normals(chosen.facets, airframe.planar),
            caution=_caution(chosen, float(np.median(briefing.airframes["radius"]))),
            slack=_SLACK * briefing.goal_tolerance,
            switch_cost=chosen.switch_cost,
            running_share=chosen.running_share,
        )
        self._headway = Headway(briefing, chosen.patience)
        self.action_costs = self._costs = np.zeros((briefing.num_worlds, briefing.num_uavs, NUM_ACTIONS))

    def prepare(self, view: View, fresh: Array) -> None:
        self._held_up = self._headway.held_up(view, fresh).ravel()
        self.action_costs = self._costs = self._costs.copy()  # the caller may have kept the last ones

    def solve(self, rows: Array, team: Team) -> None:
        around, search = self.surroundings(team), self._search
        beam = empty_beam(self.settings.stages, self.settings.beam, len(around.contact), len(search.normals))
        costs, detour = self._costs.reshape(-1, NUM_ACTIONS), Route(np.zeros((1, 3)), np.zeros(1), 0.0)
        _solve_rows(rows, team, self.tracker.forecasts, search, around, beam, self._held_up, detour, costs)


def _caution(chosen: ExpertSettings, radius: float) -> Caution:
    values = {name: getattr(chosen, name) for name in Caution._fields}
    lengths = {name: values[name] * radius for name in ("margin", "max_error_margin", "comfort", "max_error_comfort")}
    return Caution(**values | lengths | {"violation_cost": chosen.violation_cost / radius})


@kernel
def _solve_rows(
    rows: Array,
    team: Team,
    forecasts: Forecasts,
    search: Search,
    around: Surroundings,
    beam: Beam,
    held_up: Array,
    detour: Route,
    costs: Array,
) -> None:
    for row in rows:
        count, route, here = survey(around, team, forecasts, row), route_of(team, row), load(team.poses[row])
        if held_up[row]:
            goal = seeming_goal(route, team.walls[row // team.size], here)
            aim = way_round(around, count, here, goal, team.airframes[row % team.size])
            if distance(aim, goal) > 1e-9 or route.beyond[0] == 0.0:
                store(detour.waypoints[0], aim)
                route = detour
        violation = search_beam(beam, search, team, row, around, count, route, costs[row])
        send_plan(team, row, violation)
