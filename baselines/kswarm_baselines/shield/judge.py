"""Judges the actions of a batch: which are safe, and what to fly in place of one that is not."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from kswarm_baselines.modes import modes_of
from kswarm_baselines.shield.escapes import Escapes, Lookout, anything_near, empty_escapes, least_risk, then_hover
from kswarm_baselines.smpc.distributed import DistributedMPC
from kswarm_baselines.smpc.horizon import check_horizon
from kswarm_baselines.smpc.polytope import facet_normals
from kswarm_baselines.smpc.risk import Caution
from kswarm_baselines.smpc.settings import MAX_STAGES, V2_DEFAULTS, RiskSettings
from kswarm_baselines.smpc.surroundings import Surroundings, survey
from kswarm_baselines.smpc.team import Outlook, Team, send_plan
from kswarm_baselines.smpc.tracker import Forecasts
from kswarm_env.core.perception.view import Briefing, View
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
    """Its own settings. For the rest, `of` gives the defaults of `smpc-v2`, but for the few above."""

    stages: int = Field(16, ge=_FEWEST_STAGES, le=MAX_STAGES)
    tolerance: float = Field(1.5, ge=0, le=1e9)  # s, the most risk of a continuation that is safe

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Return the settings, or refuse them."""
        defaults = {name: value for name, value in _DEFAULTS.items() if name in cls.model_fields}
        return validate(cls, {**defaults, **given}, "shield")


class _Case(NamedTuple):
    """What is asked about each of R rows."""

    proposed: Array  # (R,)
    preferences: Array  # (R, 13) higher is tried sooner
    binding: bool  # the proposed action is flown, safe or not
    searched: Array  # (R,) bool, written: something was near


class Judge(DistributedMPC):
    """The SMPC's scheme with no goal. A UAV's plan is a safe continuation of its action, and is sent as any plan is.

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
        outlook = Outlook(True, True, settings.change_of_mind, True, settings.memory, staleness=settings.staleness)
        super().__init__(briefing, settings.predictor, settings.stages, steps, steps, outlook)
        if "stages" not in settings.model_fields_set:  # it is the only remedy, so whoever sets it is left in peace
            asked = settings.stages * _STAGE_TIME
            expected = asked if stage_time == _STAGE_TIME else 0.0  # a cut stage is so short that rounding is coarse
            remedy = f"stages={max(self.stages_for(asked), _FEWEST_STAGES)}"
            check_horizon("the shield", self.horizon, asked, expected, remedy)
        caution = Caution.of(dict(settings, threat_cost=0.0, threat_stages=1), briefing)
        legs = np.array([0, 1, *(round(share * settings.stages) for share in _LEG_ENDS)])
        self._lookout = Lookout(facet_normals(_FACETS, briefing.airframe.planar), caution, settings.tolerance, legs)
        self.searched, self.overridden = np.zeros((2, *self._shape), bool)

    def prepare(self, view: View, fresh: Array) -> None:
        self._plans[fresh[:, None] & view.active] = HOVER

    def safe_actions(self, active: Array) -> Array:
        """Return (active UAVs, 13) bool: the actions that have a safe continuation, or else the least risky one."""
        rows = np.flatnonzero(active)
        safe = np.zeros((len(rows), NUM_ACTIONS), bool)
        run_split(self._screen, len(rows), self.groups_per_thread, rows, safe)
        return safe

    def _screen(self, start: int, stop: int, rows: Array, safe: Array) -> None:
        team = self.team()
        _screen_rows(rows[start:stop], team, *self._tools(team), safe[start:stop])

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
        _rule_on_rows(rows, team, *self._tools(team), self._case)

    def _tools(self, team: Team) -> tuple[Forecasts, Lookout, Surroundings, Escapes]:
        around = self.surroundings(team)
        return self.tracker.forecasts, self._lookout, around, empty_escapes(self._lookout, len(around.contact))


@inline
def _safe_bound(lookout: Lookout) -> float:
    return lookout.tolerance + 1e-12


@inline
def _least_risky(room: Escapes, lookout: Lookout, team: Team, row: int, first: int, others: bool) -> float:
    """Find the least risky continuation of `first`, and perhaps of the `others`. `first` wins a tie."""
    least = least_risk(room, lookout, team, row, first, math.inf)
    for action in modes_of(team.modes, row % team.size):
        if others and action != first:
            least = min(least, least_risk(room, lookout, team, row, action, least * (1.0 - 1e-9)))
    return least


@inline
def _find_other(room: Escapes, lookout: Lookout, team: Team, row: int, refused: int, preferences: Array) -> bool:
    """Try the other actions, the best liked first, until one is safe. `preferences` (13,) is used up."""
    modes, tried = modes_of(team.modes, row % team.size), refused
    for _ in range(len(modes) - 1):
        preferences[tried], tried = math.nan, -1
        for action in modes:
            if not math.isnan(preferences[action]) and (tried < 0 or preferences[action] > preferences[tried]):
                tried = action
        if least_risk(room, lookout, team, row, tried, _safe_bound(lookout)) < math.inf:
            return True
    return False


@kernel
def _rule_on_rows(
    rows: Array, team: Team, forecasts: Forecasts, lookout: Lookout, around: Surroundings, room: Escapes, case: _Case
) -> None:
    for row in rows:
        own, excess = team.airframes[row % team.size], 0.0
        action = effective_action(case.proposed[row], own.planar, own.ground)
        case.searched[row] = anything_near(room, lookout, team, row, around, survey(around, team, forecasts, row))
        then_hover(room, action)
        safe = not case.searched[row] or least_risk(room, lookout, team, row, action, _safe_bound(lookout)) < math.inf
        if not safe and (case.binding or not _find_other(room, lookout, team, row, action, case.preferences[row])):
            excess = _least_risky(room, lookout, team, row, action, not case.binding)
        for stage in range(len(room.found)):
            team.plans[row, stage] = room.found[stage]
        send_plan(team, row, excess)


@inline
def _widen_neighbours(around: Surroundings, count: int, team: Team, row: int) -> None:
    """Neighbours have yet to choose, so each is taken to be larger by what it flies in a step."""
    for member in team.neighbours[row, ::-1]:  # they are the last of the bodies
        if member != NOBODY:
            count -= 1
            around.contact[count] += team.airframes[member].speed * team.airframes[member].dt


@kernel
def _screen_rows(
    rows: Array, team: Team, forecasts: Forecasts, lookout: Lookout, around: Surroundings, room: Escapes, safe: Array
) -> None:
    for place, row in enumerate(rows):
        count, found = survey(around, team, forecasts, row), False
        _widen_neighbours(around, count, team, row)
        near = anything_near(room, lookout, team, row, around, count)
        for action in modes_of(team.modes, row % team.size):
            safe[place, action] = (
                not near or least_risk(room, lookout, team, row, action, _safe_bound(lookout)) < math.inf
            )
            found |= safe[place, action]
        if not found:
            _least_risky(room, lookout, team, row, HOVER, True)
            safe[place, room.found[0]] = True
