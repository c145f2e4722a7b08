"""Hands `SwarmPolicy` all that it needs through SB3's PPO, which passes nothing but observations."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from kswarm_agents.inference.features import features_of
from kswarm_agents.training.mix import MixedVecEnv
from kswarm_agents.training.privileged import PRIVILEGED_FEATURES, privileged_state
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.machinery.arrays import Array
from kswarm_env.views.sb3 import KSwarmVecEnv

# Steps of whole flights with a collision; steps that a shield overrode; whole flights,
# and those of them that succeeded, and collided.
TALLIES = ("cost", "overridden", "flights", "successes", "collided")
_USUAL_PENALTY = 30.0


class Prepared(VecEnvWrapper):
    """In place of each observation: its `Features`, made only once; its mask; and perhaps the privileged state.

    Attributes:
        penalty: What a step with a collision takes from the reward, beside the scenario's own terms.
        tally: The sums of `TALLIES`.
    """

    def __init__(self, parts: list[KSwarmVecEnv], with_truth: bool) -> None:
        env: VecEnv = parts[0] if len(parts) == 1 else MixedVecEnv(parts)
        self.parts, self._layout, self._privileged = parts, parts[0].worlds.layout, with_truth
        self.penalty, self.tally = 0.0, dict.fromkeys(TALLIES, 0.0)
        size = sum(each.size for each in self._features(np.zeros((1, self._layout.size))))
        self._rows = np.zeros((env.num_envs, size + NUM_ACTIONS + PRIVILEGED_FEATURES * with_truth), np.float32)
        space = Box(-np.inf, np.inf, self._rows.shape[1:], np.float32)
        vars(space).update(kswarm_blocks=vars(env.observation_space)["kswarm_blocks"], kswarm_prepared=True)
        super().__init__(env, space)

    def _features(self, observations: Any) -> list[Array]:
        return [each.reshape(len(each), -1) for each in features_of(observations, self._layout).with_blocks]

    def _prepare(self, observations: Any) -> Array:
        masks = [np.broadcast_to(part.action_masks(), (part.num_envs, NUM_ACTIONS)) for part in self.parts]
        extra = [np.concatenate([privileged_state(part.worlds) for part in self.parts])] if self._privileged else []
        self._rows = np.hstack([*self._features(observations), np.concatenate(masks), *extra], dtype=np.float32)
        return self._rows

    def reset(self) -> Array:
        return self._prepare(self.venv.reset())

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, dones, infos = self.venv.step_wait()
        costs = np.array([info.get("cost", 0.0) for info in infos], np.float32)  # the worlds may be a new stage's
        self.tally["overridden"] += sum(info.get("overridden", 0) for info in infos)
        if len(ended := np.flatnonzero(dones)):
            self._close(ended, infos)
        if self.penalty:  # scaled, so that the critic's targets keep their size as the penalty grows
            rewards = (rewards - self.penalty * costs) / (1 + self.penalty / _USUAL_PENALTY)
        return self._prepare(observations), rewards, dones, infos

    def _close(self, ended: Array, infos: list[dict[str, Any]]) -> None:
        last = np.hstack(self._features([infos[row]["terminal_observation"] for row in ended]), dtype=np.float32)
        for row, features in zip(ended, last, strict=True):
            # The world has been reset, so the mask and the privileged state are those of the step before.
            infos[row]["terminal_observation"] = np.append(features, self._rows[row, len(features) :])
            if not infos[row]["cut"]:
                self.tally["flights"] += 1
                self.tally["cost"] += infos[row]["episode"]["cost"]
                self.tally["successes"] += infos[row]["is_success"]
                self.tally["collided"] += infos[row]["collided"]
