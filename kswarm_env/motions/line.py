"""A straight line that bounces off the sides of the area."""

import numpy as np

from kswarm_env.machinery.arrays import Record
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.lanes import Lanes, lanes
from kswarm_env.machinery.vectors import add_scaled, load
from kswarm_env.motions.base import Motion


@inline
def _reflected(value: float, low: float, high: float) -> float:
    span = high - low
    if span == 0.0:
        return low
    trips = (value - low) / (2.0 * span)
    return high - abs(2.0 * (trips - np.floor(trips)) - 1.0) * span


@inline
def on_line(obstacle: Record, metres: float, home: Record) -> Lanes:
    x, y, z = add_scaled(load(obstacle.center), load(obstacle.axes[0]), metres)
    low, high = home.area_low, home.area_high
    return lanes(_reflected(x, low[0], high[0]), _reflected(y, low[1], high[1]), _reflected(z, low[2], high[2]))


LINE = Motion(on_line, bounces=True)
