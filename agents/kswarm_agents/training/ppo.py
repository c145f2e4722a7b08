"""SB3's PPO on the native `VecEnv`."""

import warnings

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import ConstantSchedule
from stable_baselines3.common.vec_env import VecEnv

from kswarm_agents.files.checkpoints import Checkpoint
from kswarm_agents.training.curriculum import Curriculum
from kswarm_agents.training.learner import Learner, Start
from kswarm_agents.training.limit import CostLimit
from kswarm_agents.training.network import DEFAULT_WIDTH, CentralPolicy, SwarmPolicy
from kswarm_agents.training.prepared_env import TALLIES, Prepared
from kswarm_agents.training.settings import PPOSettings
from kswarm_baselines.shield import shielded
from kswarm_env import sb3_vec_env
from kswarm_env.inputs.limits import check_memory
from kswarm_env.machinery.arrays import Array

_CRITIC_RATE = 2e-3


class _Rollout(RolloutBuffer):
    """SB3's buffer, without its needless copies of the observations."""

    def reset(self) -> None:
        before = vars(self).get("observations")
        super().reset()
        if before is not None:  # fresh memory is slow to touch, and every row will be overwritten
            self.observations = before.reshape(self.observations.shape)

    @staticmethod
    def swap_and_flatten(arr: Array) -> Array:
        return arr.reshape(-1, *arr.shape[2:])  # the samples are shuffled, so any order will do

    def to_torch(self, array: Array, copy: bool = False) -> torch.Tensor:
        return super().to_torch(array, copy)


def make_ppo(env: VecEnv, settings: PPOSettings | None = None) -> PPO:
    """Return the model that `kswarm train ppo` trains, at a constant learning rate. It suits about 1,024 rows."""
    settings = settings or PPOSettings.model_validate({})
    check_memory("a rollout", 4 * int(np.prod(env.observation_space.shape or ())) * env.num_envs * settings.rollout)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")  # a short last batch does no harm
        return PPO(
            CentralPolicy if settings.central_critic else SwarmPolicy,
            env,
            learning_rate=settings.learning_rate,
            n_steps=settings.rollout,
            batch_size=settings.batch_size,
            n_epochs=settings.epochs,
            gamma=settings.gamma,
            gae_lambda=0.9,
            ent_coef=settings.entropy,
            vf_coef=0.1,
            rollout_buffer_class=_Rollout,
            stats_window_size=1024,
            policy_kwargs={"width": settings.width or DEFAULT_WIDTH},
            device="cpu",
        )


class PPOLearner(Learner):
    """A round is one rollout and the updates on it."""

    def __init__(self, start: Start) -> None:
        super().__init__(start)
        self._settings: PPOSettings = start.settings
        self._curriculum = Curriculum(self._settings.curriculum, start.scenarios)
        self._limit = None if self._settings.cost_limit is None else CostLimit(self._settings.cost_limit)
        parts = [sb3_vec_env(scenario, count, stagger=True) for scenario, count in start.worlds()]
        for part in parts if self._settings.shield else ():
            shielded(part, str(self._settings.shield))
        self._env = Prepared(parts, self._settings.central_critic)
        self._env.seed(start.seed)
        self._set_stage()
        self._model = make_ppo(self._env, self._settings.model_copy(update={"width": start.width}))
        self._model.set_logger(Logger(None, []))
        assert isinstance(self._model.policy, SwarmPolicy)
        self.policy = self._model.policy
        self._round_steps = self._env.num_envs * self._settings.rollout
        # A clone has no critic, and following a random one would undo the cloning. So the critic first learns alone.
        self._critic_steps = self._settings.critic_rounds * self._round_steps if self._settings.init else 0

    def _set_stage(self) -> None:
        for part, scenario in zip(self._env.parts, self._curriculum.scenarios, strict=True):
            part.scenario = scenario

    def memory(self) -> dict[str, Array]:
        own = {"tally": list(self._env.tally.values()), "curriculum": self._curriculum.state}
        own |= {"limit": self._limit.state} if self._limit else {}
        return super().memory() | {name: np.array(values, float) for name, values in own.items()}

    def restore(self, checkpoint: Checkpoint) -> None:
        super().restore(checkpoint)
        kept = {name: checkpoint.optimizer.get(name, array) for name, array in self.memory().items()}
        self._env.tally = dict(zip(TALLIES, kept["tally"].tolist(), strict=True))
        self._curriculum.state = kept["curriculum"].tolist()
        if self._limit:
            self._limit.state = kept["limit"].tolist()
        self._set_stage()

    def learn_round(self, steps: int, learning_rate: float) -> tuple[int, dict[str, float]]:
        model, before, critic_only = self._model, self._env.tally.copy(), steps < self._critic_steps
        for name, parameter in self.policy.named_parameters():
            parameter.requires_grad_(not critic_only or name.startswith(("critic.", "value_net.", "central.")))
        apart = critic_only and self._settings.central_critic  # the actor's rate is far too low for a new network
        model.lr_schedule = ConstantSchedule(_CRITIC_RATE if apart else learning_rate)
        self._env.penalty = self._limit.multiplier if self._limit else 0.0
        model.learn(self._round_steps, reset_num_timesteps=False)
        gained = {name: total - before[name] for name, total in self._env.tally.items()}
        if self._limit:
            self._limit.update(gained["cost"], gained["flights"])
        if self._curriculum.update(gained["flights"], gained["successes"], self.share):
            self._set_stage()
        return self._round_steps, self._scalars(gained)

    def _scalars(self, gained: dict[str, float]) -> dict[str, float]:
        model = self._model
        scalars = {name: float(value) for name, value in model.logger.name_to_value.items()}
        if model.ep_info_buffer and model.ep_success_buffer:
            scalars["rollout/ep_rew_mean"] = sum(info["r"] for info in model.ep_info_buffer) / len(model.ep_info_buffer)
            scalars["rollout/success_rate"] = sum(model.ep_success_buffer) / len(model.ep_success_buffer)
        scalars |= {f"rollout/{name}_so_far": self._env.tally[name] for name in ("flights", "collided")}
        options = {
            "rollout/override_rate": (self._settings.shield, gained["overridden"] / self._round_steps),
            "train/multiplier": (self._limit, self._env.penalty),
            "train/stage": (self._settings.curriculum, self._curriculum.stage),
        }
        return scalars | {name: value for name, (used, value) in options.items() if used}
