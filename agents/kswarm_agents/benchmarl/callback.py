"""What every experiment on a `KSwarmTask` needs for its logs and its resumed runs to be right."""

import functools
from pathlib import Path
from typing import Any

import torch
from benchmarl.experiment import Callback, Experiment
from PIL import Image
from tensordict import TensorDictBase
from torchrl.record import CSVLogger

from kswarm_agents.benchmarl.task import KSwarmTask, scores_of
from kswarm_env.core.seeds import training_seed
from kswarm_env.rendering.video import encode_gif
from kswarm_env.views.torchrl import GROUP


class _KSwarmCallback(Callback):
    def on_setup(self) -> None:
        log = self.experiment.logger.log_collection

        def log_whole_episodes(batch: TensorDictBase, **others: Any) -> float:
            whole = batch["next", "done"] & ~batch["next", "info", "cut"]
            return log(batch.copy().set(("next", "done"), whole), **others)

        self.experiment.logger.log_collection = log_whole_episodes
        for each in self.experiment.logger.loggers:
            if isinstance(each, CSVLogger):  # its own videos need a writer that torchvision no longer has
                each.log_video = functools.partial(self._save_gif, Path(each.experiment.log_dir) / "videos")

    def _save_gif(self, folder: Path, name: str, video: torch.Tensor, step: int) -> None:
        folder.mkdir(exist_ok=True)
        frames = map(Image.fromarray, video[0].permute(0, 2, 3, 1).numpy())
        encode_gif(frames, folder / f"{name}_{step}.gif", self.experiment.test_env.scenario.dt)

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


def add_callback_to_experiments() -> None:
    """Add that callback to each such experiment. BenchMARL gives a task no way to bring one along."""
    announce = Experiment._on_setup

    def on_setup(experiment: Experiment) -> None:
        if isinstance(experiment.task, KSwarmTask):
            callback = _KSwarmCallback()
            callback.experiment, experiment.callbacks = experiment, [callback, *experiment.callbacks]
        announce(experiment)

    Experiment._on_setup = on_setup
