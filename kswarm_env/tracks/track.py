"""A recorded path, and the same path on an even clock."""

import math
from typing import NamedTuple

import numpy as np

from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array

MAX_RESAMPLED = 100_000_000
STAMP_ROUNDING = 1e-6  # s; recorders print microseconds, and a float64 holds Unix time little better


class Track(NamedTuple):
    """One object's motion, without a long gap."""

    id: str
    times: Array  # (n,) s, strictly increasing; n may be 1
    positions: Array  # (n, 3) m, right-handed with z up


class Recording(NamedTuple):
    """What a file holds."""

    tracks: list[Track]
    notes: list[str]  # a line each, for the user


def resample(track: Track, dt: float) -> Track:
    """Interpolate linearly at every `dt` seconds from the first stamp, never past the last."""
    if not 0 < dt < math.inf:
        raise KSwarmError(f"the step to resample at must be a positive number of seconds, not {dt}")
    elapsed = track.times - track.times[0]
    tolerance = min(STAMP_ROUNDING, dt / 100)
    steps = (float(elapsed[-1]) + tolerance) / dt
    if steps >= MAX_RESAMPLED:
        raise KSwarmError(f"track {track.id!r} at a step of {dt} s would exceed {MAX_RESAMPLED:,} samples")
    grid = np.arange(int(steps) + 1) * dt
    if len(grid) == len(elapsed) and np.abs(grid - elapsed).max() <= tolerance:
        return track
    positions = np.column_stack([np.interp(grid, elapsed, axis) for axis in track.positions.T])
    return Track(track.id, track.times[0] + grid, positions)
