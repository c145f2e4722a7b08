"""The policies `orca` and `cbf`."""

import copy
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from kswarm_baselines.reactive.avoidance import Decisions, Known, Tuning, decide
from kswarm_baselines.reactive.solver import HALF_SPACE
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.perception.view import View
from kswarm_env.core.vehicles.actions import blank_actions, feasible_velocities
from kswarm_env.errors import KSwarmError, PolicyError
from kswarm_env.inputs.settings import Settings, validate, with_preset
from kswarm_env.machinery.arrays import Array
from kswarm_env.policies.base import Intentions, Policy, blaming_the_policy, checked_choice
from kswarm_env.policies.registry import PolicyLike, make_policy, policy_name

_SLACK = 0.5  # of the goal tolerance


class ORCASettings(Settings):
    """Lengths are in UAV radii, and times in the time to fly one; no time counts as less than a step."""

    margin: float = Field(1.3, ge=0, le=100)  # kept from obstacles
    uav_margin: float = Field(0.7, ge=0, le=100)
    wall_margin: float = Field(0.17, ge=0, le=100)
    horizon: float = Field(2.6, gt=0, le=1e6)  # τ, for obstacles
    uav_horizon: float = Field(2.4, gt=0, le=1e6)
    wall_horizon: float = Field(0.71, gt=0, le=1e6)
    recovery: float = Field(0.6, ge=0, le=1e6)  # in which to get back out of a margin
    share: float = Field(0.92, gt=0, le=1)  # of the avoiding between two UAVs
    keep_right: float = Field(1.4, ge=-3.2, le=3.2)  # rad by which a UAV that is fully held back aims aside
    lead: float = Field(1.3, ge=0, le=100)  # of the vehicle's lag, by which all positions are carried forward
    lag_margin: float = Field(0.43, ge=0, le=100)  # margins grow by this share of the way flown during the lag
    stale_margin: float = Field(0.65, ge=0, le=100)  # and a neighbour's by this share of its way since its last message


class CBFSettings(ORCASettings):
    """The same, with each horizon as 1 / α of its barrier."""

    preview: float = Field(1.1, ge=0, le=1e6)  # for which an obstacle's way counts as part of it


class ORCA(Policy):
    """Optimal reciprocal collision avoidance, with free velocities: the standard reactive baseline."""

    control = "velocity"
    name: ClassVar[str] = "orca"
    _kind: ClassVar[type[ORCASettings]] = ORCASettings
    _defaults: ClassVar[dict[str, float]] = {}
    _presets: ClassVar[dict[str, dict[str, float]]] = {
        "challenge-v2": {
            "margin": 1.2,
            "uav_margin": 0.63,
            "wall_margin": 0.21,
            "horizon": 6.9,
            "uav_horizon": 1.7,
            "wall_horizon": 1.4,
            "recovery": 0.26,
            "share": 0.84,
            "keep_right": 0.49,
            "lead": 1.6,
            "lag_margin": 0.23,
            "stale_margin": 0.68,
        }
    }

    def __init__(self, briefing: Briefing, **settings: Any) -> None:
        super().__init__(briefing)
        self.settings = validate(self._kind, self._defaults | with_preset(settings, self._presets), self.name)
        self._tuning = Tuning(self._kind is CBFSettings, _SLACK * briefing.goal_tolerance, **dict(self.settings))

    def act(self, view: View) -> Array:
        return self._decide(view, blank_actions(view.active.shape, self.control), filtering=False)

    def _decide(self, view: View, actions: Array, filtering: bool) -> Array:
        known, self.infeasible = Known.of(view), np.zeros_like(view.active)
        room = known.walls.shape[1] + self.briefing.num_slots + known.neighbours.shape[2] + 7  # the arena has six sides
        rows, decisions = np.flatnonzero(known.active), Decisions(actions, self.infeasible, filtering)
        decide(rows, known, self.briefing.airframes, self._tuning, np.zeros(room, HALF_SPACE), decisions)
        return actions


class CBF(ORCA):
    """A decentralised control-barrier-function QP. With `policy=P`, the safety filter for a velocity policy."""

    name, _kind = "cbf", CBFSettings
    _defaults: ClassVar[dict[str, float]] = {
        "uav_margin": 0.77,
        "wall_margin": 0.13,
        "horizon": 1.6,
        "uav_horizon": 0.77,
        "wall_horizon": 1.7,
        "recovery": 0.64,
        "share": 0.8,
        "keep_right": 1.5,
        "lead": 0.95,
        "lag_margin": 0.4,
        "stale_margin": 0.52,
    }
    _presets: ClassVar[dict[str, dict[str, float]]] = {
        "challenge-v2": {
            "margin": 0.58,
            "uav_margin": 0.5,
            "wall_margin": 0.13,
            "horizon": 2.1,
            "uav_horizon": 1.4,
            "wall_horizon": 1.3,
            "recovery": 0.93,
            "share": 0.66,
            "keep_right": 0.98,
            "lead": 1.7,
            "lag_margin": 0.35,
            "stale_margin": 0.72,
            "preview": 1.2,
        }
    }

    def __init__(self, briefing: Briefing, policy: PolicyLike | None = None, **settings: Any) -> None:
        super().__init__(briefing, **settings)
        self.policy: Policy | None = None
        if policy is None:
            return
        self.policy, self._name = make_policy(policy, briefing), policy_name(policy)
        if self.policy.control != "velocity":
            raise KSwarmError(f"cbf filters velocities, but {self._name} gives modes; use shield,policy={self._name}")
        self.observation, self.observe = self.policy.observation, self.policy.observe
        self.upper_bound = self.policy.upper_bound

    def act(self, view: View) -> Array:
        if self.policy is None:
            return super().act(view)
        shown = copy.copy(view)  # with arrays of its own, as the policy may write on those that it reads
        shown.active = view.active.copy()
        try:
            with blaming_the_policy():
                wanted = checked_choice(self.policy.act(shown), view.active.shape, self.control)
        except PolicyError as error:
            raise PolicyError(f"filters {self._name}, which {error}") from error.__cause__
        wanted = feasible_velocities(wanted, self.briefing.airframes)
        flown = self._decide(view, wanted.copy(), filtering=True)
        self.overridden, self.upper_bound = (flown != wanted).any(axis=-1), self.policy.upper_bound
        return flown

    def message(self, world: int, uav: int) -> Array:
        return self.policy.message(world, uav) if self.policy else np.zeros(0)

    def hear(self, world: int, uav: int, step: int, message: Array) -> None:
        if self.policy:
            self.policy.hear(world, uav, step, message)

    def intentions(self, world: int) -> Intentions | None:
        return self.policy.intentions(world) if self.policy else None
