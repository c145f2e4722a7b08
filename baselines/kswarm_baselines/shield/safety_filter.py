"""The safety filter: which actions of a batch are safe, and what to fly in place of one that is not."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from kswarm_baselines.planning.cost import CostParameters, Objective
from kswarm_baselines.planning.distributed import DistributedMPC
from kswarm_baselines.planning.forecasts import Forecasts
from kswarm_baselines.planning.horizon import check_horizon
from kswarm_baselines.planning.modes import modes_of
from kswarm_baselines.planning.polytope import facet_normals
from kswarm_baselines.planning.settings import MAX_STAGES, V2_DEFAULTS, RiskSettings
from kswarm_baselines.planning.surroundings import Surroundings, gather_surroundings
from kswarm_baselines.planning.team import Assumptions, Team, send_plan
from kswarm_baselines.shield.backups import (
    Backups,
    FilterParameters,
    anything_near,
    empty_backups,
    least_risk,
    then_hover,
)
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.perception.view import View
from kswarm_env.core.state import NOBODY
from kswarm_env.core.vehicles.kinematics import HOVER, NUM_ACTIONS, effective_action
from kswarm_env.inputs.settings import validate
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.threads import run_split

_STAGE_TIME = 0.2  # s, or the time to fly a radius if that is less; never less than a step
_LEG_ENDS = (0.2, 0.45, 0.72, 1.0)  # as shares of the stages
_FEWEST_STAGES = 8
_FACETS = 16
_DEFAULTS = V2_DEFAULTS | {"margin": 0.15, "comfort": 0.1, "error_comfort": 1.0, "staleness": 0.15}


class ShieldSettings(RiskSettings):
    """Its own settings. For the rest it has the defaults of `smpc-v2`, but for the few above."""

    stages: int = Field(16, ge=_FEWEST_STAGES, le=MAX_STAGES)
    tolerance: float = Field(1.5, ge=0, le=1e9)  # s, the most risk of a backup that is safe

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in _DEFAULTS.items() if key in cls.model_fields} | dict(given)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Return the settings, or refuse them."""
        return validate(cls, dict(given), "shield")


_Tools = tuple[Forecasts, FilterParameters, Surroundings, Backups]


class _Case(NamedTuple):
    """What is asked about each of R rows."""

    proposed: Array  # (R,)
    preferences: Array  # (R, 13) higher is tried sooner
    binding: bool  # the proposed action is flown, safe or not
    searched: Array  # (R,) bool, written: something was near


class SafetyFilter(DistributedMPC):
    """The SMPC's scheme with no goal. A UAV's plan is a safe backup of its action, and is sent as any plan is.

    So neighbours leave each other a way out. After `look`, ask for `safe_actions`, or for a `ruling`, or for both.

    Attributes:
        searched: (W, N) bool, the UAVs for which the last ruling needed a search.
    """

    groups_per_thread = 64
    overridden: Array
    infeasible: Array

    def __init__(self, briefing: Briefing, settings: ShieldSettings) -> None:
        own, dt = briefing.airframes, briefing.airframe.dt
        stage_time = min(_STAGE_TIME, (own["radius"] / own["speed"]).min())
        steps = max(1, int(stage_time / dt + 0.25))
        assumptions = Assumptions(
            True, True, settings.change_of_mind, True, settings.memory, staleness=settings.staleness
        )
        super().__init__(briefing, settings.predictor, settings.stages, steps, steps, assumptions)
        if "stages" not in settings.model_fields_set:  # it is the only remedy, so whoever sets it is left in peace
            asked = settings.stages * _STAGE_TIME
            expected = asked if stage_time == _STAGE_TIME else 0.0  # a cut stage is so short that rounding is coarse
            remedy = f"stages={max(self.stages_for(asked), _FEWEST_STAGES)}"
            check_horizon("the shield", self.horizon, asked, expected, remedy)
        costs = CostParameters.of(dict(settings, threat_cost=0.0, threat_stages=1), briefing)
        legs = np.array([0, 1, *(round(share * settings.stages) for share in _LEG_ENDS)])
        self._parameters = FilterParameters(
            Objective(facet_normals(_FACETS, briefing.airframe.planar), costs), settings.tolerance, legs
        )
        self.searched, self.overridden = np.zeros((2, *self._shape), bool)

    def prepare(self, view: View, fresh: Array) -> None:
        self._plans[fresh[:, None] & view.active] = HOVER

    def safe_actions(self, active: Array) -> Array:
        """Return (active UAVs, 13) bool: the actions that have a safe backup, or else the least risky one."""
        rows = np.flatnonzero(active)
        safe = np.zeros((len(rows), NUM_ACTIONS), bool)
        run_split(self._screen, len(rows), self.groups_per_thread, rows, safe)
        return safe

    def _screen(self, start: int, stop: int, rows: Array, safe: Array) -> None:
        team = self.team()
        _screen_rows(rows[start:stop], team, self._tools(team), safe[start:stop])

    def ruling(self, proposed: Array, active: Array, preferences: Array | None = None, binding: bool = False) -> Array:
        """Return the `active` UAVs' actions (W, N): those proposed, where they are safe or `binding`.

        Elsewhere it is the safe one that comes first by `preferences` (W, N, 13), or the least risky of all.
        """
        liked = np.zeros((proposed.size, NUM_ACTIONS)) if preferences is None else preferences.reshape(-1, NUM_ACTIONS)
        self.searched = np.zeros(self._shape, bool)
        self._case = _Case(proposed.ravel(), np.array(liked, float), binding, self.searched.ravel())
        goes_on = self._on_plan & (proposed == self._plans[..., 0]) & ~self._due[:, None]
        self.solve_in_turn(active & ~goes_on)
        usable = self.briefing.action_masks[np.arange(self.briefing.num_uavs), proposed]  # any other is hover anyway
        self.overridden = active & (self._plans[..., 0] != np.where(usable, proposed, HOVER))
        self.infeasible = active & self._infeasible
        return np.where(active, self._plans[..., 0], proposed)

    def solve(self, rows: Array, team: Team) -> None:
        _rule_on_rows(rows, team, self._tools(team), self._case)

    def _tools(self, team: Team) -> _Tools:
        around, parameters = self.surroundings(team), self._parameters
        return self.forecaster.forecasts, parameters, around, empty_backups(parameters, len(around.touching))


@inline
def _has_backup(room: Backups, parameters: FilterParameters, team: Team, row: int, action: int) -> bool:
    return least_risk(room, parameters, team, row, action, parameters.tolerance + 1e-12) < math.inf


@inline
def _least_risky(room: Backups, parameters: FilterParameters, team: Team, row: int, first: int, others: bool) -> float:
    """Find the least risky backup of `first`, and perhaps of the `others`. `first` wins a tie."""
    least = least_risk(room, parameters, team, row, first, math.inf)
    for action in modes_of(team.modes, row % team.size):
        if others and action != first:
            least = min(least, least_risk(room, parameters, team, row, action, least * (1.0 - 1e-9)))
    return least


@inline
def _find_other(
    room: Backups, parameters: FilterParameters, team: Team, row: int, refused: int, preferences: Array
) -> bool:
    """Try the other actions, the best liked first, until one is safe. `preferences` (13,) is used up."""
    modes, tried = modes_of(team.modes, row % team.size), refused
    for _ in range(len(modes) - 1):
        preferences[tried], tried = math.nan, -1
        for action in modes:
            if not math.isnan(preferences[action]) and (tried < 0 or preferences[action] > preferences[tried]):
                tried = action
        if _has_backup(room, parameters, team, row, tried):
            return True
    return False


@kernel
def _rule_on_rows(rows: Array, team: Team, tools: _Tools, case: _Case) -> None:
    forecasts, parameters, around, room = tools
    for row in rows:
        own, excess = team.airframes[row % team.size], 0.0
        action = effective_action(case.proposed[row], own.planar, own.ground)
        count = gather_surroundings(around, team, forecasts, row)
        near = case.searched[row] = anything_near(room, parameters, team, row, around, count)
        then_hover(room, action)
        safe = not near or _has_backup(room, parameters, team, row, action)
        if not safe and (case.binding or not _find_other(room, parameters, team, row, action, case.preferences[row])):
            excess = _least_risky(room, parameters, team, row, action, not case.binding)
        for stage in range(len(room.found)):
            team.plans[row, stage] = room.found[stage]
        send_plan(team, row, excess)


@inline
def _widen_neighbours(around: Surroundings, count: int, team: Team, row: int) -> None:
    """Neighbours have yet to choose, so each is taken to be larger by what it flies in a step."""
    for member in team.neighbours[row, ::-1]:  # they are the last of the bodies
        if member != NOBODY:
            count -= 1
            around.touching[count] += team.airframes[member].speed * team.airframes[member].dt


@kernel
def _screen_rows(rows: Array, team: Team, tools: _Tools, safe: Array) -> None:
    forecasts, parameters, around, room = tools
    for place, row in enumerate(rows):
        count, found = gather_surroundings(around, team, forecasts, row), False
        _widen_neighbours(around, count, team, row)
        near = anything_near(room, parameters, team, row, around, count)
        for action in modes_of(team.modes, row % team.size):
            safe[place, action] = not near or _has_backup(room, parameters, team, row, action)
            found |= safe[place, action]
        if not found:
            _least_risky(room, parameters, team, row, HOVER, True)
            safe[place, room.found[0]] = True
