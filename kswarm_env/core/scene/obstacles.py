"""The obstacles' stage of the step: where they truly are."""

import numpy as np

from kswarm_env.core.state import RECORDED, State, world_of
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, kernel, macro, subroutine
from kswarm_env.machinery.vectors import NOWHERE, add_scaled, distance, load, store, subtract
from kswarm_env.motions.registry import position_after

_TIME_SLACK = 1e-9  # s; rounding must not hide a recording's first or last sample


@subroutine
def _replayed(obstacle: Record, time: float, samples: Array) -> Vector:
    low, high = obstacle.first, obstacle.stop - 1
    if high < low or not samples[low].time - _TIME_SLACK <= time <= samples[high].time + _TIME_SLACK:
        return NOWHERE
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if samples[middle].time <= time else (low, middle)
    before, after = samples[low], samples[high]
    if low == high or time <= before.time + _TIME_SLACK:
        return load(before.position)
    if time >= after.time - _TIME_SLACK:
        return load(after.position)
    share = (time - before.time) / (after.time - before.time)
    return add_scaled(load(before.position), subtract(load(after.position), load(before.position)), share)


@inline
def position_at(obstacle: Record, time: float, home: Record, samples: Array) -> Vector:
    """Return the position at a time in the episode; NaN if a recorded obstacle is not there."""
    if obstacle.motion == RECORDED:
        return _replayed(obstacle, obstacle.phase + obstacle.speed * time, samples)
    return position_after(obstacle, obstacle.speed * time, home)


@subroutine
def _on_a_uav(position: Vector, radius: float, gap: float, uavs: Array, airframes: Array) -> bool:
    for index, uav in enumerate(uavs):
        if distance(position, load(uav.pose)) < radius + airframes[index].radius + gap:
            return True
    return False


@inline
def move_obstacles(world: State) -> None:
    """Fill in this step's positions. A recorded obstacle does not appear while that would be on top of a UAV."""
    rules, time = world.rules, world.clock.step * world.rules.dt
    for index, obstacle in enumerate(world.obstacles):
        position = position_at(obstacle, time, world.homes[index], world.samples)
        appearing = obstacle.motion == RECORDED and np.isnan(obstacle.position[0]) and not np.isnan(position[0])
        if appearing and _on_a_uav(position, obstacle.radius, rules.spawn_gap, world.uavs, world.airframes):
            position = NOWHERE
        store(obstacle.previous, load(obstacle.position))
        store(obstacle.position, position)
    for index in range(len(world.obstacles) if rules.delay else 0):
        world.trail[world.clock.step % len(world.trail), index] = world.obstacles[index]


@macro
def delayed_obstacles(world: State) -> Array:
    """Return the obstacles as they were `delay` steps ago: the trail's row that is overwritten next."""
    return world.trail[(world.clock.step + 1) % len(world.trail)] if world.rules.delay else world.obstacles


@kernel
def true_future(state: State, worlds: Array, obstacles: Array, ahead: Array, positions: Array) -> None:
    """Write where each listed obstacle will be at each time ahead into `positions` (listed, times, 3)."""
    for row in range(len(worlds)):
        world = world_of(state, worlds[row], 0)
        for column in range(len(ahead)):
            time = world.clock.step * world.rules.dt + ahead[column]
            position = position_at(world.obstacles[obstacles[row]], time, world.homes[obstacles[row]], world.samples)
            store(positions[row, column], position)
