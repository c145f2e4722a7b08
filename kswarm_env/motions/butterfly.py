"""Fay's butterfly curve, without the slow term that keeps it from closing, rising and falling twice a lap."""

import numpy as np

from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.motions.base import Motion, along, tabulate


def _shape(angle: Array) -> tuple[Array, Array, Array]:
    radius = np.exp(np.cos(angle)) - 2 * np.cos(4 * angle)
    return radius * np.sin(angle), radius * np.cos(angle), np.sin(2 * angle)


_POINTS, _LAP, _HEIGHT = tabulate(_shape)


@inline
def on_butterfly(obstacle: Record, metres: float, home: Record) -> Vector:
    return along(_POINTS, _LAP, obstacle, metres)


BUTTERFLY = Motion(on_butterfly, lap=_LAP, height=_HEIGHT)
