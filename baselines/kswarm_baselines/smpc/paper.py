"""`smpc-paper`: the controller of Azarbahram, Yuca Huanca, Incremona and Colaneri (arXiv:2511.17186)."""

from typing import Any

from pydantic import Field

from kswarm_baselines.planning.distributed import DistributedMPC
from kswarm_baselines.planning.forecasts import Forecasts
from kswarm_baselines.planning.modes import modes_of
from kswarm_baselines.planning.polytope import corner_ratio, facet_normals
from kswarm_baselines.planning.route import seeming_goal
from kswarm_baselines.planning.surroundings import Surroundings, gather_surroundings
from kswarm_baselines.planning.team import Team, route_of, send_plan, stage_airframe
from kswarm_baselines.smpc.exact import Problem, Tree, empty_tree, solve_exactly
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.vehicles.body import body_of
from kswarm_env.inputs.settings import Settings, validate
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel


class PaperSettings(Settings):
    """The paper gives the horizon and the lifting. The margin follows from its least distance; the facets are ours."""

    predictor: Any = "koopman-paper"
    horizon: int = Field(4, ge=1, le=8)  # N, steps
    margin: float = Field(0.015, ge=0, le=1e3)  # δ, m
    facets: int = Field(16, ge=4, le=64)  # γ in the plane


class PaperSMPC(DistributedMPC):
    """The Koopman-SMPC as published: exact over 4 steps. It looks only that far ahead, so it often deadlocks."""

    groups_per_thread = 64

    def __init__(self, briefing: Briefing, **settings: Any) -> None:
        self.settings = chosen = validate(PaperSettings, settings, "smpc-paper")
        super().__init__(briefing, chosen.predictor, stages=chosen.horizon, stage_steps=1, stride=1)
        airframe = briefing.airframe
        normals = facet_normals(chosen.facets, airframe.planar)
        self._problem = Problem(airframe, self.modes, normals, corner_ratio(normals, airframe.planar), chosen.margin)

    def solve(self, rows: Array, team: Team) -> None:
        around = self.surroundings(team)
        tree = empty_tree(self.settings.horizon, len(around.touching), len(self._problem.normals))
        _solve_rows(rows, team, self.forecaster.forecasts, self._problem, around, tree)


class TunedSettings(PaperSettings):
    """The defaults come from a random search. `margin`, in metres, overrides `margin_radii` if it is given."""

    horizon: int = Field(5, ge=1, le=8)
    margin_radii: float = Field(0.4, ge=0, le=100)  # δ, in UAV radii


class TunedPaperSMPC(PaperSMPC):
    """The published controller with settings searched for kswarm's scenarios, as rvo's were."""

    def __init__(self, briefing: Briefing, **settings: Any) -> None:
        chosen = validate(TunedSettings, settings, "smpc-paper-tuned")
        margin = chosen.margin if "margin" in settings else chosen.margin_radii * briefing.uav_radius
        shared = {key: getattr(chosen, key) for key in PaperSettings.model_fields}
        super().__init__(briefing, **shared | {"margin": margin})


@kernel
def _solve_rows(
    rows: Array, team: Team, forecasts: Forecasts, problem: Problem, around: Surroundings, tree: Tree
) -> None:
    for row in rows:
        count, here = gather_surroundings(around, team, forecasts, row), body_of(team.states[row])
        goal = seeming_goal(route_of(team, row), team.walls[row // team.size], here.position)
        airframe, modes = stage_airframe(team, row, 0), modes_of(team.modes, row % team.size)
        own = Problem(airframe, modes, problem.normals, problem.corner_ratio, problem.margin)
        violation, _ = solve_exactly(tree, own, around, count, here, goal, team.plans[row])
        send_plan(team, row, violation)
