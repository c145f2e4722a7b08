"""Delay models for slow, smooth motion, whose steps are lost in the noise.

Their observables are means of blocks of samples, and `mode_fit` finds their operator. A fit is renewed every half
block, starting from the last one; in between, its forecast is read further along.
"""

from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.history import History, sample
from kswarm_baselines.predictors.mode_fit import ModeFit, extend, flatten, make_fit, project, refine
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, subroutine


class Spectrum(NamedTuple):
    """One model's shape."""

    pairs: int  # of modes
    slack: float  # the variance by which a block may stray from the modes, in units of its noise
    fastest: float  # rad a block: the first guess spreads the modes evenly up to this


# A fit may settle in a local minimum, so two pairs, the commonest case, are sought from above and from below.
SPECTRA = (Spectrum(2, 1e-7, 2.0), Spectrum(2, 1e-7, 0.4), Spectrum(3, 3e-5, 0.5), Spectrum(4, 1e-5, 1.5))
HALF = 3  # samples
BLOCK = 2 * HALF
BLOCKS = 40  # in the window
_LEAST_ROWS = 3  # equations an axis, before a model is used
_FIRST_SLACK, _SLACK_KEPT = 100.0, 0.15  # added slack makes the first fits plain least squares, which needs no guess
_STENCIL = 6  # blocks that a position is interpolated from, half of them on each side


class ModeModels(NamedTuple):
    """The models' shapes, and their fits to each track."""

    spectra: Array  # (models, 3) the fields of `Spectrum`
    stencils: Array  # (BLOCK, _STENCIL) weights of block means, for each place of a sample among them
    halves: Array  # (tracks, 2 BLOCKS, 3) m: a ring of the means of half blocks
    stiffness: Array  # (tracks, models, most pairs)
    fits: Array  # (tracks, models) how many were made
    outlook: Array  # (tracks, models, blocks, 3) m: three fitted blocks and those forecast, less the newest half block


def _count_blocks(steps: int) -> int:
    return (steps + 2 * (HALF - 1)) // BLOCK + _STENCIL


def _stencil(place: int) -> Array:
    """Return the weights that give a sample from the block means around it, exactly for a polynomial of degree 5."""
    times = np.arange(_STENCIL * BLOCK).reshape(_STENCIL, BLOCK) - (2 * BLOCK + HALF + place)
    return np.linalg.inv(((times[..., None] / BLOCK) ** np.arange(_STENCIL)).mean(axis=1))[0]


def make_modes(tracks: int, steps: int) -> ModeModels:
    """Return models that have learnt nothing, for forecasts of up to `steps` ticks."""
    return ModeModels(
        np.array(SPECTRA),
        np.array([_stencil(place) for place in range(BLOCK)]),
        np.zeros((tracks, 2 * BLOCKS, 3)),
        np.zeros((tracks, len(SPECTRA), max(spectrum.pairs for spectrum in SPECTRA))),
        np.zeros((tracks, len(SPECTRA)), np.int64),
        np.zeros((tracks, len(SPECTRA), _count_blocks(steps), 3), np.float32),
    )


def make_mode_scratch(modes: ModeModels) -> ModeFit:
    """Return working space for one track."""
    return make_fit(modes.stiffness.shape[2], BLOCKS, modes.outlook.shape[2])


@inline
def _load_blocks(modes: ModeModels, track: int, halves: int, length: int, fit: ModeFit) -> None:
    ring = modes.halves[track]
    for row in range(length):
        older = halves - 2 * (length - row)
        for axis in range(3):
            both = ring[older % (2 * BLOCKS), axis] + ring[(older + 1) % (2 * BLOCKS), axis]
            fit.series[row, axis] = 0.5 * both - ring[(halves - 1) % (2 * BLOCKS), axis]


@subroutine
def _refit(modes: ModeModels, track: int, model: int, halves: int, fit: ModeFit) -> None:
    pairs, slack, fastest = int(modes.spectra[model, 0]), modes.spectra[model, 1], modes.spectra[model, 2]
    length = min(halves // 2, BLOCKS)
    stiffness, outlook = modes.stiffness[track, model, :pairs], modes.outlook[track, model]
    if length < 2 * pairs + 1 + _LEAST_ROWS:
        return
    if modes.fits[track, model] == 0:
        for pair in range(pairs):
            stiffness[pair] = 2.0 - 2.0 * np.cos(fastest * (pair + 1) / pairs)
    _load_blocks(modes, track, halves, length, fit)
    variance = project(fit, stiffness, length, slack + _FIRST_SLACK * _SLACK_KEPT ** min(modes.fits[track, model], 30))
    refine(fit, stiffness, length, variance)
    flatten(fit, length, 2 * pairs + 1, variance)
    extend(fit, pairs, length, len(outlook) - _STENCIL // 2)
    for row in range(len(outlook)):
        for axis in range(3):
            outlook[row, axis] = fit.series[length - _STENCIL // 2 + row, axis]
    modes.fits[track, model] += 1


@subroutine
def advance_modes(modes: ModeModels, history: History, track: int, axes: int, fit: ModeFit) -> None:
    """Store the half blocks that the track's new samples complete, and refit if there are any."""
    before, halves = (history.length[track] - history.added[track]) // HALF, history.length[track] // HALF
    for half in range(before, halves):
        for axis in range(axes):
            total = 0.0
            for index in range(half * HALF, (half + 1) * HALF):
                total += sample(history, track, index, axis)
            modes.halves[track, half % (2 * BLOCKS), axis] = total / HALF
    if halves > before:
        for model in range(len(modes.spectra)):
            _refit(modes, track, model, halves, fit)


@subroutine
def read_modes(modes: ModeModels, history: History, track: int, model: int, axes: int, offsets: Array) -> None:
    """Row h ≥ 0 of `offsets` becomes the model's forecast, less the newest sample."""
    count, outlook = history.length[track], modes.outlook[track, model]
    anchor = modes.halves[track, (count // HALF - 1) % (2 * BLOCKS)]
    start_x = anchor[0] - sample(history, track, count - 1, 0)
    start_y = anchor[1] - sample(history, track, count - 1, 1)
    start_z = anchor[2] - sample(history, track, count - 1, 2) if axes == 3 else 0.0
    for ahead in range(len(offsets)):
        tick = ahead + count % HALF + HALF - 1
        x, y, z = start_x, start_y, start_z
        for j in range(_STENCIL):
            weight, at = modes.stencils[np.uint64(tick % BLOCK), j], np.uint64(tick // BLOCK + j)
            x, y, z = x + weight * outlook[at, 0], y + weight * outlook[at, 1], z + weight * outlook[at, 2]
        offsets[ahead, 0], offsets[ahead, 1], offsets[ahead, 2] = x, y, z
