"""How a velocity follows its command: dv/dt = (c − v) / τ, capped in length, solved exactly.

The error c − v never changes direction. Its length falls at the cap until that no longer binds, and then decays.
"""

import math
from typing import Any

from kswarm_env.machinery.arrays import Record, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import ZERO, add_scaled, length, scale, subtract


@inline
def has_inertia(airframe: Record) -> bool:
    return airframe.response_time > 0.0 or airframe.max_acceleration < math.inf


@inline
def _capped_phase(error: float, airframe: Record) -> float:
    """Return for how many seconds the cap binds, from an error of this many m/s."""
    return max(error / airframe.max_acceleration - airframe.response_time, 0.0)


@inline
def relax(error: Any, lag: Any, time: Any) -> tuple[Any, Any]:
    """Return what is left of an error that decays freely for some time, and its integral. Float32 numbers stay so."""
    decay = math.exp(-time / lag)
    return error * decay, error * lag * (type(decay)(1) - decay)


@subroutine
def respond(velocity: Vector, command: Vector, airframe: Record) -> tuple[Vector, Vector]:
    """Return the way flown in one step, and the velocity at its end."""
    error, lag = subtract(command, velocity), airframe.response_time
    size = length(error)
    capped = min(_capped_phase(size, airframe), airframe.dt)
    # Both are shares of the first error: what is left of it, and its integral over time.
    left = 1.0 - airframe.max_acceleration * capped / size if capped > 0.0 else 1.0
    summed = 0.5 * (1.0 + left) * capped
    if capped < airframe.dt:
        left, more = relax(left, lag, airframe.dt - capped) if lag > 0.0 else (0.0, 0.0)
        summed += more
    return add_scaled(scale(command, airframe.dt), error, -summed), add_scaled(command, error, -left)


@inline
def resting_point(position: Vector, velocity: Vector, airframe: Record) -> Vector:
    """Return where a UAV would come to rest if it hovered from now on."""
    if not has_inertia(airframe):
        return position
    speed = length(velocity)
    capped = _capped_phase(speed, airframe)
    left = 1.0 - airframe.max_acceleration * capped / speed if capped > 0.0 else 1.0
    return add_scaled(position, velocity, 0.5 * (1.0 + left) * capped + left * airframe.response_time)


@inline
def lag_of(airframe: Record) -> float:
    """Return how many seconds a UAV's flight trails a command to start or to stop."""
    return length(resting_point(ZERO, (airframe.speed, 0.0, 0.0), airframe)) / airframe.speed
