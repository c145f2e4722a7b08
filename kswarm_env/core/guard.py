"""What stands between a learner's actions and the worlds."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from kswarm_env.core.perception.view import View
from kswarm_env.machinery.arrays import Array


class Ruling(NamedTuple):
    """What a guard made of a step's actions, each (W, N). The views' infos have these keys."""

    action_flown: Array
    overridden: Array  # bool: that is not what was asked for
    unsafe: Array  # bool: even that had no safe backup

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> Self:
        """Return the one that stands before the first step."""
        return cls(np.zeros(shape, np.int64), np.zeros(shape, bool), np.zeros(shape, bool))


class Guard(ABC):
    """May narrow the action masks, and replace actions. It knows only what the UAVs do. The shield is one.

    Attributes:
        masks: None, or (W, N, 13) int8, the actions that are open at this step.
    """

    masks: Array | None = None

    @abstractmethod
    def watch(self, view: View) -> None:
        """Take in a step. It is called as a `Block` is, and the view's briefing changes with the scenario."""

    @abstractmethod
    def screen(self, actions: Array, flying: Array) -> Ruling:
        """Rule on actions (W, N), in the worlds that are `flying` (W,)."""
