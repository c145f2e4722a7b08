"""What each UAV measures: noisy obstacle positions."""

import math

import numpy as np

from kswarm_env.core.perception.contacts import keep_slot, take_in
from kswarm_env.core.perception.sight import mark_visible
from kswarm_env.core.scene.obstacles import delayed_position
from kswarm_env.core.search.nearby import OBSTACLE_LIST, nearby
from kswarm_env.core.state import Rough, State
from kswarm_env.core.walls.atlas import Atlas
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, subroutine, unsigned
from kswarm_env.machinery.lanes import Lanes, lanes, load_lanes, norm_squared, store_lanes
from kswarm_env.machinery.streams import normal, scramble, uniform


@inline
def _note(sighting: Record, position: Lanes, distance_squared: float, obstacle: int) -> None:
    store_lanes(sighting.position, position)
    sighting.distance_squared, sighting.obstacle = distance_squared, obstacle


@inline
def _swap(a: Record, b: Record) -> None:
    position, apart, obstacle = load_lanes(a.position), a.distance_squared, a.obstacle
    _note(a, load_lanes(b.position), b.distance_squared, b.obstacle)
    _note(b, position, apart, obstacle)


@subroutine
def _nearest_first(sightings: Array, count: int) -> None:
    """Move the nearest `count` of one UAV's sightings to the front; in a tie, the lower obstacle. Only for a crush."""
    for place in range(count):
        best = sightings[place]
        for other in sightings[place:]:
            if (other.distance_squared, other.obstacle) < (best.distance_squared, best.obstacle):
                best = other
        _swap(best, sightings[place])


@subroutine
def _visible_first(sightings: Array) -> int:
    """Move those of one UAV's sightings that `mark_visible` marked to the front, and return how many they are."""
    count = 0
    for sighting in sightings:
        if sighting.received:
            _note(sightings[count], load_lanes(sighting.position), sighting.distance_squared, sighting.obstacle)
            count += 1
    return count


@inline
def _spot(world: State, atlas: Atlas | None, rough: Rough, index: int, before: int) -> int:
    """Add the obstacles in a UAV's range to the sightings `before`, and return the new count."""
    rules, uav, slots = world.rules, world.uavs[index], world.contact_ids.shape[1]
    here, limit, count = load_lanes(uav.pose), math.inf if rules.cameras else rules.range**2, before
    for entry in nearby(uav, OBSTACLE_LIST):
        sighting, obstacle = world.sightings[unsigned(count)], world.lists[entry]
        position = delayed_position(world, obstacle)
        apart = norm_squared(position - here)
        _note(sighting, position, apart, obstacle)
        sighting.uav = index
        count += apart <= limit  # otherwise the next one overwrites it
    if rough is not None and rules.limited_sight:
        mark_visible(world, atlas, uav, world.sightings[before:count])
        count = before + _visible_first(world.sightings[before:count])
    if count > before + slots:
        _nearest_first(world.sightings[before:count], slots)
        return before + slots
    return count


@inline
def _start_stream(clock: Record, sensor: int, obstacle: int) -> None:
    """Start the stream of one measurement. Each of the three numbers fits its 20 bits (see `limits`)."""
    clock.stream = scramble(clock.noise_key ^ np.uint64((clock.step << 40) | (sensor << 20) | obstacle))


@inline
def _measure(sighting: Record, clock: Record, rules: Record) -> None:
    """Add noise of σ = σ₀ + σ₁ · distance on each axis that can move, and decide whether the measurement drops out."""
    # The cameras take one measurement and relay it to everyone.
    sensor, distance = (unsigned(0), 0.0) if rules.cameras else (sighting.uav, math.sqrt(sighting.distance_squared))
    _start_stream(clock, sensor, sighting.obstacle)
    error = lanes(normal(clock), normal(clock), 0.0 if rules.planar else normal(clock))
    sigma = rules.noise + rules.noise_per_metre * distance
    store_lanes(sighting.position, load_lanes(sighting.position) + error * sigma)
    sighting.received = not (rules.dropout > 0.0 and uniform(clock, 0.0, 1.0) < rules.dropout)


@inline
def sense_obstacles(world: State, atlas: Atlas | None, rough: Rough, first: int, stop: int) -> None:
    """Let a squad of UAVs measure the obstacles where they were `delay` steps ago."""
    count = 0
    for index in range(first, stop):
        count = _spot(world, atlas, rough, index, count)
    for row in range(count):
        _measure(world.sightings[row], world.clock, world.rules)
    for row in range(count):
        if world.sightings[row].received:
            keep_slot(world, world.sightings[row])
    for row in range(count):  # only now is it known which slots are free for new obstacles
        if world.sightings[row].received:
            take_in(world, world.sightings[row])
