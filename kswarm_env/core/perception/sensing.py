"""What each UAV measures: noisy obstacle positions. The pairs of a UAV and an obstacle go eight at a time."""

import numpy as np

from kswarm_env.core.perception.contacts import follow_on, has_own_slots, keep_slot, lag_after, take_in
from kswarm_env.core.perception.nearest import clear_estimates, locate
from kswarm_env.core.perception.spotting import spot
from kswarm_env.core.scene.obstacles import delayed_positions
from kswarm_env.core.search.nearby import OBSTACLE_LIST
from kswarm_env.core.search.pairs import LANE_BITS, Squad, pair_at
from kswarm_env.core.state import SQUAD, Rough, State
from kswarm_env.core.walls.atlas import Atlas
from kswarm_env.machinery.arrays import Record
from kswarm_env.machinery.draws import UNIFORM, draw_wide, settle
from kswarm_env.machinery.jit import inline, unsigned
from kswarm_env.machinery.lanes import load_row, store_lanes
from kswarm_env.machinery.processor import keep_rolled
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
        if has_own_slots(world):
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
def _move_up(world: State, row: int, to: int) -> None:
    world.pairs[unsigned(to)] = world.pairs[row]
    store_lanes(world.draws[unsigned(to)], load_row(world.draws, row))


@inline
def _drop_out(world: State, count: int) -> int:
    """Keep the pairs whose measurements are not lost, and return how many they are."""
    kept = 0
    for row in range(count):
        keep_rolled()
        received = world.draws[row, UNIFORM] >= world.rules.dropout
        _move_up(world, row, kept)
        kept += received
    return kept


@inline
def _file_usual(world: State, first: int, count: int) -> int:
    """Take in what was also measured a step ago, where each obstacle has its own slot. Keep and count the others."""
    contacts, steps, uavs = world.contacts[first:], world.contact_steps[first:], world.uavs[first:]
    positions, lag, kept = delayed_positions(world), lag_after(0, world.rules), 0
    now, dt = np.int32(world.clock.step), world.rules.dt
    for row in range(count):
        keep_rolled()
        lane, obstacle = pair_at(world.pairs, row, 0)
        entry = lane * len(world.obstacles) + obstacle
        if steps.flat[entry] == np.int32(now - 1):
            steps.flat[entry], contact = now, contacts.flat[entry]
            follow_on(contact, load_row(positions, obstacle) + load_row(world.draws, row), world.gains, dt)
            locate(contact, lag, uavs[lane], world.estimates[obstacle], lane)
        else:
            _move_up(world, row, kept)
            kept += 1
    return kept


@inline
def _file(world: State, first: int, count: int) -> None:
    """Take any measurements into the UAVs' contacts."""
    positions, lag = delayed_positions(world), lag_after(0, world.rules)
    for row in range(count):
        sighting = world.sightings[row]
        sighting.uav, sighting.obstacle = pair_at(world.pairs, row, first)
        store_lanes(sighting.position, load_row(positions, sighting.obstacle) + load_row(world.draws, row))
        keep_slot(world, sighting)
    for row in range(count):  # only now is it known which slots are free for new obstacles
        sighting = world.sightings[row]
        take_in(world, sighting)
        index, slot = sighting.uav, sighting.slot
        locate(world.contacts[index, slot], lag, world.uavs[index], world.estimates[slot], unsigned(index - first))


@inline
def sense_obstacles(world: State, atlas: Atlas | None, rough: Rough, squad: Squad) -> None:
    """Let a squad of UAVs measure the obstacles where they were `delay` steps ago, and locate those contacts."""
    count = spot(world, atlas, rough, squad)
    _draw(world, squad.first, count)
    if world.rules.dropout:
        count = _drop_out(world, count)
    clear_estimates(world.estimates)
    if has_own_slots(world):
        count = _file_usual(world, squad.first, count)
    _file(world, squad.first, count)
