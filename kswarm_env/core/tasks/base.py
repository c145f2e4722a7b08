"""What a task is."""

import numpy as np

from kswarm_env.core.blueprint import Blueprint
from kswarm_env.core.state import State
from kswarm_env.core.walls.wall_map import WallMap
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import Scenario


class Task:
    """Each UAV keeps the goal that was laid out for it. A subclass changes goals in its hooks, by `set_goals`.

    The compiled step does the rest: the way to each goal, progress, arrival and the end (`arrival`).

    Attributes:
        changed: The worlds whose goals have changed since they were last observed.
    """

    def __init__(self, blueprint: Blueprint, state: State, wall_map: WallMap | None) -> None:
        self.scenario, self.state = blueprint.scenario, state
        self._mapper, self._wall_map = blueprint.mapper, wall_map
        self.changed: set[int] = set()

    @staticmethod
    def serves(scenario: Scenario) -> bool:
        """Say whether this is the task that a scenario asks for."""
        return True

    def begin(self, which: Array) -> None:
        """Prepare the listed worlds, whose episodes are laid out but not yet observed."""

    def before_step(self) -> None:
        """Set the goals against which the coming step is judged."""

    def after_step(self) -> None:
        """Set the goals that the UAVs observe next."""

    def set_goals(self, chosen: Array, goals: Array, goes_on: Array | bool = False) -> None:
        """Give the `chosen` (W, N) UAVs new `goals` (chosen, 3). Where it `goes_on`, getting there is no arrival."""
        state = self.state
        state.goals[chosen], state.uavs["goes_on"][chosen] = goals, goes_on
        for world in np.flatnonzero(chosen.any(axis=1)).tolist():
            self.changed.add(world)
            if self._mapper and self._wall_map:
                self._mapper.route(self._wall_map, world, state.poses[world, :, :3], state.goals[world])
