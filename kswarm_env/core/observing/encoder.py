"""What writes the first values of an observation: those that a scenario's `observation` names."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from kswarm_env.core.briefing import Briefing
from kswarm_env.core.observing.standard import OBSERVATION_LAYOUT, OBSERVATION_SIZE
from kswarm_env.core.perception.view import View
from kswarm_env.core.state import State
from kswarm_env.core.walls.wall_map import WallMap
from kswarm_env.machinery.arrays import Array


class Encoder(ABC):
    """Turns the raw observations of one batch into others, within ±1. It may read only what a `View` would show.

    Attributes:
        name: The scenario's `observation`.
        widths: The parts of its values, in order. `planar` must lie where the raw observation has it.
    """

    name: ClassVar[str]
    widths: ClassVar[dict[str, int]]

    def __init__(self, briefing: Briefing, state: State, wall_map: WallMap | None) -> None:
        self.briefing = briefing

    @abstractmethod
    def write(self, observations: Array, raw: Array, worlds: Array, look: Callable[[], View]) -> None:
        """Write the start of `observations` (W, N, size) in the listed `worlds`, from `raw` (W, N, 110)."""


class Raw(Encoder):
    """The goal, the walls, the last input and the nearest bodies as sensed: the hard one to learn from."""

    name = "raw"
    widths: ClassVar = {name: part.stop - part.start for name, part in OBSERVATION_LAYOUT.items()}

    def write(self, observations: Array, raw: Array, worlds: Array, look: Callable[[], View]) -> None:
        observations[worlds, :, :OBSERVATION_SIZE] = raw[worlds]
