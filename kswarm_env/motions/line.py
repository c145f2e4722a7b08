"""A straight line that bounces off the sides of the area."""

import numpy as np

from kswarm_env.machinery.arrays import Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.vectors import add_scaled, divide, greatest, load, scale, subtract
from kswarm_env.motions.base import Motion


@inline
def _folded(trips: float) -> float:
    return abs((trips - np.floor(trips)) * 2.0 - 1.0)


@inline
def on_line(obstacle: Record, metres: float, home: Record) -> Vector:
    low, high = load(home.area_low), load(home.area_high)
    unbounded, span = add_scaled(load(obstacle.center), load(obstacle.axes[0]), metres), subtract(high, low)
    x, y, z = divide(subtract(unbounded, low), greatest(scale(span, 2.0), 1e-100))  # a side may have no length
    return subtract(high, scale(span, (_folded(x), _folded(y), _folded(z))))


LINE = Motion(on_line, bounces=True)
