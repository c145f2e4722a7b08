"""What every experiment on a `KSwarmTask` needs for its logs and its resumed runs to be right."""

from typing import Any

import torch
from benchmarl.experiment import Callback, Experiment
from tensordict import TensorDictBase

from kswarm_agents.benchmarl.task import KSwarmTask, scores_of
from kswarm_env.core.lineage import training_seed
from kswarm_env.views.torchrl import GROUP


class _Bookkeeping(Callback):
    def on_setup(self) -> None:
        log = self.experiment.logger.log_collection

        def log_whole_episodes(batch: TensorDictBase, **others: Any) -> float:
            whole = batch["next", "done"] & ~batch["next", "info", "cut"]
            return log(batch.copy().set(("next", "done"), whole), **others)

        self.experiment.logger.log_collection = log_whole_episodes

    def on_evaluation_end(self, rollouts: list[TensorDictBase]) -> None:
        verdicts = torch.stack([each["next", GROUP, "info"][each["next", "done"].int().argmax()] for each in rollouts])
        self.experiment.logger.log(scores_of(verdicts, "eval"), step=self.experiment.n_iters_performed)

    def on_load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Go on with new episodes: a checkpoint holds nothing of the worlds."""
        experiment = self.experiment
        collector = getattr(experiment, "collector", None)
        env = collector.env if collector else experiment.rollout_env
        env.begin_at(training_seed(experiment.seed, experiment.total_frames))
        if collector:
            collector.reset()


def keep_books() -> None:
    """Add that callback to each such experiment. BenchMARL gives a task no way to bring one along."""
    announce = Experiment._on_setup

    def on_setup(experiment: Experiment) -> None:
        if isinstance(experiment.task, KSwarmTask):
            callback = _Bookkeeping()
            callback.experiment, experiment.callbacks = experiment, [callback, *experiment.callbacks]
        announce(experiment)

    Experiment._on_setup = on_setup
