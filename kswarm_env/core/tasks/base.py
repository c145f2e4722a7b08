"""What a task is."""

from typing import Any, ClassVar

import numpy as np

from kswarm_env.core.blueprint import Blueprint
from kswarm_env.core.state import State
from kswarm_env.core.walls.blockage import explain_blockage
from kswarm_env.core.walls.floorplan import distances_to
from kswarm_env.core.walls.wall_map import WallMap, boxes_of
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import Scenario


class Task:
    """Each UAV keeps the goal that was laid out for it. A subclass changes goals in its hooks, by `set_goals`.

    The compiled step does the rest: the way to each goal, progress, arrival and the end (`arrival`).

    Attributes:
        changed: The worlds whose goals have changed since they were last observed.
    """

    moves_goals: ClassVar[bool] = False  # before each step, so that nobody else can set them

    def __init__(self, blueprint: Blueprint, state: State, wall_map: WallMap | None) -> None:
        self.scenario, self.state = blueprint.nominal, state
        self._mapper, self._wall_map = blueprint.mapper, wall_map
        self.changed: set[int] = set()
        if self.scenario.later_goals():
            self._refuse_what_is_walled_off()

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

    def metrics(self, world: int) -> dict[str, Array]:
        """Return those of an episode's `UavMetrics` that only this task has, or that it defines in its own way."""
        return {}

    def episode_keys(self, history: Array) -> dict[str, Any]:
        """Return what a recorded `Episode` gains, given the goals (T + 1, N, 3) against which its poses were tested."""
        return {}

    def set_goals(self, chosen: Array, goals: Array, goes_on: Array | bool = False) -> Array:
        """Give the `chosen` (W, N) UAVs new `goals` (chosen, 3). Where it `goes_on`, getting there is no arrival.

        Return which UAVs (W, N) have a way to their goals.
        """
        state, uavs, found = self.state, self.state.uavs, np.ones(chosen.shape, bool)
        state.goals[chosen], uavs["goes_on"][chosen] = goals, goes_on
        for world in np.flatnonzero(chosen.any(axis=1)).tolist():
            self.changed.add(world)
            found[world] = self.route(world, state.poses[world, :, :3], state.goals[world], chosen[world])
        return found

    def route(self, world: int, starts: Array, goals: Array, chosen: Array) -> Array:
        """Find the ways of a world's `chosen` (N,) UAVs, and return which have one."""
        if self._mapper and self._wall_map:
            return self._mapper.route(self._wall_map, world, starts, goals, chosen)
        return np.ones(len(chosen), bool)

    def clear_of_walls(self, world: int, points: Array, gaps: Array | float) -> Array:
        """Say which of the points (P, 3) are at least their `gaps` from a world's walls."""
        boxes = boxes_of(self._wall_map, world) if self._wall_map else np.zeros((0, 2, 3))
        return distances_to(boxes, points).min(axis=0, initial=np.inf) >= gaps

    def _refuse_what_is_walled_off(self) -> None:
        """Check the later goals that the scenario fixes. Pillars that happen to close one in are not foreseen."""
        mapper, here = self._mapper, self.scenario.fixed_points("goals")
        if mapper is None or here is None or any(entry.count for entry in self.scenario.walls):
            return
        wall_map = mapper.allocate(1)
        wall_map.boxes[0] = mapper.floorplan.draw(np.zeros(1, np.uint64))
        for name, there in self.scenario.later_goals().items():
            for uav in np.flatnonzero(~mapper.route(wall_map, 0, here, there))[:1]:
                ends = here[uav], there[uav]
                cause = explain_blockage(self.scenario, self.state.airframes, wall_map.boxes[0], uav, *ends, name)
                raise KSwarmError(f"{self.scenario.name}: {name} of UAV {uav} cannot be reached: {cause}")
            here = there
