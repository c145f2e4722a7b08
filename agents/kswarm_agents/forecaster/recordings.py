"""Makes a user's recorded tracks fit to learn from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kswarm_baselines.forecasting.cases import Protocol, recorded_case, recorded_rate
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.tracks import Track

SHORTEST = 12  # samples in a stretch without gaps, for it to be used
LEAST_SAMPLES = 1000  # in all such stretches
_HELD_BACK = 0.15  # of the samples, the last, to check by
_STEP = 0.1  # m: each recording is scaled to this RMS step, so that the added noise suits it


class Recorded(NamedTuple):
    """Stretches (n, 3) without gaps."""

    taught: list[Array]
    held_back: list[Array]


def prepare_recordings(recordings: Sequence[Sequence[Track]], rate: float | None) -> Recorded | None:
    """Resample and split the recordings, or refuse them as too little. None stands for no recordings."""
    if not recordings:
        if rate is not None:
            raise KSwarmError("the rate says how to resample track files, and none is given")
        return None
    if not all(recordings):
        raise KSwarmError("a recording has no tracks")
    rate = rate or min(Protocol.rate, *map(recorded_rate, recordings))
    each = [_stretches(f"recording {index + 1}", tracks, rate) for index, tracks in enumerate(recordings)]
    found = sum(len(stretch) for stretches in each for stretch in stretches)
    if found < LEAST_SAMPLES:
        raise KSwarmError(
            f"too little data to fit: {found:,} samples at {rate:g} Hz, and {LEAST_SAMPLES:,} are needed "
            f"({LEAST_SAMPLES / rate:,.0f} s of motion, in stretches of {SHORTEST / rate:g} s or more without gaps)"
        )
    recorded = Recorded([], [])
    for stretches in each:
        left = round((1 - _HELD_BACK) * sum(map(len, stretches)))
        for stretch in stretches:
            cut = len(stretch) if left >= len(stretch) else left if left >= SHORTEST else 0
            for part, piece in zip(recorded, (stretch[:cut], stretch[cut:]), strict=True):
                part += [piece] if len(piece) >= SHORTEST else []
            left -= len(stretch)
    if not all(recorded):  # every recording is tiny
        stretches = [stretch for stretches in each for stretch in stretches]
        return Recorded(stretches[: -max(len(stretches) // 7, 1)], stretches[-max(len(stretches) // 7, 1) :])
    return recorded


def _stretches(name: str, tracks: Sequence[Track], rate: float) -> list[Array]:
    tracks = [track for track in tracks if (track.times[-1] - track.times[0]) * rate >= SHORTEST - 1]
    if not tracks:
        return []
    case, stretches = recorded_case(name, tracks, Protocol(rate=rate, noise=0.0, ahead=1 / rate, warm_up=0.0)), []
    for truth, known in zip(case.truths, case.known, strict=True):
        edges = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
        stretches += [truth[first:last] - truth[first] for first, last in edges if last - first >= SHORTEST]
    stretches = [stretch for stretch in stretches if stretch.any()]
    squares = sum((np.diff(stretch, axis=0) ** 2).sum() for stretch in stretches)
    return [stretch * _STEP * np.sqrt(sum(map(len, stretches)) / squares) for stretch in stretches]
