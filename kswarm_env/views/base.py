"""What all views have in common: their layout, and what can be changed once they are made."""

import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

from kswarm_env.core.guard import Guard
from kswarm_env.core.observing.layout import Layout
from kswarm_env.core.scoring.forfeit import warn_if_ramming_pays
from kswarm_env.core.worlds import Worlds
from kswarm_env.errors import KSwarmError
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


def cannot_set(name: str) -> KSwarmError:
    """Return the error for an attribute whose change would do nothing."""
    return KSwarmError(
        f"{name!r} cannot be set, only {' and '.join(SETTABLE)}; for a key of the scenario, set a scenario that has it"
    )
