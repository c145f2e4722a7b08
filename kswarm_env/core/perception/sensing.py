"""What each UAV measures: noisy obstacle positions. The pairs of a UAV and an obstacle go eight at a time."""

import numpy as np

from kswarm_env.core.perception.contacts import keep_slot, take_in, take_in_own_slot
from kswarm_env.core.perception.spotting import spot
from kswarm_env.core.scene.obstacles import delayed_positions
from kswarm_env.core.search.nearby import OBSTACLE_LIST
from kswarm_env.core.search.pairs import LANE_BITS, Squad, pair_at
from kswarm_env.core.state import SQUAD, Rough, State
from kswarm_env.core.walls.atlas import Atlas
from kswarm_env.machinery.arrays import Record
from kswarm_env.machinery.draws import UNIFORM, draw_wide, settle
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.lanes import load_row, store_lanes
from kswarm_env.machinery.streams import scramble
from kswarm_env.machinery.wide import WIDTH, Wide, converted, lane_numbers, spread, square_root
from kswarm_env.machinery.wide_arrays import append_lanes, load_wide, look_up, prefetch_each


@inline
def _stream_of(pair: Wide, first: int, clock: Record, rules: Record) -> Wide:
    """Return the start of a measurement's stream, or of eight. Each of its three numbers fits 20 bits (`limits`)."""
    sensor, obstacle = (pair & np.uint64(SQUAD - 1)) + np.uint64(first), pair >> np.uint64(LANE_BITS)
    # The cameras take one measurement and relay it to everyone.
    which = obstacle if rules.cameras else (sensor << np.uint64(20)) | obstacle
    return scramble((which | np.uint64(clock.step << 40)) ^ clock.noise_key)


@inline
def _sigma(distance_squared: Wide, rules: Record) -> Wide:
    """Return the size of the noise, σ = σ₀ + σ₁ · distance. The cameras have only σ₀."""
    return rules.noise + (0.0 if rules.cameras else rules.noise_per_metre) * square_root(distance_squared)


@inline
def _draw(world: State, first: int, count: int) -> None:
    """Draw for each pair its noise on each axis that can move, and a uniform number if it may drop out."""
    rules, clock, separations, again = world.rules, world.clock, world.separations[OBSTACLE_LIST], 0
    axes, may_drop_out = 2 if rules.planar else 3, rules.dropout > 0.0
    for start in range(0, count, WIDTH):
        pairs = load_wide(world.pairs, start)
        if world.contact_ids.shape[1] == len(world.obstacles):
            wanted = ((pairs & (SQUAD - 1)) + first) * len(world.obstacles) + (pairs >> LANE_BITS)
            prefetch_each(world.contacts, converted(wanted, np.int64))
        streams = _stream_of(converted(pairs, np.uint64), first, clock, rules)
        sigma = _sigma(look_up(separations, world.pairs, start), rules)
        unsettled = draw_wide(streams, sigma, axes, may_drop_out, world.draws, start)
        again = append_lanes(world.unsettled, again, start, unsettled & (lane_numbers() < count - start))
    for row in world.unsettled[:again]:
        clock.stream = _stream_of(np.uint64(world.pairs[row]), first, clock, rules)
        settle(clock, _sigma(spread(separations[world.pairs[row]]), rules)[0], axes, may_drop_out, world.draws[row])


@inline
def _file(world: State, first: int, count: int) -> None:
    """Take the measurements that do not drop out into the UAVs' contacts."""
    positions, draws, dropout, waiting = delayed_positions(world), world.draws, world.rules.dropout, 0
    if world.contact_ids.shape[1] == len(world.obstacles):
        for row in range(count):
            if dropout == 0.0 or draws[row, UNIFORM] >= dropout:
                index, obstacle = pair_at(world.pairs, row, first)
                take_in_own_slot(world, index, obstacle, load_row(positions, obstacle) + load_row(draws, row))
        return
    for row in range(count):
        if dropout == 0.0 or draws[row, UNIFORM] >= dropout:
            sighting = world.sightings[waiting]
            sighting.uav, sighting.obstacle = pair_at(world.pairs, row, first)
            store_lanes(sighting.position, load_row(positions, sighting.obstacle) + load_row(draws, row))
            keep_slot(world, sighting)
            waiting += 1
    for row in range(waiting):  # only now is it known which slots are free for new obstacles
        take_in(world, world.sightings[row])


@inline
def sense_obstacles(world: State, atlas: Atlas | None, rough: Rough, squad: Squad) -> None:
    """Let a squad of UAVs measure the obstacles where they were `delay` steps ago."""
    count = spot(world, atlas, rough, squad)
    _draw(world, squad.first, count)
    _file(world, squad.first, count)
