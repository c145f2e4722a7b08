"""Flies the UAVs of a world for one step, by the functions of `kinematics`."""

import numpy as np

from kswarm_env.core.state import State
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS, body_to_world, effective_action, mode_input, moved, turned
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, unsigned
from kswarm_env.machinery.lanes import lanes, load_lanes, store_lanes
from kswarm_env.machinery.vectors import load, store

# Every mode moves along an axis, those that hover or turn by 0 m, because a branch on the action is hard to predict.
_INPUTS = [mode_input(action) for action in range(NUM_ACTIONS)]
_ALONG = np.array([axis % 3 for axis, _ in _INPUTS], np.uint32)
_THRUST = np.array([sign if axis < 3 else 0.0 for axis, sign in _INPUTS])


@inline
def set_attitude(uav: Record, attitude: Vector) -> None:
    """Set a UAV's roll, pitch and yaw, and its rotation with them."""
    uav.pose[3], uav.pose[4], uav.pose[5] = attitude
    x, y, z = body_to_world(attitude)
    for row in range(3):
        store(uav.rotation[row], (x[row], y[row], z[row]))


@inline
def _fly(uav: Record, action: int, step: int, rules: Record) -> None:
    start, along = load_lanes(uav.pose), _ALONG[action]
    direction = uav.rotation[0, along], uav.rotation[1, along], uav.rotation[2, along]
    end = moved(load(uav.pose), direction, _THRUST[action] * rules.speed * rules.dt, rules)
    store_lanes(uav.previous, start)
    store(uav.pose, end)
    store_lanes(uav.velocity, (lanes(*end) - start) * rules.per_dt)
    uav.switched = (action != uav.action) & (step > 1)
    uav.switches += uav.switched
    uav.action = action
    axis, sign = mode_input(action)
    if axis >= 3:
        attitude = uav.pose[3], uav.pose[4], uav.pose[5]
        set_attitude(uav, turned(attitude, axis, sign * rules.turn_rate * rules.dt, rules.max_tilt))


@inline
def fly_uavs(world: State, actions: Array) -> None:
    for index in range(len(world.uavs)):
        action = effective_action(unsigned(actions[index]), world.rules.planar)
        _fly(world.uavs[index], unsigned(action), world.clock.step, world.rules)
