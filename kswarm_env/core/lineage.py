"""The seeds of the episodes that follow on by themselves."""

import os
import secrets
from typing import Any

import numpy as np

from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.streams import NEXT_EPISODE, derive

DERIVED_SEEDS = 2**62  # such episodes have seeds from here up, clear of any a user picks


class Lineage:
    """Derives each episode's seed from the last. A copy, by pickle or by fork, branches off at random.

    Nothing but chance tells copies apart: one pickle may be loaded many times, in many processes.
    """

    def __init__(self) -> None:
        self._process: int | None = os.getpid()
        self._branch = np.uint64(0)

    def following(self, seeds: Array) -> Array:
        """Return the uint64 seeds that come after these."""
        if self._process != os.getpid():
            self._process, self._branch = os.getpid(), np.uint64(secrets.randbits(64))
        return derive(seeds ^ self._branch, NEXT_EPISODE) >> np.uint64(2) | np.uint64(DERIVED_SEEDS)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_process": None}
