"""The modes that each UAV of a fleet can choose from."""

from typing import NamedTuple, Self

import numpy as np

from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import macro


class Modes(NamedTuple):
    """UAV i has the actions `table[i, : counts[i]]`, in rising order."""

    table: Array  # (N, 13)
    counts: Array  # (N,)

    @classmethod
    def allowed_by(cls, masks: Array) -> Self:
        """Return the modes of action masks (N, 13)."""
        return cls(np.argsort(masks == 0, axis=1, kind="stable"), np.count_nonzero(masks, axis=1))


@macro
def modes_of(modes: Modes, uav: int) -> Array:
    return modes.table[uav, : modes.counts[uav]]
