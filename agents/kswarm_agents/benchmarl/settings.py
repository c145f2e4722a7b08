"""Settings of an experiment that suit these tasks on a CPU."""

import copy
import dataclasses
from typing import Any

from benchmarl.experiment import Callback, ExperimentConfig
from tensordict import TensorDictBase

from kswarm_env.errors import unknown

_WORLDS, _ROLLOUT = 64, 32
_FRAMES = _WORLDS * _ROLLOUT  # a frame is one step of one world, with all its UAVs
_SETTINGS: dict[str, Any] = {
    "loggers": ["csv"],  # BenchMARL's default also sends the run to wandb
    "render": False,
    "evaluation_interval": 100 * _FRAMES,
    "evaluation_episodes": 32,
    "checkpoint_at_end": True,
    "exclude_buffer_from_checkpoint": True,
    "max_n_frames": None,
    "gamma": 0.97,
    "lr": 3e-3,
    "on_policy_n_envs_per_worker": _WORLDS,
    "on_policy_collected_frames_per_batch": _FRAMES,
    "on_policy_minibatch_size": 256,
    "on_policy_n_minibatch_iters": 2,
    "off_policy_n_envs_per_worker": _WORLDS,
    "off_policy_collected_frames_per_batch": _FRAMES,
    "off_policy_train_batch_size": 128,
    "off_policy_n_optimizer_steps": 32,
    "off_policy_memory_size": 25 * _FRAMES,
    "polyak_tau": 0.02,
}


def experiment_config(**changes: Any) -> ExperimentConfig:
    """Return an `ExperimentConfig` that logs to CSV files alone. `changes` replace its fields."""
    config = ExperimentConfig.get_from_yaml()
    for name in changes.keys() - vars(config).keys():
        raise unknown("setting of an experiment", name, vars(config))
    budget = {} if changes.get("max_n_frames") else {"max_n_iters": 400}  # BenchMARL wants only one of the two
    return dataclasses.replace(config, **copy.deepcopy(_SETTINGS) | budget | changes)


class LinearDecay(Callback):
    """Lowers the learning rate to 0 over the experiment. BenchMARL keeps it constant."""

    def on_batch_collected(self, batch: TensorDictBase) -> None:
        experiment = self.experiment
        left = 1 - experiment.n_iters_performed / experiment.config.get_max_n_iters(experiment.on_policy)
        for optimizers in experiment.optimizers.values():
            for optimizer in optimizers.values():
                optimizer.param_groups[0]["lr"] = left * experiment.config.lr
