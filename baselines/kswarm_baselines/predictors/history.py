"""The recent positions of many tracks, on an even grid of ticks."""

import math
from typing import NamedTuple

import numpy as np

from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.vectors import load

MAX_COORDINATE = 1e12  # m
WINDOW = 200  # samples that `koopman-paper`, `gp` and a plug-in function learn from
_PACE_DECAY = 0.97  # a sample


class History(NamedTuple):
    """A ring of samples for each track. Sample n of a track, counted from its start, is in column n % capacity."""

    positions: Array  # (tracks, capacity, 3) m
    measured: Array  # (tracks, capacity) False where a dropout was bridged
    length: Array  # (tracks,) samples since the track started; 0 for an empty slot
    added: Array  # (tracks,) samples that its last measurement added: one, and those that bridge a dropout
    seen: Array  # (tracks,) the tick of its last measurement
    pace: Array  # (tracks,) m a tick: its longest recent step, noise included


def empty_history(tracks: int, capacity: int) -> History:
    """Return a history of no samples. The capacity is a power of two, so that finding a column needs no division."""
    capacity = 1 << (capacity - 1).bit_length()
    length, added, seen = np.zeros((3, tracks), np.int64)
    return History(
        np.zeros((tracks, capacity, 3)), np.zeros((tracks, capacity), np.bool_), length, added, seen, np.zeros(tracks)
    )


def last_samples(history: History, track: int, most: int) -> tuple[Array, Array]:
    """Return up to `most` of a track's newest positions (n, 3), oldest first, and which were measured (n,)."""
    count = int(history.length[track])
    columns = np.arange(max(count - most, 0), count) % history.positions.shape[1]
    return history.positions[track, columns], history.measured[track, columns]


@inline
def sample(history: History, track: int, index: int, axis: int) -> float:
    """Return one coordinate of a track's sample number `index`."""
    return history.positions[track, index & (history.positions.shape[1] - 1), axis]


@inline
def newest_sample(history: History, track: int) -> Vector:
    return load(history.positions[track, (history.length[track] - 1) & (history.positions.shape[1] - 1)])


@kernel
def find_measured(positions: Array, found: Array) -> int:
    """List the rows without NaN in `found` and return how many; or return -1 - row for a row that is out of range."""
    count = 0
    for track in range(len(positions)):
        if math.isnan(positions[track, 0]) or math.isnan(positions[track, 1]) or math.isnan(positions[track, 2]):
            continue
        if max(abs(positions[track, 0]), abs(positions[track, 1]), abs(positions[track, 2])) > MAX_COORDINATE:
            return -1 - track
        found[count] = track
        count += 1
    return count


@inline
def append(history: History, track: int, position: Array, tick: int, longest_gap: int) -> None:
    """Add a measurement. A short dropout before it is bridged by a straight line; a long one starts the track anew."""
    ticks = tick - history.seen[track]
    count = history.length[track]
    if count == 0 or ticks > longest_gap + 1:
        count, ticks = 0, 1
        history.pace[track] = 0.0
    mask = history.positions.shape[1] - 1
    squared_step = 0.0
    for axis in range(3):
        step = (position[axis] - sample(history, track, count - 1, axis)) / ticks if count else 0.0
        squared_step += step * step
        for back in range(ticks):
            history.positions[track, (count + ticks - 1 - back) & mask, axis] = position[axis] - back * step
    for back in range(ticks):
        history.measured[track, (count + ticks - 1 - back) & mask] = back == 0
    history.pace[track] = max(_PACE_DECAY * history.pace[track], math.sqrt(squared_step))
    history.length[track] = count + ticks
    history.added[track] = ticks
    history.seen[track] = tick
