"""What the lifting is told about a track. Training and forecasting both describe a track with this code."""

import math
from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.learned.analogues import (
    KINDS,
    LEAST_SAMPLES,
    REACH,
    Matching,
    find_analogue,
    make_matching,
)
from kswarm_baselines.predictors.learned.window import BLOCKS, EDGES, Window, make_window
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, subroutine, unsigned
from kswarm_env.machinery.products import aligned, sum_rows
from kswarm_env.machinery.vectors import dot, load

OBSERVABLES = 16  # for each axis
_SHOWN = 8  # of an analogue's observables, the slowest
_MEASURED = 3 * (BLOCKS - 1)  # the steps between blocks come first
_SUMMARY = _MEASURED + BLOCKS
_ANALOGUES, _EACH = _SUMMARY + 4, 3 * _SHOWN + 4
FEATURES = _ANALOGUES + KINDS * _EACH


class Description(NamedTuple):
    """One track's features, and the working space to find them."""

    window: Window
    matching: Matching
    rows: Array  # (REACH + 1,) where each row of the flat encoder begins
    features: Array  # (FEATURES,)
    analogues: Array  # (KINDS, 3, OBSERVABLES) the observables of each analogue's forecast


def make_description() -> Description:
    """Return working space for one track."""
    rows = OBSERVABLES * np.arange(REACH + 1, dtype=np.int64)
    return Description(make_window(), make_matching(), rows, aligned(FEATURES), aligned(KINDS, 3, OBSERVABLES))


@inline
def _level(square: float) -> float:
    """Return a squared length on a logarithmic scale, on which 1 is a step and −1 next to nothing."""
    return 1.0 + 0.25 * math.log(square + 3e-4)


@inline
def _roughness(local: Array, count: int) -> float:
    """Return the mean squared noise that would explain the samples' third differences."""
    squares = 0.0
    for axis in range(3):
        row = local[axis]
        for age in range(count - 3):
            squares += (row[age] - row[age + 3] - 3.0 * (row[age + 1] - row[age + 2])) ** 2
    return squares / (20.0 * max(count - 3, 1))


@inline
def _describe_blocks(window: Window, count: int, blocks: int, unit: float, features: Array) -> None:
    for axis in range(3):
        for block in range(blocks - 1):
            along = dot(load(window.frame[axis]), load(window.steps[block]))
            features[unsigned(axis * (BLOCKS - 1) + block)] = along * (1.0 / unit)
    for block in range(blocks):
        measured = 0.0
        for age in range(EDGES[block], min(EDGES[block + 1], count)):
            measured += window.measured[unsigned(age)]
        features[_MEASURED + block] = 0.5 * measured / (EDGES[block + 1] - EDGES[block])


@inline
def _describe_analogue(about: Description, encoder: Array, count: int, axes: int, kind: int, noise: float) -> None:
    lag, misfit, known = find_analogue(about.matching, about.window.local, count, kind, axes)
    features = about.features[_ANALOGUES + kind * _EACH :]
    for axis in range(axes):
        sum_rows(encoder, about.rows, about.matching.path[axis], about.analogues[kind, axis], REACH + 1, OBSERVABLES)
        for observable in range(_SHOWN):
            features[axis * _SHOWN + observable] = about.analogues[kind, axis, observable]
    level = _level(misfit)
    features[3 * _SHOWN], features[3 * _SHOWN + 1] = level, min(4.0 * (level - noise), 4.0)
    features[3 * _SHOWN + 2], features[3 * _SHOWN + 3] = lag / REACH, min(known / REACH, 1.0)


@subroutine
def describe(about: Description, encoder: Array, count: int, blocks: int, unit: float, axes: int) -> None:
    """Describe the track in `about.window`. The encoder (REACH + 1, OBSERVABLES) gives the observables of a path."""
    features = about.features
    features.fill(0.0)
    about.analogues.fill(0.0)
    _describe_blocks(about.window, count, blocks, unit, features)
    noise = _level(_roughness(about.window.local, min(count, 40)))
    features[_SUMMARY], features[_SUMMARY + 1] = noise, _level(_roughness(about.window.local, min(count, 8)))
    features[_SUMMARY + 2], features[_SUMMARY + 3] = math.log(count / 16), axes - 2
    if count >= LEAST_SAMPLES:
        for kind in range(KINDS):
            _describe_analogue(about, encoder, count, axes, kind, noise)
