"""Gusts: one wind for the whole world, a sum of slow waves drawn from the episode's seed."""

import math

from kswarm_env.machinery.arrays import Record, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.streams import WIND, derive, uniform

_WAVES = 3  # on each axis
_SHORTEST, _LONGEST = 4.0, 20.0  # s, their periods
PEAK_GUST = math.sqrt(2 * _WAVES)  # the most that the wind's speed can be, over its RMS


@inline
def _waves(source: Record, time: float) -> float:
    """Return a sum of waves whose RMS is 1."""
    total = 0.0
    for _ in range(_WAVES):
        total += math.sin(math.tau * (time / uniform(source, _SHORTEST, _LONGEST) + uniform(source, 0.0, 1.0)))
    return total * math.sqrt(2.0 / _WAVES)


@subroutine
def wind_now(clock: Record, rules: Record) -> Vector:
    """Return the wind during the present step, in m/s."""
    clock.stream, time = derive(clock.noise_key, WIND), (clock.step - 0.5) * rules.dt
    each = rules.gusts / math.sqrt(2.0 if rules.planar else 3.0)
    x, y = _waves(clock, time), _waves(clock, time)
    return each * x, each * y, 0.0 if rules.planar else each * _waves(clock, time)
