"""`shield,policy=P`."""

import copy
from typing import Any

import numpy as np

from kswarm_baselines.shield.safety_filter import SafetyFilter, ShieldSettings
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.perception.view import View
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.errors import KSwarmError, PolicyError
from kswarm_env.machinery.arrays import Array
from kswarm_env.policies.base import Intentions, Policy, blaming_the_policy, checked_choice
from kswarm_env.policies.registry import PolicyLike, make_policy, policy_name


class Shield(Policy):
    """Flies another `policy`, and overrides an action only when no safe backup starts with it."""

    def __init__(self, briefing: Briefing, policy: PolicyLike = "ppo-v2", **settings: Any) -> None:
        super().__init__(briefing)
        self.filter = SafetyFilter(briefing, ShieldSettings.of(settings))
        self.policy, self._name = make_policy(policy, briefing), policy_name(policy)
        if self.policy.control != "modes":
            raise KSwarmError(f"the shield needs modes, but {self._name} gives velocities; use cbf,policy={self._name}")
        self.observation, self.observe = self.policy.observation, self.policy.observe
        self.horizon = self.filter.horizon  # s that a backup really covers
        self.upper_bound = self.filter.upper_bound or self.policy.upper_bound

    def act(self, view: View) -> Array:
        self.filter.look(copy.copy(view))  # arrays of its own, as the policy may write on those that it reads
        active = view.active.copy()
        try:
            with blaming_the_policy():
                proposed = checked_choice(self.policy.act(view), active.shape)
                preferences = _checked_preferences(self.policy.preferences(view), active.shape)
        except PolicyError as error:
            raise PolicyError(f"shields {self._name}, which {error}") from error.__cause__
        self.upper_bound = self.filter.upper_bound or self.policy.upper_bound
        flown = self.filter.ruling(proposed, active, preferences)
        self.overridden, self.infeasible = self.filter.overridden, self.filter.infeasible
        return flown

    def message(self, world: int, uav: int) -> Array:
        """Return the length of the backup, that itself, and then the policy's own message."""
        own = self.filter.message(world, uav)
        return np.concatenate([[len(own)], own, self.policy.message(world, uav)])

    def hear(self, world: int, uav: int, step: int, message: Array) -> None:
        if len(message) and message[0] in range(len(message)):
            end = 1 + int(message[0])
            self.filter.hear(world, uav, step, message[1:end])
            self.policy.hear(world, uav, step, message[end:])

    def intentions(self, world: int) -> Intentions | None:
        return self.policy.intentions(world) or self.filter.intentions(world)


def _checked_preferences(given: Any, shape: tuple[int, ...]) -> Array | None:
    if given is None:
        return None
    if np.shape(given) != (*shape, NUM_ACTIONS):
        raise PolicyError(f"gave preferences or costs of shape {np.shape(given)}, not {(*shape, NUM_ACTIONS)}")
    return np.nan_to_num(given, nan=-np.inf)
