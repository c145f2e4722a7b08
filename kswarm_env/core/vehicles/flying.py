"""Flies the UAVs of a world for one step, by `kinematics.advance`."""

from kswarm_env.core.state import Rough, State
from kswarm_env.core.vehicles.kinematics import Axes, Body, advance, body_to_world, effective_action, mode_input
from kswarm_env.core.vehicles.wind import wind_now
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, unsigned
from kswarm_env.machinery.lanes import lanes, load_lanes, store_lanes
from kswarm_env.machinery.vectors import ZERO, load, store


@inline
def _transposed(rows: Axes) -> Axes:
    x, y, z = rows
    return (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2])


@inline
def body_of(uav: Record) -> Body:
    axes = _transposed((load(uav.rotation[0]), load(uav.rotation[1]), load(uav.rotation[2])))
    return Body(load(uav.pose), (uav.pose[3], uav.pose[4], uav.pose[5]), axes, load(uav.velocity))


@inline
def _store_attitude(uav: Record, attitude: Vector, axes: Axes) -> None:
    uav.pose[3], uav.pose[4], uav.pose[5] = attitude
    x, y, z = _transposed(axes)
    store(uav.rotation[0], x)
    store(uav.rotation[1], y)
    store(uav.rotation[2], z)


@inline
def set_attitude(uav: Record, attitude: Vector) -> None:
    """Set a UAV's roll, pitch and yaw, and its rotation with them."""
    _store_attitude(uav, attitude, body_to_world(attitude))


@inline
def _fly(uav: Record, action: int, airframe: Record, wind: Vector) -> None:
    after = advance(body_of(uav), action, airframe, wind)
    store_lanes(uav.previous, load_lanes(uav.pose))
    store(uav.pose, after.position)
    store_lanes(uav.velocity, lanes(*after.velocity))
    if mode_input(action)[0] >= 3:
        _store_attitude(uav, after.attitude, after.axes)


@inline
def fly_uavs(world: State, rough: Rough, actions: Array) -> None:
    wind = wind_now(world.clock, world.rules) if rough is not None and world.rules.gusts else ZERO
    for index in range(len(world.uavs)):
        uav, airframe = world.uavs[index], world.airframes[index]
        action = unsigned(effective_action(unsigned(actions[index]), airframe.planar, airframe.ground))
        uav.switched = (action != uav.action) & (world.clock.step > 1)
        uav.switches += uav.switched
        uav.action = action
        _fly(uav, action, airframe, ZERO if airframe.ground else wind)
