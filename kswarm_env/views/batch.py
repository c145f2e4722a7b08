"""Many worlds as plain arrays: the fastest view."""

from typing import Any

import numpy as np

from kswarm_env.core.vehicles.actions import checked_actions
from kswarm_env.core.worlds import Worlds
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import ScenarioLike, load_scenario
from kswarm_env.views import spaces
from kswarm_env.views.base import WorldsView


class BatchEnv(WorldsView):
    """W worlds of N UAVs, stepped together. A world starts its next episode in the step in which one ends.

    The task is described in `KSwarmParallelEnv`. Every array returned is new, and yours to keep.
    """

    def __init__(self, scenario: ScenarioLike = "clutter", num_worlds: int = 1, **overrides: Any) -> None:
        self._look_at(Worlds(load_scenario(scenario, **overrides), num_worlds))
        self.num_worlds, self.num_uavs = self.worlds.shape
        self._no_ends = self._describe_ends(np.empty(0, np.intp))
        self.single_observation_space = spaces.observation_space(self.worlds.layout)
        self.single_action_space = spaces.action_space(self.control)

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Array]]:
        """Return observations (W, N, size) and an info. World w flies the episode of `seed` + w."""
        self._reset_worlds(seed, options)
        return self.worlds.observations_to_hand_out(), self._masks()

    def _masks(self) -> dict[str, Array]:
        masks = self.worlds.open_actions()
        return {
            "action_mask": (masks if masks.ndim == 3 else self.worlds.briefing.shared_mask).copy(),
            "action_masks": masks.copy(),
        }

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Array]]:
        """Fly modes (W, N) or velocities (W, N, 4). Return observations, rewards (W, N), both ends (W,) and an info.

        The info holds `cost` (W, N), `action_masks` (N, 13), and `action_mask`, which is (13,) if all UAVs share one.
        Under a shield it has the fields of the `Ruling` too, and masks that the shield narrows are (W, N, 13).
        For the E worlds that ended, it lists their indices as `ended` (E,), with `final_observation` (E, N, size),
        `is_success`, `clean_arrival` and `collided` (E, N), and `cut` (E,): the episode did not have its full time.
        """
        worlds = self.worlds
        worlds.step(checked_actions(actions, worlds.shape, self.control))
        signals, terminated, truncated = worlds.signals, worlds.ends[0], worlds.ends[1]
        ruling = worlds.ruling
        if 1 in worlds.ends.tobytes():  # rarely; this is far quicker than any()
            worlds.make_way()
            info = self._describe_ends((terminated | truncated).nonzero()[0])
            worlds.restart(info["ended"])
        else:
            info = self._no_ends.copy()
        info["cost"] = signals[1]
        info |= self._masks()
        if worlds.guard:
            info |= ruling._asdict()
        return worlds.observations_to_hand_out(), signals[0], terminated, truncated, info

    def _describe_ends(self, ended: Array) -> dict[str, Array]:
        uavs = self.worlds.state.uavs
        return {
            "ended": ended,
            "final_observation": self.worlds.observations.take(ended, axis=0),
            "is_success": uavs["success"][ended],
            "clean_arrival": uavs["clean_arrival"][ended],
            "collided": self.worlds.state.collided(ended),
            "cut": self.worlds.cut()[ended],
        }

    def state(self) -> Array:
        """Return the true state of each world, (W, size), for centralised critics."""
        return spaces.global_state(self.worlds)

    def reward_terms(self) -> dict[str, Array]:
        """Return the last step's weighted reward terms, each (W, N)."""
        return self.worlds.reward_terms()

    def close(self) -> None:
        """Do nothing; there is nothing to release."""
