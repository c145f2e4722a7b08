"""Closest-approach probes: how near the nearest body comes, in a window of time, if the UAV holds a velocity."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline

f32 = np.float32  # a float64 constant would halve the width of the vector instructions
Triple: TypeAlias = tuple[f32, f32, f32]

_VX, _VY, _VZ, _FROM, _UNTIL, _PER_BAND = range(6)


def probe_table(velocities: Sequence[Sequence[float]] | Array, windows: Sequence[Sequence[float]]) -> Array:
    """Return a probe (6, windows · velocities) for each velocity in each window.

    A window is its start, its end, and the band: the gap below which a probe responds.
    """
    table = np.array([(*velocity, *window) for window in windows for velocity in velocities], f32).T.copy()
    table[_PER_BAND] = 1 / table[_PER_BAND]
    return table


@inline
def dot(a: Triple, b: Triple) -> f32:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def raise_dangers(
    dangers: Array, probes: Array, offset: Triple, velocity: Triple, touching: f32, straying: f32
) -> None:
    """Raise each probe's danger to this body's: 1 for touching, and 0 for a gap of one band.

    They touch at the distance `touching`, which grows at the speed `straying`, since the body may leave its line.
    """
    for each in range(probes.shape[1]):
        relative = velocity[0] - probes[_VX, each], velocity[1] - probes[_VY, each], velocity[2] - probes[_VZ, each]
        time = -dot(offset, relative) / (dot(relative, relative) + f32(1e-6))
        time = min(max(time, probes[_FROM, each]), probes[_UNTIL, each])
        miss = offset[0] + time * relative[0], offset[1] + time * relative[1], offset[2] + time * relative[2]
        gap = np.sqrt(dot(miss, miss)) - (touching + straying * time)
        # Adding 0 keeps the compiler from making a masked store of this, which is slow.
        dangers[each] = max(dangers[each], f32(1) - gap * probes[_PER_BAND, each]) + f32(0)
