"""Cuts training examples from true tracks: a past as a noisy sensor reports it, and the future that followed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from kswarm_agents.forecaster.motions import FAMILIES, draw_track
from kswarm_baselines.predictors.history import History, append, empty_history
from kswarm_baselines.predictors.learned.analogues import KINDS, REACH
from kswarm_baselines.predictors.learned.features import FEATURES, OBSERVABLES, Description, describe, make_description
from kswarm_baselines.predictors.learned.window import LENGTH, load_window
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.vectors import dot, load, subtract

_LONGEST_GAP = 10  # samples
# The share of the noisy examples, and the range of their σ in metres.
_NOISES = np.array([(0.09, 3e-4, 8e-3), (0.59, 0.012, 0.02), (0.18, 0.006, 0.05), (0.14, 0.04, 0.08)])
_EXACT_RECORDED = 0.5  # the share of a recording's examples that get no noise beyond its own


class Pool(NamedTuple):
    """True tracks, end to end."""

    positions: Array  # (samples, 3) m
    starts: Array  # (tracks,)
    lengths: Array  # (tracks,)
    axes: Array  # (tracks,) 2 if planar
    exact: Array  # (tracks,) the chance of being seen without noise
    shares: Array  # (tracks,) the cumulative chance of being drawn


class Examples(NamedTuple):
    """Examples, each in the frame and unit of its window."""

    features: Array  # (n, FEATURES)
    analogues: Array  # (n, KINDS, 3, OBSERVABLES)
    futures: Array  # (n, 3, REACH + 1) the true positions from now on
    known: Array  # (n, REACH + 1) 1 where the track goes on that far, or else 0
    noises: Array  # (n,) how far off the sensor will be at the next sample


class _Sensors(NamedTuple):
    """How each example is seen."""

    first: Array  # (n,) its first sample in the pool
    seen: Array  # (n,) samples up to now
    left: Array  # (n,) samples after now
    axes: Array  # (n,)
    sigma: Array  # (n,) m, at the greatest distance
    passing: Array  # (n, 3) σ falls as the obstacle passes: by what share, at what rate and from what phase
    dropout: Array  # (n,)
    luck: Array  # (n,) its first row of `normal` and `uniform`
    normal: Array  # (rows, 3)
    uniform: Array  # (rows,)


def generated_pool(random: Generator, count: int) -> Pool:
    """Return so many tracks of generated motion."""
    shares = np.array([family.share for family in FAMILIES.values()])
    names = random.choice(list(FAMILIES), count, p=shares / shares.sum())
    return _pack([draw_track(name, random) for name in names], np.array([FAMILIES[name].exact for name in names]))


def recorded_pool(tracks: Sequence[Array]) -> Pool:
    """Return a pool of tracks (n, 3). A planar one has all its heights 0."""
    return _pack(tracks, np.full(len(tracks), _EXACT_RECORDED))


def _pack(tracks: Sequence[Array], exact: Array) -> Pool:
    lengths = np.array([len(track) for track in tracks])
    axes = np.array([3 if track[:, 2].any() else 2 for track in tracks])
    ends = np.cumsum(lengths)
    return Pool(np.concatenate(tracks), ends - lengths, lengths, axes, exact, ends / ends[-1])


def _draw_sensors(pool: Pool, random: Generator, size: int) -> _Sensors:
    track = np.searchsorted(pool.shares, random.random(size)).clip(max=len(pool.shares) - 1)
    length = pool.lengths[track]
    spare = np.minimum(REACH, length // 2)  # a short track gives a short future
    count = np.where(random.random(size) < 0.8, 2 + random.exponential(30, size), random.uniform(2, 1.4 * LENGTH, size))
    count = np.minimum(count.astype(np.int64), np.minimum(LENGTH, length - spare))
    skipped = random.integers(length - spare - count + 1)
    _, low, high = _NOISES[random.choice(len(_NOISES), size, p=_NOISES[:, 0])].T
    sigma = low * (high / low) ** random.random(size) * (random.random(size) >= pool.exact[track])
    passing = random.uniform([0.3, 0.03, 0], [0.85, 0.2, 2 * np.pi], (size, 3))
    passing[:, 0] *= random.random(size) < np.where(sigma < 0.006, 0.3, 0.85)
    passing[:, 2] *= random.random(size) < 0.35  # most tracks begin at the edge of the range
    dropout = random.uniform(0.02, 0.65, size) * (random.random(size) < 0.12)
    dropout = np.where((sigma > 0.04) & (random.random(size) < 0.6), random.uniform(0.35, 0.6, size), dropout)
    rows = 4 * size + LENGTH + 1
    return _Sensors(
        *(pool.starts[track] + skipped, count, length - skipped - count, pool.axes[track], sigma, passing, dropout),
        *(random.integers(4 * size, size=size), random.standard_normal((rows, 3)), random.random(rows)),
    )


def draw_examples(pool: Pool, encoder: Array, random: Generator, size: int) -> Examples:
    """Return so many examples. One whose past shows no motion at all has no known future."""
    shapes = (FEATURES,), (KINDS, 3, OBSERVABLES), (3, REACH + 1), (REACH + 1,), ()
    examples = Examples(*(np.zeros((size, *shape), np.float32) for shape in shapes))
    sensors, history = _draw_sensors(pool, random, size), empty_history(1, LENGTH)
    _write_examples(pool.positions, sensors, history, make_description(), encoder, np.zeros(3), examples)
    return examples


@inline
def _sense(positions: Array, sensors: _Sensors, row: int, history: History, measured: Array) -> float:
    """Put an example's past into the history, and return the present σ."""
    count, luck, (depth, rate, phase) = sensors.seen[row], sensors.luck[row], load(sensors.passing[row])
    history.length[0], sigma = 0, 0.0
    wave, turn = complex(math.cos(phase), math.sin(phase)), complex(math.cos(rate), math.sin(rate))
    for tick in range(count):
        sigma, wave = sensors.sigma[row] * (1.0 - depth * 0.5 * (1.0 - wave.real)), wave * turn
        if tick in (0, count - 1) or sensors.uniform[luck + tick] >= sensors.dropout[row]:
            for axis in range(3):
                measured[axis] = positions[sensors.first[row] + tick, axis] + sigma * sensors.normal[luck + tick, axis]
            append(history, 0, measured, tick, _LONGEST_GAP)
    return sigma


@kernel
def _write_examples(
    positions: Array,
    sensors: _Sensors,
    history: History,
    about: Description,
    encoder: Array,
    point: Array,
    out: Examples,
) -> None:
    window = about.window
    for row in range(len(out.features)):
        sigma, axes = _sense(positions, sensors, row, history, point), sensors.axes[row]
        count, blocks, unit = load_window(window, history, 0, axes, 1)
        # A track that starts to move after standing quite still would give an example of any size.
        if unit < 1e-5:
            continue
        describe(about, encoder, count, blocks, unit, axes)
        for index in range(FEATURES):
            out.features[row, index] = about.features[index]
        for kind in range(KINDS):
            for axis in range(3):
                for index in range(OBSERVABLES):
                    out.analogues[row, kind, axis, index] = about.analogues[kind, axis, index]
        now = sensors.first[row] + sensors.seen[row] - 1
        for ahead in range(min(REACH, sensors.left[row]) + 1):
            offset = subtract(load(positions[now + ahead]), load(window.origin))
            for axis in range(axes):
                out.futures[row, axis, ahead] = dot(load(window.frame[axis]), offset) / unit
            out.known[row, ahead] = 1.0
        slip = sensors.normal[sensors.luck[row] + sensors.seen[row]]
        out.noises[row] = sigma / unit * math.sqrt(slip[0] ** 2 + slip[1] ** 2 + (axes - 2) * slip[2] ** 2)
