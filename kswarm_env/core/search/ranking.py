"""Ranks what is near each UAV: the tracks of a batch of eight UAVs together, and neighbours one by one."""

import math

import numpy as np

from kswarm_env.core.state import BATCH, RANKED_TRACKS, State
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, macro, unsigned
from kswarm_env.machinery.processor import keep_rolled
from kswarm_env.machinery.vectors import dot, load, store
from kswarm_env.machinery.wide import WIDTH, spread, square_root, where
from kswarm_env.machinery.wide_arrays import append_lanes, load_wide, store_wide


@inline
def _list_live(world: State, steps: Array) -> int:
    oldest, count = world.clock.step - world.rules.memory, 0
    for start in range(0, steps.size, WIDTH):
        keep_rolled()
        count = append_lanes(world.pairs, count, oldest <= load_wide(steps, start), start, 0)
    while count and world.pairs[count - 1] >= steps.size:
        count -= 1
    world.ranking.counts[:] = 0
    return count


@macro
def live_tracks(world: State, steps: Array) -> Array:
    """Begin a ranking. Return the entries of `steps.flat`, a batch's `track_steps`, whose tracks are not yet lost."""
    return world.pairs[: _list_live(world, steps)]


@inline
def enter(world: State, member: int, track: int, offset: Vector, radius: float) -> None:
    """Enter a track in the ranking of one of the batch, from which it is at some offset."""
    row = world.candidates[world.ranking.counts[member]]
    world.ranking.counts[member] += 1
    store(row.offsets[member], offset)
    row.squares[member], row.radii[member], row.tracks[member] = dot(offset, offset), radius, track


@inline
def sort_entered(world: State, reach: float) -> None:
    """Sort those within reach by the gap to their surfaces, for all of the batch together. In a tie, the first wins."""
    ranking, counts, most = world.ranking, load_wide(world.ranking.counts, 0), 0
    for member in range(BATCH):
        most = max(most, ranking.counts[member])
    for place in range(RANKED_TRACKS):
        store_wide(ranking.gaps, place * BATCH, spread(math.inf))
    for row in range(most):
        keep_rolled()
        apart = square_root(load_wide(world.candidates[row].squares, 0))
        new = where((row < counts) & (apart <= reach), apart - load_wide(world.candidates[row].radii, 0), math.inf)
        gap, source = new, spread(np.float32(row))
        for start in range(0, RANKED_TRACKS * BATCH, BATCH):
            held, held_source = load_wide(ranking.gaps, start), load_wide(ranking.rows, start)
            # Adding 0 keeps the compiler from making masked stores of these, which are slow.
            store_wide(ranking.gaps, start, where(gap < held, gap, held) + 0.0)
            store_wide(ranking.rows, start, where(new < held, source, held_source) + 0.0)
            gap, source = where(held < gap, gap, held), where(new < held, held_source, source)


@inline
def gap_in(world: State, member: int, place: int) -> float:
    """Return the distance to the surface of the track in a place of a ranking; infinity if there is none."""
    return float(world.ranking.gaps[place, member])


@inline
def track_in(world: State, member: int, place: int) -> tuple[int, Vector]:
    """Return that track, and its offset."""
    row = world.candidates[unsigned(world.ranking.rows[place, member])]
    return row.tracks[member], load(row.offsets[member])


@inline
def rank(indices: Array, keys: Array, count: int, index: int, key: float) -> int:
    """Put `index` among the first `count` of `indices`, which stay sorted by key, then index. Return the new count."""
    place = count
    while place > 0 and (key < keys[place - 1] or (key == keys[place - 1] and index < indices[place - 1])):
        if place < len(indices):
            indices[place], keys[place] = indices[place - 1], keys[place - 1]
        place -= 1
    if place < len(indices):
        indices[place], keys[place] = index, key
    return min(count + 1, len(indices))
