"""What a run asks of an algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kswarm_agents.files.archives import STANDARD
from kswarm_agents.files.checkpoints import Checkpoint
from kswarm_agents.training.network import SwarmPolicy
from kswarm_env.core.observing.layout import Layout
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import Scenario


class Start(NamedTuple):
    """Where a learner takes up its work."""

    settings: Any  # its own kind of `TrainingSettings`
    scenarios: Sequence[Scenario]
    width: int  # of the network
    steps: int  # done before; 0 unless the run is resumed
    seed: int  # of its first episode, and of its other random choices
    out: Path
    layout: Layout = STANDARD  # of all the scenarios

    def worlds(self) -> list[tuple[Scenario, int]]:
        """Return each scenario with the number of worlds that gives it an even share of the rows."""
        share = self.settings.rows / len(self.scenarios)
        return [(scenario, max(1, round(share / scenario.num_uavs))) for scenario in self.scenarios]


class Learner(ABC):
    """Improves `policy` a round at a time. `default_steps` is its budget if none is given."""

    policy: SwarmPolicy
    share: float = 0.0  # of the budget that is spent; the run sets it before each round

    def __init__(self, start: Start) -> None:
        self.default_steps: int = start.settings.default_steps
        self.learning_rate: float = start.settings.learning_rate

    def memory(self) -> dict[str, Array]:
        """Return all that resuming needs beside the weights."""
        return self.policy.moments()

    def restore(self, checkpoint: Checkpoint) -> None:
        """Take a checkpoint's weights, and what it holds of `memory`."""
        self.policy.restore(checkpoint)

    @abstractmethod
    def learn_round(self, steps: int, learning_rate: float) -> tuple[int, dict[str, float]]:
        """Go on from `steps` UAV-steps. Return how many more were used, and scalars to log."""
