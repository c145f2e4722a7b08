"""The shield inside an environment, for training."""

from typing import Any, TypeVar

import numpy as np

from kswarm_baselines.planning.forecasts import TRUE_FUTURE
from kswarm_baselines.shield.safety_filter import SafetyFilter, ShieldSettings
from kswarm_env.core.guard import Guard, Ruling
from kswarm_env.core.perception.view import View
from kswarm_env.core.vehicles.kinematics import COMMANDED
from kswarm_env.errors import KSwarmError, unknown
from kswarm_env.machinery.arrays import Array
from kswarm_env.views.base import WorldsView

Env = TypeVar("Env")

MODES = ("override", "mask", "both")
_NEEDS_MODES = "the shield needs modes; to filter velocities, fly the policy as cbf,policy=P"
_TOLERANCE = 0.25  # stricter than around a finished policy: a learner does nothing to keep itself out of trouble


def shielded(env: Env, mode: str = "override", **settings: Any) -> Env:
    """Put the shield between a learner and its environment, and return that environment.

    Each step's info then says which action was flown (`action_flown`), whether that is another than was asked for
    (`overridden`), and whether it had no safe backup (`unsafe`).

    Args:
        env: Any kswarm view, or a wrapper whose `unwrapped` is one. In a Gymnasium view only the learner is shielded.
        mode: `"override"` replaces an unsafe action. `"mask"` gives the safe actions as the action mask, and flies
            whatever is chosen. `"both"` masks, and overrides too.
        settings: Those of `ShieldSettings`, with a lower default `tolerance`.
    """
    view = getattr(env, "unwrapped", env)
    if not isinstance(view, WorldsView):
        raise KSwarmError(f"a shield needs a kswarm environment, not {type(env).__name__}")
    if view.control != "modes":
        raise KSwarmError(_NEEDS_MODES)
    if mode not in MODES:
        raise unknown("mode of the shield", mode, MODES)
    chosen = ShieldSettings.of({"tolerance": _TOLERANCE} | settings)
    if chosen.predictor == TRUE_FUTURE:
        raise KSwarmError("shield: masks and overrides must not tell a learner the true future")
    SafetyFilter(view.worlds.briefing, chosen)  # refuses a bad predictor now
    view.set_guard(_Shielding(chosen, mode, view.learners))
    return env


class _Shielding(Guard):
    def __init__(self, settings: ShieldSettings, mode: str, learners: slice) -> None:
        self._settings, self._mode, self._learners = settings, mode, learners
        self._filter: SafetyFilter | None = None

    def watch(self, view: View) -> None:
        if self._filter is None or self._filter.briefing is not view.briefing:
            self._filter = SafetyFilter(view.briefing, self._settings)
            if self._mode != "override":
                self.masks = np.tile(view.briefing.action_masks, (view.briefing.num_worlds, 1, 1))
        view.active &= self._own(view.active.shape[1])
        self._filter.look(view)
        if self.masks is not None:
            self.masks[view.active] = self._filter.safe_actions(view.active)

    def screen(self, actions: Array, flying: Array) -> Ruling:
        assert self._filter is not None
        own, modes = self._own(actions.shape[1]), actions != COMMANDED  # teammates may fly velocities
        if not modes[:, own].all():
            raise KSwarmError(_NEEDS_MODES)
        flown = self._filter.ruling(actions * modes, flying[:, None] & own, binding=self._mode == "mask")
        return Ruling(np.where(own, flown, actions), self._filter.overridden, self._filter.infeasible)

    def _own(self, uavs: int) -> Array:
        own = np.zeros(uavs, bool)
        own[self._learners] = True
        return own
