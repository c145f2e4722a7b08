"""Times an update, a forecast and its error for each predictor, in microseconds of CPU time a track."""

import time
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from kswarm_baselines.predictors import PREDICTORS, make_predictor
from kswarm_baselines.predictors.history import WINDOW
from kswarm_cli.printing import print_table
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.threads import set_threads

DT, HORIZON, TIMED = 0.1, 20, 100  # the timed ticks follow a full window, and span several of gp's refits
AGES = ((1, 17), (18, 50), (51, 79), (200, 300))  # koopman-learned does more as a track grows older


class Timing(NamedTuple):
    mean: float  # µs a track
    median: float  # for gp, a tick on which its hyperparameters are not refitted


def noisy_loops(tracks: int) -> Array:
    """Return measurements (ticks, tracks, 3) of figure-eights that rise and fall."""
    generator = np.random.default_rng(0)
    angle = np.arange(WINDOW + TIMED)[:, None] * DT * generator.uniform(0.3, 0.6, tracks)
    truth = np.stack([np.sin(angle), np.sin(2 * angle) / 2, np.cos(angle) / 4], axis=2)
    return truth + generator.normal(0, 0.005, truth.shape)


def measure(name: str, tracks: int, first: int = WINDOW, last: int = WINDOW + TIMED) -> Timing:
    """Time the ticks from the `first` sample of each track to the `last`."""
    predictor, everyone, seconds = make_predictor(name, tracks, DT, HORIZON), np.arange(tracks), []
    measurements = noisy_loops(tracks)
    for positions in measurements[: first - 1]:
        predictor.catch_up(positions)
    for positions in measurements[first - 1 : last]:
        started = time.thread_time()
        predictor.update(positions)
        predictor.forecast(everyone)
        predictor.recent_error(everyone)
        seconds.append(time.thread_time() - started)
    each = 1e6 * np.array(seconds[1:]) / tracks  # the first loads the kernels
    return Timing(float(each.mean()), float(np.median(each)))


def main() -> None:
    threadpool_limits(1)
    set_threads(1)
    rows = []
    for tracks in (1, 32):
        timings = {name: measure(name, tracks) for name in PREDICTORS}
        for name, (mean, median) in timings.items():
            rows.append([name, str(tracks), f"{mean:.1f}", f"{median:.1f}", f"{timings['gp'].mean / mean:.0f}"])
    print_table(["predictor", "tracks", "mean µs", "median µs", "times faster than gp"], rows)
    rows = [
        [name, *(f"{measure(name, 256, *ages).mean:.1f}" for ages in AGES)] for name in ("koopman", "koopman-learned")
    ]
    print_table(["256 tracks, mean µs", *(f"samples {first}-{last}" for first, last in AGES)], rows)


if __name__ == "__main__":
    main()
