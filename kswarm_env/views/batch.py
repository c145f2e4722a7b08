"""Many worlds as plain arrays: the fastest view."""

from typing import Any

import numpy as np

from kswarm_env.core.vehicles.actions import checked_actions
from kswarm_env.core.worlds import Worlds
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import ScenarioLike, load_scenario
from kswarm_env.views import spaces


class BatchEnv:
    """W worlds of N UAVs, stepped together. A world starts its next episode in the step in which one ends.

    The task is described in `KSwarmParallelEnv`. Every array returned is new, and yours to keep.
    """

    def __init__(self, scenario: ScenarioLike = "clutter", num_worlds: int = 1, **overrides: Any) -> None:
        self.worlds = Worlds(load_scenario(scenario, **overrides), num_worlds)
        self.scenario = self.worlds.scenario
        self.num_worlds, self.num_uavs = self.worlds.shape
        self.observation_layout = self.worlds.layout
        self.single_observation_space = spaces.observation_space(self.worlds.layout)
        self.single_action_space = spaces.action_space()

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Array]]:
        """Return observations (W, N, size) and an info. World w flies the episode of `seed` + w."""
        self.worlds.reset(self.worlds.seeds_from(seed))
        return self.worlds.observations_to_hand_out(), {"action_mask": self.worlds.action_mask.copy()}

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Array]]:
        """Fly `actions` (W, N). Return observations, rewards (W, N), terminated (W,), truncated (W,) and an info.

        The info holds `cost` (W, N) and `action_mask` (13,). For the E worlds that ended, it lists their indices as
        `ended` (E,), with `final_observation` (E, N, size), `is_success` (E, N) and `collided` (E, N).
        """
        worlds = self.worlds
        worlds.step(checked_actions(actions, worlds.shape))
        terminated, truncated = worlds.ends[0], worlds.ends[1]
        ended = (terminated | truncated).nonzero()[0]
        success, collided = np.empty((0, self.num_uavs), bool), np.empty((0, self.num_uavs), bool)
        if len(ended):  # rarely, and picking fields out of records is slow
            uavs = worlds.state.uavs
            success, collided = uavs["success"][ended], uavs["hit_obstacle"][ended] | uavs["hit_uav"][ended]
        info = {
            "cost": worlds.signals[1],
            "action_mask": worlds.action_mask.copy(),
            "ended": ended,
            "final_observation": worlds.observations.take(ended, axis=0),
            "is_success": success,
            "collided": collided,
        }
        worlds.restart(ended)
        return worlds.observations_to_hand_out(), worlds.signals[0], terminated, truncated, info

    def state(self) -> Array:
        """Return the true state of each world, (W, size), for centralised critics."""
        return spaces.global_state(self.worlds)

    def reward_terms(self) -> dict[str, Array]:
        """Return the last step's weighted reward terms, each (W, N)."""
        return self.worlds.reward_terms()

    def close(self) -> None:
        """Do nothing; there is nothing to release."""
