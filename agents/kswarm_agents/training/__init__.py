"""Trains the shared policy by PPO, behaviour cloning or DAgger. Torch is imported when a run starts, not before.

Each function writes `best.npz`, `last.npz`, `progress.csv`, `curve.png` and `tensorboard/` into `out`, and returns the
path of `best.npz`. Called again with the same settings, it resumes. `on_progress` is told of each round.
A `scenario` of None means those of `data`, or else clutter.
"""

import os
from pathlib import Path
from typing import Any, TypeAlias

from kswarm_agents.datasets.reading import dataset_scenarios
from kswarm_agents.training.history import Listener
from kswarm_agents.training.settings import CloningSettings, DaggerSettings, PPOSettings, TrainingSettings
from kswarm_env.errors import import_extra
from kswarm_env.inputs.settings import validate
from kswarm_env.scenario import ScenarioLike

__all__ = ["train", "train_bc", "train_dagger", "train_ppo"]

Scenarios: TypeAlias = ScenarioLike | list[ScenarioLike] | tuple[ScenarioLike, ...]
Folder: TypeAlias = str | os.PathLike[str]


def train_ppo(scenario: Scenarios, out: Folder, on_progress: Listener | None = None, **settings: Any) -> Path:
    """Train by SB3's PPO, from scratch or from `init`. The `settings` are those of `PPOSettings`."""
    return train(PPOSettings, out, on_progress, scenario=scenario, **settings)


def train_bc(scenario: Scenarios | None, out: Folder, on_progress: Listener | None = None, **settings: Any) -> Path:
    """Clone an expert from its own flights, or from `data`. The `settings` are those of `CloningSettings`."""
    return train(CloningSettings, out, on_progress, scenario=scenario, **settings)


def train_dagger(scenario: Scenarios | None, out: Folder, on_progress: Listener | None = None, **settings: Any) -> Path:
    """Imitate an expert that labels the learner's own flights. The `settings` are those of `DaggerSettings`."""
    return train(DaggerSettings, out, on_progress, scenario=scenario, **settings)


def train(kind: type[TrainingSettings], out: Folder, on_progress: Listener | None = None, **settings: Any) -> Path:
    """Train by the algorithm that a class of settings belongs to."""
    if unnamed := settings.get("scenario") is None:
        settings.pop("scenario", None)
    chosen = validate(kind, settings, f"train {kind.algorithm}")
    if unnamed and isinstance(chosen, CloningSettings) and chosen.data:
        chosen = chosen.model_copy(update={"scenario": tuple(dataset_scenarios(chosen.data))})
    import_extra("stable_baselines3", "train")
    import_extra("tensorboard", "train")
    from kswarm_agents.training.imitation import Imitator
    from kswarm_agents.training.ppo import PPOLearner
    from kswarm_agents.training.run import Run

    return Run(chosen, Path(out)).train(PPOLearner if kind is PPOSettings else Imitator, on_progress)
