"""What a block of the observation is."""

import math
from abc import ABC, abstractmethod

from kswarm_env.core.briefing import Briefing
from kswarm_env.core.perception.view import View
from kswarm_env.machinery.arrays import Array


class Block(ABC):
    """Values that follow the standard observation. It is built as `cls(briefing, **settings)`.

    A plain function from a `View` to (W, N, k) serves as well. Write a class for settings, bounds or a memory: it is
    called once for each step of each world, `view.active` says which worlds have a new step, and where `view.steps` is
    0 an episode begins. After `set_goals` it is asked for its values again, with no world active.

    Attributes:
        bounds: What its values stay within, for the observation space.
    """

    bounds: tuple[float, float] = (-math.inf, math.inf)

    def __init__(self, briefing: Briefing) -> None:
        self.briefing = briefing

    @abstractmethod
    def __call__(self, view: View) -> Array:
        """Return (W, N, k), with the same k every time."""
