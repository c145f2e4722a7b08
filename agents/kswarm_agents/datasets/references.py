"""The reference scores of a scenario, by which `minari.get_normalized_score` scales a return."""

import functools

import numpy as np

from kswarm_env import Scenario
from kswarm_env.core.seeds import VALIDATION_SEEDS
from kswarm_env.evaluation.flight import Flight

_RANDOM_FLIGHTS, _EXPERT_FLIGHTS = 2048, 256  # the returns of random flights vary ten times as much


def reference_scores(scenario: Scenario) -> dict[str, float]:
    """Return Minari's metadata. The episodes are always the same, so all datasets of a scenario share one scale."""
    bare = scenario.bare(rewards=True)
    # Users' files and functions may have changed since the last time.
    own = bare.extra_rewards or bare.files() or any(group.function for group in bare.obstacles)
    return dict(_measure(bare) if own else _remembered(bare))


def _measure(scenario: Scenario) -> dict[str, float]:
    worst, best = _mean_return(scenario, "random", _RANDOM_FLIGHTS), _mean_return(scenario, "smpc-v2", _EXPERT_FLIGHTS)
    return {"ref_min_score": worst, "ref_max_score": best}


_remembered = functools.lru_cache(maxsize=16)(_measure)


def _mean_return(scenario: Scenario, policy: str, flights: int) -> float:
    episodes = -(-flights // scenario.num_uavs)
    flight = Flight(scenario, policy, range(VALIDATION_SEEDS, VALIDATION_SEEDS + episodes))
    returns = np.zeros(flight.worlds.shape)
    while not flight.over:
        flight.step()
        returns += flight.worlds.signals[0]
    return float(returns.mean())
