"""The policies that ship trained, each a function from observations (..., size) to actions (...).

docs/training.md gives the command that made each.
"""

import functools
from collections.abc import Callable
from pathlib import Path

from kswarm_agents.checkpoints import load_policy
from kswarm_env.machinery.arrays import Array

SHIPPED = {name: Path(__file__).with_name(f"{name}.npz") for name in ("ppo", "bc", "dagger", "dagger-ppo")}


@functools.cache
def _network(name: str) -> Callable[[Array], Array]:
    return load_policy(SHIPPED[name])


def ppo(observations: Array) -> Array:
    """A network trained from scratch by PPO."""
    return _network("ppo")(observations)


def bc(observations: Array) -> Array:
    """A network cloned from smpc's own flights."""
    return _network("bc")(observations)


def dagger(observations: Array) -> Array:
    """A network taught by smpc on the network's own flights (DAgger)."""
    return _network("dagger")(observations)


def dagger_ppo(observations: Array) -> Array:
    """The dagger network, fine-tuned by PPO."""
    return _network("dagger-ppo")(observations)
