"""The seeds of episodes: those that a user asks for, and those that follow on by themselves."""

import os
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np

from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.limits import MAX_SEED, MAX_WORLDS, check_whole
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.streams import GOLDEN, NEXT_EPISODE, derive

DERIVED_SEEDS = 2**62  # such episodes have seeds from here up, clear of any a user picks
VALIDATION_SEEDS = 2**61  # benchmarks stay below 2**60


def first_seeds(seed: int | Sequence[int] | None, worlds: int) -> Array:
    """Return a uint64 seed for each world: those listed, or seed, seed + 1, ..., from a random one if there is none."""
    if isinstance(seed, list | tuple | range):
        if len(seed) != worlds:
            raise KSwarmError(f"{worlds} worlds need as many seeds, not {len(seed)}")
        return np.array([check_whole("a seed", each, 0, MAX_SEED) for each in seed], np.uint64)
    if seed is None:
        seed = DERIVED_SEEDS + secrets.randbelow(DERIVED_SEEDS - MAX_WORLDS)
    first = check_whole("a seed", seed, 0, MAX_SEED - worlds + 1)
    return np.uint64(first) + np.arange(worlds, dtype=np.uint64)


def training_seed(seed: int, steps: int) -> int:
    """Return the seed of the first episode of a run that starts, or resumes, at `steps`. No benchmark can use it."""
    return DERIVED_SEEDS + int(np.random.default_rng([seed, steps]).integers(DERIVED_SEEDS // 2))


class SeedSequence:
    """Derives each episode's seed from the last. A copy, by pickle or by fork, branches off at random.

    Nothing but chance tells copies apart: one pickle may be loaded many times, in many processes.
    """

    def __init__(self) -> None:
        self._process: int | None = os.getpid()
        self._branch = np.uint64(0)

    def following(self, seeds: Array, worlds: Array | int = 0) -> Array:
        """Return the uint64 seeds that come after these, in the worlds of those numbers.

        The number counts because batches seeded s and s + 1 begin with the same episodes, a world apart.
        """
        if self._process != os.getpid():
            self._process, self._branch = os.getpid(), np.uint64(secrets.randbits(64))
        bits = derive(seeds ^ self._branch ^ (np.asarray(worlds, np.uint64) * GOLDEN), NEXT_EPISODE)
        return (bits >> np.uint64(2)) | np.uint64(DERIVED_SEEDS)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_process": None}
