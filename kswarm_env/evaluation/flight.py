"""Flies a policy through a batch of episodes. Every score in kswarm comes from here."""

import time
from collections.abc import Callable, Sequence

import numpy as np
from numba.core import event

from kswarm_env.core.worlds import Worlds
from kswarm_env.errors import PolicyError
from kswarm_env.evaluation.outcomes import Outcome, read_outcome
from kswarm_env.machinery.arrays import Array
from kswarm_env.policies.pilot import Pilot
from kswarm_env.policies.registry import PolicyLike, policy_name
from kswarm_env.scenario import ScenarioLike, load_scenario

UAVS_PER_BATCH = 512  # enough to hide Python's overhead, and few enough for a planner's memory


class Flight:
    """One episode for each seed, flown side by side. Call `step` until it is `over`, then read `outcomes`."""

    def __init__(self, scenario: ScenarioLike, policy: PolicyLike, seeds: Sequence[int]) -> None:
        self.worlds = Worlds(scenario, len(seeds), tally_distances=True)
        self.worlds.reset(self.worlds.seeds_from(list(seeds)))
        self.pilot = Pilot(policy, self.worlds)
        self._name = policy_name(policy)
        self._infeasible_steps = np.zeros(self.worlds.shape, np.int64)
        self._overridden_steps = np.full(self.worlds.shape, np.nan)  # until a shield reports
        self._seconds, self._decisions = 0.0, 0

    @property
    def flying(self) -> Array:
        """(W,) bool, the worlds whose episode has not ended."""
        return ~self.worlds.state.clock["ended"]

    @property
    def over(self) -> bool:
        """Whether all episodes have ended."""
        return not self.flying.any()

    def decide(self) -> Array:
        """Return the policy's actions, timing it without the time that Numba takes to compile or load."""
        flying, compiling = self.flying, [0.0]
        try:
            with event.install_timer("numba:compiler_lock", compiling.append):
                started = time.perf_counter()
                actions = np.asarray(self.pilot.actions())
                self._seconds += time.perf_counter() - started
        except PolicyError as error:
            raise PolicyError(f"{self._where(flying)} {error}") from error.__cause__
        self._seconds -= sum(compiling)
        self._decisions += int(flying.sum()) * self.worlds.num_uavs
        if self.pilot.policy.infeasible is not None:
            self._infeasible_steps += self.pilot.policy.infeasible & flying[:, None]
        if (overridden := self.pilot.policy.overridden) is not None:
            self._overridden_steps = np.nan_to_num(self._overridden_steps) + (overridden & flying[:, None])
        return actions

    def _where(self, flying: Array) -> str:
        clock = self.worlds.state.clock[flying]
        others = f" or one of {len(clock) - 1} flown with it" if len(clock) > 1 else ""
        return f"{self._name} on {self.worlds.scenario.name}, seed {clock['seed'][0]}{others}, step {clock['step'][0]},"

    def step(self) -> None:
        """Decide, and fly what was decided."""
        self.worlds.step(self.decide())

    def outcomes(self) -> list[Outcome]:
        """Return how each episode went."""
        each = max(self._seconds, 0.0) / max(self._decisions, 1)
        counts = enumerate(zip(self._infeasible_steps, self._overridden_steps, strict=True))
        control = self.pilot.policy.control
        return [read_outcome(self.worlds, world, unsafe, each, kept, control) for world, (unsafe, kept) in counts]


def evaluate(
    scenario: ScenarioLike,
    policy: PolicyLike,
    seeds: Sequence[int],
    on_progress: Callable[[int, int], None] | None = None,
) -> list[Outcome]:
    """Return the outcome of each seed's episode. `on_progress` is told (episodes done, episodes in all)."""
    scenario = load_scenario(scenario)
    size = max(1, UAVS_PER_BATCH // scenario.num_uavs)
    outcomes: list[Outcome] = []
    for first in range(0, len(seeds), size):
        flight = Flight(scenario, policy, seeds[first : first + size])
        while not flight.over:
            flight.step()
        outcomes += flight.outcomes()
        if on_progress:
            on_progress(len(outcomes), len(seeds))
    return outcomes
