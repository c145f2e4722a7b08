"""A straight line that bounces off the sides of the area."""

from kswarm_env.machinery.arrays import Record
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.lanes import Lanes, floors, load_lanes, magnitudes, where_less
from kswarm_env.motions.base import Motion


@inline
def _reflected(point: Lanes, low: Lanes, high: Lanes) -> Lanes:
    span = high - low
    trips = (point - low) / (span * 2.0)
    return where_less(0.0, span, high - magnitudes((trips - floors(trips)) * 2.0 - 1.0) * span, low)


@inline
def on_line(obstacle: Record, metres: float, home: Record) -> Lanes:
    unbounded = load_lanes(obstacle.center) + load_lanes(obstacle.axes[0]) * metres
    return _reflected(unbounded, load_lanes(home.area_low), load_lanes(home.area_high))


LINE = Motion(on_line, bounces=True)
