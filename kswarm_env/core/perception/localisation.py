"""What each UAV believes of its own state. All that it observes, plans with and sends starts from this."""

import math

from kswarm_env.core.state import Adverse, State
from kswarm_env.core.vehicles.body import body_of, store_body
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.streams import POSE, derive, label_of, normal, scramble
from kswarm_env.machinery.vectors import add, add_scaled, limited, load, scale, store

DRIFT_TIME = 2.0  # s
MOST_SIGMAS = 6.0  # at which the error is cut off, so that searches can allow for it


@subroutine
def _drift(world: State, index: int) -> None:
    """Move a UAV's error on, as an Ornstein-Uhlenbeck process that is stationary from the start, and add it."""
    clock, rules, uav, belief = world.clock, world.rules, world.uavs[index], world.beliefs[index]
    clock.stream = scramble(derive(clock.noise_key, POSE) ^ label_of(clock.step, 0, index))
    fresh = normal(clock), normal(clock), 0.0 if world.airframes[index].planar else normal(clock)
    kept = math.exp(-rules.dt / DRIFT_TIME) if clock.step else 0.0
    error = add_scaled(scale(load(uav.pose_error), kept), fresh, rules.pose_noise * math.sqrt(1.0 - kept * kept))
    store(uav.pose_error, limited(error, MOST_SIGMAS * rules.pose_noise))
    store(belief.pose, add(load(uav.pose), load(uav.pose_error)))


@inline
def localise(world: State, adverse: Adverse) -> None:
    for index, uav in enumerate(world.uavs):
        store_body(world.beliefs[index], body_of(uav))
        world.beliefs[index].action = uav.action
        if adverse is not None and world.rules.pose_noise:
            _drift(world, index)
