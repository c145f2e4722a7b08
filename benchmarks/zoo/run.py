"""One training run, and how it is scored."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from kswarm_env.core.seeds import VALIDATION_SEEDS
from kswarm_env.evaluation.flight import evaluate

_POINTS, _VALIDATION_EPISODES = 5, 16  # of a curve, and for each of them


@dataclass
class Run:
    """A learner is a function of one of these. It calls `progress` as it goes, and returns its policy's file."""

    learner: str
    scenario: str
    observation: str
    seed: int
    settings: dict[str, Any]
    root: Path
    curve: list[tuple[int, float]] = field(default_factory=list)  # budget spent, and success
    validating: float = 0.0  # CPU seconds

    @property
    def folder(self) -> Path:
        return self.root / f"{self.learner}-{self.scenario}-{self.observation}-{self.seed}"

    @property
    def dataset(self) -> Path:
        """The folder of the data that an offline learner reads."""
        return self.root / "data" / f"{self.scenario}-{self.observation}-{self.settings['data']}-v0"

    @property
    def budget(self) -> int:
        return self.settings.get("budget_in", {}).get(self.scenario, self.settings["budget"])

    def progress(self, spent: int, save: Callable[[], Path]) -> None:
        """Add a point to the curve if one is due. The last is the final score, which is not made here."""
        if len(self.curve) < min(spent * _POINTS // self.budget, _POINTS - 1):
            started = time.process_time()
            self.curve.append((spent, success(self.scenario, save(), VALIDATION_SEEDS, _VALIDATION_EPISODES)))
            self.validating += time.process_time() - started


def success(scenario: str, policy: Path | str, first_seed: int, episodes: int) -> float:
    """Return the share of UAVs that arrive and never collide."""
    outcomes = evaluate(scenario, policy, range(first_seed, first_seed + episodes))
    return float(np.mean([outcome.uavs.success for outcome in outcomes]))
