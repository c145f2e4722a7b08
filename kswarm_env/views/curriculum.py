"""Lets a view change its scenario between episodes, as a curriculum does."""

from typing import cast

from kswarm_env.core.worlds import Worlds
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import ScenarioLike, load_scenario


class SwitchingWorlds(Worlds):
    """Worlds that take over another batch's scenario and state at their next full reset, and stay the same object.

    Attributes:
        successor: That batch, or None.
    """

    successor: Worlds | None = None
    _overdue = False  # some worlds have begun an episode of the old scenario since it was planned
    _last_terms: tuple[Array, dict[str, Array]] | None = None  # of the step before the change, with its signals

    @property
    def upcoming(self) -> Worlds:
        """The batch as it will be from the next full reset."""
        return self.successor or self

    def plan(self, scenario: ScenarioLike, same_fleet: bool = True) -> None:
        """Fly another scenario from the next full reset. It must keep the layout and, if `same_fleet`, N."""
        scenario = load_scenario(scenario)
        if scenario == self.upcoming.scenario:
            return
        successor = self._like(scenario, self._asked_steps)
        same_layout = successor.layout == self.layout and successor.layout.parts == self.layout.parts  # bounds too
        if not same_layout or (same_fleet and successor.num_uavs != self.num_uavs):
            now, then = (
                f"{each.scenario.name} has {each.num_uavs} UAVs that observe {each.layout}"
                for each in (self, successor)
            )
            raise KSwarmError(f"a change of scenario must keep the spaces, but {now}, and {then}")
        if scenario.control != self.scenario.control:
            raise KSwarmError(
                f'a change of scenario must keep the spaces, so it needs control = "{self.scenario.control}"'
            )
        self.successor = None if successor.scenario == self.scenario else successor

    def _like(self, scenario: ScenarioLike, max_steps: int | None) -> Worlds:
        return Worlds(scenario, self.num_worlds, max_steps, self.state.rules["tally_distances"][0], self._step_cap)

    def _become(self, other: Worlds) -> None:
        """Take over another batch's state, and keep what the user has attached to this one."""
        vars(self).update(vars(other), _watched=self._watched, guard=self.guard, successor=None)
        self.set_guard(self.guard)

    def _limit_steps(self, steps: int) -> None:
        if steps > self.scenario.max_steps and len(self.state.samples) and not self.started:
            self._become(self._like(self.upcoming.scenario, steps))  # with recordings that are long enough
        super()._limit_steps(steps)
        if self.successor is not None:
            self.successor = self._like(self.successor.scenario, steps)

    def reset(self, seeds: Array) -> None:
        successor, self.successor, self._overdue, self._last_terms = self.successor, None, False, None
        if successor is None:
            super().reset(seeds)
        else:
            successor.reset(seeds)  # if it cannot be laid out, the old scenario stays
            self._become(successor)

    def restart(self, which: Array) -> None:
        """If all are listed, a planned scenario takes over, with new arrays. If only some are, it does a step later."""
        if self.successor is not None and len(which) == self.num_worlds:
            terms = self.reward_terms()
            self.reset(self.next_seeds(which))
            self._last_terms = self.signals, terms
        elif len(which):
            super().restart(which)
            self._overdue = self.successor is not None

    def step(self, actions: Array, until_arrival_of: int | None = None) -> None:
        if self._overdue and self.successor is not None:
            self.state.clock["limit"] = self.state.clock["step"] + 1
        self._overdue = False
        super().step(actions, until_arrival_of)

    def make_way(self) -> None:
        """If a scenario is planned and an episode has ended, truncate all the others: a batch has one scenario."""
        clock = self.state.clock
        if self.successor is not None and clock["ended"].any():
            flying = ~clock["ended"]
            clock["limit"][flying] = clock["step"][flying]
            clock["truncated"][flying] = clock["ended"][flying] = self.ends[1, flying] = True

    def reward_terms(self) -> dict[str, Array]:
        if self._last_terms is not None and self._last_terms[0] is self.signals:
            return {name: values.copy() for name, values in self._last_terms[1].items()}
        return super().reward_terms()


def switching(worlds: Worlds) -> SwitchingWorlds:
    """Return the very same worlds, able to switch."""
    worlds.__class__ = SwitchingWorlds
    return cast(SwitchingWorlds, worlds)
