"""Makes tracks of samples: one position for each stamp, and a new track after each long gap."""

import re

import numpy as np

from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.tracks.clock import usual_step
from kswarm_env.tracks.options import option
from kswarm_env.tracks.rows import Samples
from kswarm_env.tracks.track import Track

# By default a gap is long if it exceeds both of these.
LONG_GAP_SECONDS = 1.0
LONG_GAP_STEPS = 2.5
SAME_PLACE = 0.1  # m


def without_repeats(samples: Samples, notes: list[str]) -> Samples:
    """Keep the first sample of each id and stamp. The samples are sorted, in seconds and metres."""
    repeats = 1 + np.flatnonzero((np.diff(samples.stamps) == 0) & (np.diff(samples.owners) == 0))
    if not len(repeats):
        return samples
    apart = np.linalg.norm(samples.positions[repeats] - samples.positions[repeats - 1], axis=1)
    clashes = repeats[apart > SAME_PLACE]
    if len(clashes) >= max(2, len(samples.stamps) / 4):
        raise KSwarmError(
            f"lines {samples.lines[clashes[0] - 1]} and {samples.lines[clashes[0]]}: one stamp has two places, as do "
            f"many more; for several objects set {option('id_column')}, for finer stamps {option('time_column')}"
        )
    moved = repeats[apart > 0]
    if len(moved) >= max(2, len(samples.stamps) / 2) and usual_step(samples.stamps, samples.owners) >= 1:
        raise KSwarmError(
            f"lines {samples.lines[moved[0] - 1]} and {samples.lines[moved[0]]}: most samples share their whole second "
            f"with others; set {option('time_column')} to finer stamps, or name two columns sec and nanosec"
        )
    notes.append(
        f"left out {len(repeats):,} samples that repeat a stamp, from line {samples.lines[repeats].min()} on; "
        f"they lay up to {apart.max():.3g} m from the one before"
    )
    return Samples(*(np.delete(field, repeats, axis=0) for field in samples))


def split_tracks(samples: Samples, ids: list[str], max_gap: float | None, notes: list[str]) -> list[Track]:
    """Return the tracks in the natural order of their ids. The parts of a split one are ID-part1, ID-part2, ..."""
    if max_gap is None:
        max_gap = max(LONG_GAP_SECONDS, LONG_GAP_STEPS * usual_step(samples.stamps, samples.owners))
    tracks: list[Track] = []
    splits = []
    taken = set(ids)
    for rows in sorted(_runs(np.diff(samples.owners) != 0), key=lambda rows: _natural(ids[samples.owners[rows.start]])):
        whole = Track(ids[samples.owners[rows.start]], samples.stamps[rows], samples.positions[rows])
        parts = _split(whole, max_gap, taken)
        tracks += parts
        splits += [f"{whole.id!r} at t = {part.times[-1]:g} s" for part in parts[:-1]]
    if splits:
        listed = ", ".join(splits[:5]) + (f" and {len(splits) - 5:,} more" if len(splits) > 5 else "")
        notes.append(f"split at gaps over {max_gap:g} s: {listed}; to change that set {option('max_gap')}")
    if len(tracks) == len(samples.stamps) > 2:
        raise KSwarmError(f"every sample would be a track of its own; set {option('id_column')} or {option('max_gap')}")
    return tracks


def _split(track: Track, max_gap: float, taken: set[str]) -> list[Track]:
    runs = _runs(np.diff(track.times) > max_gap + 1e-9)  # a gap of just the limit is not split by its rounding
    if len(runs) == 1:
        return [track]
    parts = []
    for number, rows in enumerate(runs, 1):
        name = f"{track.id}-part{number}"
        while name in taken:
            name += "+"
        parts.append(Track(name, track.times[rows], track.positions[rows]))
    return parts


def _runs(breaks: Array) -> list[slice]:
    """Return the stretches of n items, given which of the n - 1 joints between them break."""
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(breaks) + 1]
    return list(map(slice, edges[:-1], edges[1:]))


def _natural(name: str) -> tuple[str, str]:
    """A key that sorts "2" before "10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
