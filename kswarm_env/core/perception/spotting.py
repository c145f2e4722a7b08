"""Which obstacles each UAV measures: those in its range that it can see, and in a crush the nearest of them."""

import math

from kswarm_env.core.perception.contacts import has_own_slots
from kswarm_env.core.perception.sight import mark_visible
from kswarm_env.core.scene.obstacles import delayed_position, delayed_positions
from kswarm_env.core.search.nearby import OBSTACLE_LIST, nearby
from kswarm_env.core.search.pairs import Squad, any_has_more, find_pairs, take_stock
from kswarm_env.core.state import SQUAD, Rough, State
from kswarm_env.core.walls.atlas import Atlas
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, subroutine, unsigned
from kswarm_env.machinery.lanes import Lanes, load_lanes, norm_squared, store_lanes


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


@subroutine
def _spot_one_by_one(world: State, atlas: Atlas | None, rough: Rough, first: int, stop: int, limit: float) -> int:
    """List the pairs of a UAV and an obstacle that it sees and has a slot for, and return how many they are."""
    sightings, slots, pairs = world.sightings, world.contact_ids.shape[1], 0
    for index in range(first, stop):
        uav, count = world.uavs[index], 0
        for entry in nearby(uav, OBSTACLE_LIST):
            position = delayed_position(world, world.lists[entry])
            apart = norm_squared(position - load_lanes(uav.pose))
            _note(sightings[unsigned(count)], position, apart, world.lists[entry])
            count += apart <= limit  # otherwise the next one overwrites it
        if rough is not None and world.rules.limited_sight:
            mark_visible(world, atlas, uav, sightings[:count])
            count = _visible_first(sightings[:count])
        if count > slots:
            _nearest_first(sightings[:count], slots)
        for row in range(min(count, slots)):
            world.pairs[pairs] = sightings[row].obstacle * SQUAD + (index - first)
            world.separations[OBSTACLE_LIST, world.pairs[pairs]] = sightings[row].distance_squared
            pairs += 1
    return pairs


@inline
def spot(world: State, atlas: Atlas | None, rough: Rough, squad: Squad) -> int:
    """List the pairs of a UAV and an obstacle that it measures, and return how many they are."""
    rules, slots = world.rules, world.contact_ids.shape[1]
    limit = math.inf if rules.cameras else rules.range**2
    if rough is None or not rules.limited_sight:
        positions = delayed_positions(world)
        if rules.delay:
            take_stock(world.separations, squad, OBSTACLE_LIST, positions, rules.list_radii)
        count = find_pairs(world, squad, OBSTACLE_LIST, positions, limit)
        if has_own_slots(world) or count <= slots or not any_has_more(world.pairs, count, slots):
            return count
    return _spot_one_by_one(world, atlas, rough, squad.first, squad.stop, limit)
