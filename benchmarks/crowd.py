"""Compares `plaza`'s generated crowd with recorded ones: `python benchmarks/crowd.py RECORDING ...`.

All are sampled every 0.4 s. A velocity is the difference of two samples, and a forecast repeats it.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from kswarm_cli.printing import print_table
from kswarm_env.core.worlds import Worlds
from kswarm_env.machinery.arrays import Array
from kswarm_env.tracks import read_recording

STEP = 0.4  # s
AHEAD = (3, 5)  # steps of a forecast
WALKING = 0.3  # m/s; anyone slower is standing


def generated(episodes: int, seed: int) -> Array:
    """Return positions (times, people, 2), NaN while absent or outside the walls, with blanks between episodes."""
    worlds = Worlds("plaza", episodes)
    worlds.reset(worlds.seeds_from(seed))
    times, slots = np.arange(0, worlds.scenario.time_limit, STEP), np.arange(worlds.num_obstacles)
    paths = np.stack([worlds.true_future(0 * slots + world, slots, times)[..., :2] for world in range(episodes)])
    low, high = worlds.scenario.bounds[:, :2]
    paths[((paths < low) | (paths > high)).any(axis=-1)] = np.nan
    paths = np.pad(paths, ((0, 0), (0, 0), (0, max(AHEAD)), (0, 0)), constant_values=np.nan)
    return paths.swapaxes(1, 2).reshape(-1, len(slots), 2)


def recorded(file: str) -> Array:
    """Return the same of a recording whose people are all sampled at the same instants."""
    tracks = read_recording(file).tracks
    zero = min(track.times[0] for track in tracks)
    rows = [np.rint((track.times - zero) / STEP).astype(int) for track in tracks]
    positions = np.full((max(own[-1] for own in rows) + 1, len(tracks), 2), np.nan)
    for index, (own, track) in enumerate(zip(rows, tracks, strict=True)):
        positions[own, index] = track.positions[:, :2]
    return positions


def measure(positions: Array) -> dict[str, Array]:
    """Return the samples of each quantity."""
    points = positions[..., 0] + 1j * positions[..., 1]
    moves = np.diff(points, axis=0)
    speeds = np.abs(moves) / STEP
    walking = speeds >= WALKING
    frames = [frame[np.isfinite(frame[:, 0])] for frame in positions]
    turns = np.abs(np.angle(moves[1:] * moves[:-1].conj(), deg=True))[walking[1:] & walking[:-1]]
    found = {
        "people in view": np.array([len(frame) for frame in frames if len(frame)]),
        "standing, %": 100.0 * ~walking[np.isfinite(speeds)],
        "walking speed, m/s": speeds[walking],
        "nearest neighbour, m": np.concatenate([KDTree(f).query(f, 2)[0][:, 1] for f in frames if len(f) > 1]),
        "turning, °/s": turns / STEP,
    }
    for ahead in AHEAD:
        errors = np.abs(points[1 + ahead :] - points[1:-ahead] - ahead * moves[:-ahead])
        found[f"forecast error at {ahead * STEP:.1f} s, m"] = errors[np.isfinite(errors)]
    return found


def summary(name: str, values: Array) -> str:
    if name.endswith("%"):
        return f"{values.mean():.0f}"
    digits = 2 if name.endswith(("m", "m/s")) else 0
    low, high = np.percentile(values, [10, 90])
    return f"{values.mean():.{digits}f} ({low:.{digits}f}-{high:.{digits}f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="*")
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1_000_000)
    options = parser.parse_args()
    crowds = {"plaza": measure(generated(options.episodes, options.seed))}
    crowds |= {Path(file).stem: measure(recorded(file)) for file in options.recordings}
    rows = [[name, *(summary(name, crowd[name]) for crowd in crowds.values())] for name in crowds["plaza"]]
    print_table(["mean (10th-90th percentile)", *crowds], rows)


if __name__ == "__main__":
    main()
