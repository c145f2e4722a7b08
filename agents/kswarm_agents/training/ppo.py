"""SB3's PPO on the native `VecEnv`."""

import warnings

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import ConstantSchedule
from stable_baselines3.common.vec_env import VecEnv

from kswarm_agents.masks import needs_masks
from kswarm_agents.training.learner import Learner, Start
from kswarm_agents.training.masked_env import WithMasks
from kswarm_agents.training.mix import MixedVecEnv
from kswarm_agents.training.network import DEFAULT_WIDTH, SwarmPolicy
from kswarm_agents.training.settings import PPOSettings
from kswarm_env import sb3_vec_env
from kswarm_env.inputs.limits import check_memory

# A clone has no critic, and following a random one would undo the cloning. So the critic first learns alone.
_CRITIC_ROUNDS = 6


def make_ppo(env: VecEnv, settings: PPOSettings | None = None) -> PPO:
    """Return the model that `kswarm train ppo` trains, at a constant learning rate. It suits about 1,024 rows."""
    settings = settings or PPOSettings.model_validate({})
    check_memory("a rollout", 4 * int(np.prod(env.observation_space.shape or ())) * env.num_envs * settings.rollout)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")  # a short last batch does no harm
        return PPO(
            SwarmPolicy,
            env,
            learning_rate=settings.learning_rate,
            n_steps=settings.rollout,
            batch_size=settings.batch_size,
            n_epochs=settings.epochs,
            gamma=settings.gamma,
            gae_lambda=0.9,
            ent_coef=settings.entropy,
            vf_coef=0.1,
            stats_window_size=1024,
            policy_kwargs={"width": settings.width or DEFAULT_WIDTH},
            device="cpu",
        )


class PPOLearner(Learner):
    """A round is one rollout and the updates on it."""

    def __init__(self, start: Start) -> None:
        super().__init__(start)
        parts = [sb3_vec_env(scenario, count, stagger=True) for scenario, count in start.worlds()]
        env: VecEnv = parts[0] if len(parts) == 1 else MixedVecEnv(parts)
        masks = np.vstack([np.tile(part.worlds.briefing.action_masks, (part.worlds.num_worlds, 1)) for part in parts])
        env = WithMasks(env, masks) if needs_masks(masks) else env
        env.seed(start.seed)
        self._model = make_ppo(env, start.settings.model_copy(update={"width": start.width}))
        self._model.set_logger(Logger(None, []))
        assert isinstance(self._model.policy, SwarmPolicy)
        self.policy = self._model.policy
        self._round_steps = env.num_envs * start.settings.rollout
        self._critic_steps = _CRITIC_ROUNDS * self._round_steps if start.settings.init else 0

    def learn_round(self, steps: int, learning_rate: float) -> tuple[int, dict[str, float]]:
        model = self._model
        for name, parameter in self.policy.named_parameters():
            parameter.requires_grad_(steps >= self._critic_steps or name.startswith(("critic.", "value_net.")))
        model.lr_schedule = ConstantSchedule(learning_rate)
        model.learn(self._round_steps, reset_num_timesteps=False)
        scalars = {name: float(value) for name, value in model.logger.name_to_value.items()}
        if model.ep_info_buffer and model.ep_success_buffer:
            scalars["rollout/ep_rew_mean"] = sum(info["r"] for info in model.ep_info_buffer) / len(model.ep_info_buffer)
            scalars["rollout/success_rate"] = sum(model.ep_success_buffer) / len(model.ep_success_buffer)
        return self._round_steps, scalars
