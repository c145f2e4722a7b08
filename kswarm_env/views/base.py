"""What all views have in common: their layout, and what can be changed once they are made."""

import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from kswarm_env.core.guard import Guard
from kswarm_env.core.observing.layout import Layout
from kswarm_env.core.scoring.forfeit import warn_if_ramming_pays
from kswarm_env.core.tasks.assigning import as_points
from kswarm_env.core.worlds import Worlds
from kswarm_env.errors import KSwarmError, unknown
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import Scenario, ScenarioLike, load_scenario
from kswarm_env.views.curriculum import SwitchingWorlds, switching

SETTABLE = ("scenario", "max_cycles")


class WorldsView:
    """A view of `worlds`."""

    worlds: SwitchingWorlds
    _shows_every_uav: ClassVar[bool] = True  # then their number is part of its spaces
    _default_observation: ClassVar[str] = "raw"  # for a scenario that names none

    def _load(self, scenario: ScenarioLike, **overrides: Any) -> Scenario:
        loaded = load_scenario(scenario, **overrides)
        settled = "observation" in loaded.model_fields_set or loaded.observation == self._default_observation
        return loaded if settled else load_scenario(loaded, observation=self._default_observation)

    def _look_at(self, worlds: Worlds) -> None:
        self.worlds = switching(worlds)
        warn_if_ramming_pays(worlds.scenario, worlds.max_steps)

    @property
    def observation_layout(self) -> Layout:
        """The slices of an observation, by name."""
        return self.worlds.layout

    @property
    def control(self) -> str:
        """What an action is: `"modes"` or `"velocity"`."""
        return self.worlds.scenario.control

    @property
    def learners(self) -> slice:
        """The UAVs whose actions `step` takes."""
        return slice(None if self._shows_every_uav else 1)

    @property
    def scenario(self) -> Scenario:
        """The scenario last given. One that is assigned is flown from the next reset, and must keep the spaces."""
        return self.worlds.upcoming.scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        before = self.scenario
        self.worlds.plan(self._load(scenario), self._shows_every_uav)
        if self.scenario is not before:
            warn_if_ramming_pays(self.scenario, self.max_cycles)

    @property
    def max_cycles(self) -> int:
        """The number of steps after which an episode is truncated. One that is assigned holds at once."""
        return self.worlds.upcoming.max_steps

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self.worlds.max_steps = steps

    def set_guard(self, guard: Guard | None) -> None:
        """Let a guard, such as the shield, screen the learners' actions."""
        self.worlds.set_guard(guard)

    def set_goals(self, goals: Any, final: bool = True) -> Any:
        """Give UAVs new goals, and return the observations that show them, as `reset` would.

        Args:
            goals: Points (x, y) or (x, y, z), arranged as actions are, or one for every UAV of every world; NaN keeps a
                goal. A dict by agent may name only some, each with one point or one for each world.
            final: Whether to get there is to arrive. If not, it counts for no success and does not end the episode.
        """
        worlds = self.worlds
        every = np.full((*worlds.shape, 3), np.nan)
        if isinstance(goals, Mapping):
            agents = {f"uav_{uav}": uav for uav in range(worlds.num_uavs)}
            for agent, goal in goals.items():
                if agent not in agents:
                    raise unknown("agent", agent, [*agents][:20])
                point = as_points(goal)
                _place(every[:, agents[agent]], np.tile(point, (len(every), 1)) if point.ndim == 1 else point)
        else:
            points = as_points(goals)
            _place(every if points.size == every.size else every[:, self.learners], points)
        worlds.set_goals(every, final)
        return self._observed()

    def _observed(self) -> Any:
        """Return the present observations, in this view's own form."""
        return self.worlds.observations_to_hand_out()

    def set_attr(self, name: str, value: Any) -> None:
        """Assign `scenario` or `max_cycles`."""
        if name not in SETTABLE:
            raise cannot_set(name)
        setattr(self, name, value)

    def _reset_worlds(self, seed: Any, options: Any) -> None:
        seeds = self.worlds.seeds_from(seed)
        given = options if isinstance(options, Mapping) else {}
        if options and list(given) != ["scenario"]:  # PettingZoo's tests pass others, so they cannot be refused
            warnings.warn(f"reset() knows only the option 'scenario', but was given {options!r:.60}", stacklevel=3)
        if "scenario" in given:
            self.scenario = given["scenario"]
        self.worlds.reset(seeds)


def _place(room: Array, points: Array) -> None:
    sides = [side for side in room.shape if side > 1]
    if [side for side in points.shape if side > 1] not in (sides, [room.size // 3, 3]):
        raise KSwarmError(f"the goals have shape {points.shape}, but {tuple(sides)} is needed")
    room[...] = points.reshape(room.shape)


def cannot_set(name: str) -> KSwarmError:
    """Return the error for an attribute whose change would do nothing."""
    return KSwarmError(
        f"{name!r} cannot be set, only {' and '.join(SETTABLE)}; for a key of the scenario, set a scenario that has it"
    )
