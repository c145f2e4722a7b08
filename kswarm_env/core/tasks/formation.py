"""`goals.path`: the goals move together, as a formation whose centre follows a polyline."""

from functools import cached_property
from typing import Any

import numpy as np

from kswarm_env.core.tasks.base import Task
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import Scenario


class MovingFormation(Task):
    """A UAV arrives when it is at its place once the formation has stopped."""

    moves_goals = True

    @staticmethod
    def serves(scenario: Scenario) -> bool:
        return scenario.goals.path is not None

    @cached_property
    def _corners(self) -> tuple[Array, Array]:
        """The times (P,) at which the centre is at each point of its path, and the goals (P, N, 3) then."""
        path = np.array(self.scenario.goals.path)
        metres = np.append(0.0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())
        return metres / self.scenario.goals.speed, np.array([self.scenario.formation_at(point) for point in path])

    def _goals_at(self, steps: Array) -> Array:
        times, goals = self._corners
        places = np.interp(steps * self.scenario.dt, times, np.arange(len(times)))
        before = places.astype(int)
        after = np.minimum(before + 1, len(times) - 1)
        return goals[before] + (places - before)[:, None, None] * (goals[after] - goals[before])

    def _look_ahead(self, worlds: Array, steps: Array) -> None:
        uavs = self.state.uavs
        uavs["goes_on"][worlds] = (steps * self.scenario.dt < self._corners[0][-1] - 1e-9)[:, None]
        uavs["goal_velocity"][worlds] = (self._goals_at(steps + 1) - self._goals_at(steps)) / self.scenario.dt

    def begin(self, which: Array) -> None:
        self.state.uavs["summed_goal_distance"][which] = 0.0
        self._look_ahead(which, np.zeros(len(which)))

    def before_step(self) -> None:
        self._flying = ~self.state.clock["ended"]
        moving = self.state.uavs["goes_on"] & self._flying[:, None]
        worlds = np.flatnonzero(moving.any(axis=1))
        steps = self.state.clock["step"][worlds] + 1
        self.set_goals(moving, self._goals_at(steps).reshape(-1, 3))
        self._look_ahead(worlds, steps)

    def after_step(self) -> None:
        self.state.uavs["summed_goal_distance"] += self.state.uavs["goal_distance"] * self._flying[:, None]

    def metrics(self, world: int) -> dict[str, Array]:
        steps = max(self.state.clock["step"][world], 1)
        return {"tracking_error": self.state.uavs["summed_goal_distance"][world] / steps}

    def episode_keys(self, history: Array) -> dict[str, Any]:
        path = np.array(self.scenario.goals.path)
        return {
            "goals": self._corners[1][-1],
            "goal_history": self._goals_at(np.arange(len(history))),
            "goal_path": path,
        }
