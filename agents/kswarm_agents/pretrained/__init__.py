"""The policies that ship trained, each a function from observations (..., size) to actions (...).

docs/training.md gives the command that made each.
"""

import functools
from pathlib import Path
from typing import Any

from kswarm_agents.files.checkpoints import load_policy
from kswarm_env.core.observing.layout import Layout
from kswarm_env.machinery.arrays import Array

SHIPPED = {
    name: Path(__file__).with_name(f"{name}.npz")
    for name in ("ppo", "bc", "dagger", "dagger-ppo", "dagger-v2", "ppo-v2")
}


@functools.cache
def _network(name: str) -> Any:
    return load_policy(SHIPPED[name])


class _Shipped:
    """A checkpoint that is read when it is first needed."""

    def __init__(self, name: str, description: str) -> None:
        self._name, self.__name__, self.__doc__ = name, name.replace("-", "_"), description

    @property
    def observe(self) -> Layout:
        return _network(self._name).observe

    def __call__(self, observations: Array, action_masks: Array | None = None) -> Array:
        return _network(self._name)(observations, action_masks)

    def logits(self, observations: Array, action_masks: Array | None = None) -> Array:
        return _network(self._name).logits(observations, action_masks)


ppo = _Shipped("ppo", "A network trained from scratch by PPO.")
bc = _Shipped("bc", "A network cloned from smpc's own flights.")
dagger = _Shipped("dagger", "A network taught by smpc on the network's own flights (DAgger).")
dagger_ppo = _Shipped("dagger-ppo", "The dagger network, fine-tuned by PPO.")
dagger_v2 = _Shipped("dagger-v2", "A network that reads forecasts, taught by smpc-v2 on all kinds of scenario.")
ppo_v2 = _Shipped("ppo-v2", "The dagger-v2 network, fine-tuned by PPO under a limit on collisions.")
