"""Compiles ahead the kernels of a flight."""

import functools
from contextlib import AbstractContextManager

from kswarm_env.evaluation.flight import Flight
from kswarm_env.machinery.ahead import compiling_ahead
from kswarm_env.scenario import Scenario
from kswarm_env.shards.sources import find_sources

_STEPS = 3  # enough for a UAV to measure an obstacle, and for the measurement to arrive
_UAV_STEPS = 24  # fewer steps for larger fleets: plain Python takes 0.1 s for each decision
_MOST_UAVS = 100  # a larger fleet would keep a core busier with rehearsing than with compiling


def head_start(scenario: Scenario, policy: str, seed: int) -> AbstractContextManager[None]:
    """Return a block inside which this flight's kernels, if any is not in the cache, are compiled on several cores."""
    return compiling_ahead(functools.partial(_rehearsal, scenario, policy, seed))


def _rehearsal(scenario: Scenario, policy: str, seed: int) -> functools.partial[None] | None:
    """Return the start of the flight, unless that would run a user's code behind their back."""
    sources = find_sources(scenario, policy)
    if sources.code or sources.references or scenario.num_uavs > _MOST_UAVS:
        return None
    return functools.partial(_fly, scenario, policy, seed)


def _fly(scenario: Scenario, policy: str, seed: int) -> None:
    flight = Flight(scenario, policy, [seed])
    for _ in range(min(_STEPS, -(-_UAV_STEPS // scenario.num_uavs))):
        flight.step()
