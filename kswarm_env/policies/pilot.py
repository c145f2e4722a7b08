"""Flies a policy in an environment."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from kswarm_env.core.observing.layout import Layout
from kswarm_env.core.observing.observer import Observer
from kswarm_env.core.vehicles.actions import ACTION_SHAPES, OtherControl, blank_actions
from kswarm_env.core.worlds import Worlds
from kswarm_env.errors import ExtensionError, KSwarmError, PolicyError, unknown
from kswarm_env.inputs.limits import check_whole
from kswarm_env.machinery.arrays import Array
from kswarm_env.policies.base import Policy, blaming_the_policy, checked_choice
from kswarm_env.policies.registry import PolicyLike, make_policy, policy_name


class _Answer(NamedTuple):
    moment: object
    episodes_begun: Array
    actions: Array


class Pilot:
    """Shows a policy what its UAVs may know of an environment, and returns its actions. Ask it at every step.

    When the environment changes its scenario, the policy is built again.

    >>> pilot = Pilot("smpc-v3", env)
    >>> env.step(pilot.act())

    Args:
        policy: A name, a checkpoint, a `module:attr`, a `Policy` subclass or a function of observations.
        env: Any kswarm view, wrapped or not.
        uavs: The indices of the UAVs that it flies, or a slice; all by default.
        settings: The policy's own. One may be named `policy`, as in `Pilot("shield", env, policy=function)`.
    """

    def __init__(
        self,
        policy: PolicyLike | None = None,
        /,
        env: Any = None,
        uavs: Iterable[int] | slice | None = None,
        **settings: Any,
    ) -> None:
        policy = settings.pop("policy", None) if policy is None else policy  # as in Pilot(policy=..., env=...)
        if policy is None:
            raise KSwarmError('a pilot needs a policy, as in Pilot("smpc-v3", env)')
        self.worlds = _worlds_of(env)
        self._given, self._settings = policy, settings
        self._uavs = slice(None) if uavs is None else uavs if isinstance(uavs, slice) else list(uavs)
        self._shown_truth = False
        self._brief()
        self.worlds.keep_observations()
        self._last: _Answer | None = None

    def _brief(self) -> None:
        worlds, uavs, last = self.worlds, self._uavs, self.worlds.num_uavs - 1
        rows = uavs if isinstance(uavs, slice) else [check_whole("a UAV's index", uav, 0, last) for uav in uavs]
        self._flown = np.zeros(last + 1, bool)
        self._flown[rows] = True
        self.policy = make_policy(self._given, worlds.briefing, **self._settings)
        if self.policy.control not in [*ACTION_SHAPES]:
            raise unknown(f"control of {policy_name(self._given)}", self.policy.control, ACTION_SHAPES)
        with _as_the_policys():
            self._observer = _own_observer(self.policy, policy_name(self._given), worlds)
        self._briefing = worlds.briefing

    @property
    def upper_bound(self) -> bool:
        """Whether the policy asks for the true future, or has ever been given it: it may have kept it."""
        return self._shown_truth or bool(self.policy.upper_bound)

    def actions(self) -> Array:
        """Return modes (W, N) or velocities (W, N, 4); 0 for UAVs that are not its own, or whose episode has ended.

        The environment takes them as they are, also if its own `control` is the other kind.
        """
        self.worlds.require_started("asking a policy for actions")
        if self._briefing is not self.worlds.briefing:
            self._brief()
        # A policy must not take in the same measurements twice. A restart leaves the other worlds' moment as it is.
        worlds, last = self.worlds, self._last
        if last is None or last.moment is not worlds.moment:
            actions = self._ask(np.ones(worlds.num_worlds, bool))
        elif (restarted := last.episodes_begun != worlds.episodes_begun).any():
            actions = last.actions.copy()
            actions[restarted] = self._ask(restarted)[restarted]
        else:
            actions = last.actions
        self._last = _Answer(worlds.moment, worlds.episodes_begun.copy(), actions)
        return actions.copy().view(np.ndarray if self.policy.control == worlds.scenario.control else OtherControl)

    def _ask(self, asked: Array) -> Array:
        active = (asked & ~self.worlds.state.clock["ended"])[:, None] & self._flown
        if not active.any():
            return blank_actions(active.shape, self.policy.control)
        shown = bool(self.policy.upper_bound)
        self._shown_truth |= shown
        view = self.worlds.view(active.copy(), shown, self._observations(active.any(axis=1)))
        with blaming_the_policy():
            returned = self.policy.act(view)
        actions = checked_choice(returned, active.shape, self.policy.control)
        actions[~active] = 0
        return actions

    def _observations(self, flying: Array) -> Array:
        worlds = self.worlds
        if self._observer is None:
            return worlds.observations
        observations = np.empty((*worlds.shape, self._observer.layout.size), np.float32)
        with _as_the_policys():
            self._observer.fill(observations, lambda: worlds.view_for_blocks(flying), raw=worlds.raw_observations)
        return observations

    def act(self) -> dict[str, Any]:
        """Return the actions by agent, for a PettingZoo environment."""
        if self.worlds.num_worlds > 1:
            raise KSwarmError("act() is for one world; use actions() for a batch")
        actions = self.actions()[0]
        if type(actions) is np.ndarray and actions.ndim == 1:
            return {f"uav_{uav}": int(actions[uav]) for uav in np.flatnonzero(self._flown)}
        return {f"uav_{uav}": actions[uav, ...] for uav in np.flatnonzero(self._flown)}


@contextmanager
def _as_the_policys() -> Iterator[None]:
    """Blame the policy for a fault of a block that it brought along."""
    try:
        yield
    except ExtensionError as error:
        raise PolicyError(f"failed in its own observation: {error}") from error.__cause__


def _own_observer(policy: Policy, name: str, worlds: Worlds) -> Observer | None:
    """Return an observer of what a policy asks for, unless the worlds observe just that."""
    wanted, kind, given = policy.observe, policy.observation, worlds.layout
    if isinstance(wanted, Layout):
        if kind not in (None, wanted.observation):
            raise KSwarmError(f"{name} asks for the observation {kind}, but was made for {wanted}")
        if wanted == given:
            return None
        observer = worlds.observer(wanted.blocks, wanted.observation)
        observer.layout.require(wanted, name)
        return observer
    kind = given.observation if kind is None else kind
    if wanted is None:
        return None if kind == given.observation else worlds.observer(worlds.scenario.observe, kind)
    return worlds.observer([wanted] if isinstance(wanted, str) or callable(wanted) else wanted, kind)


def _worlds_of(env: Any) -> Worlds:
    worlds = env if isinstance(env, Worlds) else getattr(getattr(env, "unwrapped", env), "worlds", None)
    if not isinstance(worlds, Worlds):
        raise KSwarmError(f"a pilot needs a kswarm environment, not {type(env).__name__}")
    return worlds
