"""Reward terms that are written in Python: users' own, and `forfeit`."""

import numpy as np

from kswarm_env.core.guard import Ruling
from kswarm_env.core.scoring.forfeit import forfeit
from kswarm_env.core.scoring.step_record import Step
from kswarm_env.core.state import State
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.plugins import by_name, checked_call, find_code
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import Scenario


class ExtraTerms:
    """A scenario's terms for a batch of `shape` (W, N).

    Attributes:
        values: Each term's last values (W, N), by name.
    """

    def __init__(self, scenario: Scenario, shape: tuple[int, int]) -> None:
        self._scenario, self._shape = scenario, shape
        self._terms = {"forfeit": forfeit} if scenario.reward.forfeit else {}
        self._terms |= {name: find_code(term) for name, term in by_name(scenario.extra_rewards).items()}
        for name, term in self._terms.items():
            if isinstance(term, type) or not callable(term):
                raise KSwarmError(f"reward term {name} is not a function of a kswarm_env.Step")
        self.clear()

    def clear(self) -> None:
        """Set every term's last values to 0."""
        self.values = {name: np.zeros(self._shape) for name in self._terms}

    def add(self, state: State, flown: Array, max_steps: int | None = None, ruling: Ruling | None = None) -> None:
        """Add the terms to the rewards of the worlds that have just `flown` (W,)."""
        for name, term in self._terms.items():
            step = Step(self._scenario, state, max_steps, ruling)
            values = checked_call(f"reward term {name}", term, step, self._shape)
            self.values[name] = values.astype(float) * flown[:, None]
            state.uavs["reward"] += self.values[name]
