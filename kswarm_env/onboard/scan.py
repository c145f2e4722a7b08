"""Turns a real lidar's scan into the one that a policy knows from the simulator."""

import numpy as np

from kswarm_env.core.perception.lidar import out_of_view, ranges_to_sides
from kswarm_env.core.state import State
from kswarm_env.machinery.arrays import Array

_SIGMAS = 4.0  # an echo this little beyond a side of the arena is that side's own, and keeps its noise


def as_simulated(measured: Array | None, state: State, uav: int, directions: Array) -> Array:
    """Return a UAV's ranges (R,) with the arena's sides added, and nothing outside its field of view.

    As in ROS (REP 117), -inf is too close to measure, +inf is no echo, and NaN is a dropout.
    """
    rules, sides = state.rules[0], ranges_to_sides(state, uav, directions)
    echoes = np.full(len(sides), np.nan) if measured is None else measured
    inside = echoes <= sides + _SIGMAS * (rules["noise"] + rules["noise_per_metre"] * sides)
    ranges = np.where(inside, echoes, sides).clip(0.0, rules["range"])
    ranges[out_of_view(state, directions)] = rules["range"]
    return ranges
