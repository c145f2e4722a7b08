"""The learned model without torch: the observables z = g(past), and the forecast C 𝒦ʰ z with its radius."""

import math
from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.learned.analogues import KINDS, REACH
from kswarm_baselines.predictors.learned.features import FEATURES, OBSERVABLES, Description, make_description
from kswarm_baselines.predictors.learned.weights import GATES, KNOTS, RADII, Weights, encoder_of, powers_of
from kswarm_baselines.predictors.learned.window import is_flat
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, subroutine, unsigned
from kswarm_env.machinery.products import TILE, aligned, list_positive, pack_rows, sum_packed_tile, sum_rows
from kswarm_env.machinery.vectors import add_scaled, clamp, load, scale, store

_LAST_STEPS = 4  # beyond its reach, a forecast goes on at the mean of so many steps
_LOG_LIMIT = 10.0  # on the logarithm of a radius


class Model(NamedTuple):
    """Weights, laid out for the kernels."""

    layers: Array  # flat and packed: each layer in turn, as all the rows of one tile of columns after another
    widths: Array  # (layers + 1,) of the features, and of each layer's outputs
    powers: Array  # (OBSERVABLES, TILE) column h is C 𝒦ʰ
    encoder: Array  # (REACH + 1, OBSERVABLES)


class Workspace(NamedTuple):
    """Room for one track on its way through the model."""

    about: Description
    units: Array  # uint32, a layer's inputs that are not 0
    starts: Array  # where their rows begin
    factors: Array  # those inputs
    outputs: Array  # of the latest layer
    path: Array  # (3, TILE) the forecast in the window's frame and unit
    radii: Array  # (len(KNOTS),) in that unit


def compile_model(weights: Weights) -> Model:
    """Lay the weights out for the kernels."""
    tiles = [layer.reshape(len(layer), -1, TILE).swapaxes(0, 1) for layer in weights.layers]
    layers = pack_rows(np.concatenate([layer.ravel() for layer in tiles]))
    powers, exact = aligned(OBSERVABLES, TILE), powers_of(weights.operator, weights.readout)
    powers[:, : REACH + 1] = exact.T
    return Model(layers, np.array([FEATURES, *(layer.shape[1] for layer in weights.layers)]), powers, encoder_of(exact))


def make_workspace(width: int) -> Workspace:
    """Return room for a model whose widest layer has so many units."""
    lists = np.zeros(width + TILE, np.uint32), np.zeros(width + 1, np.int64), aligned(width + 1)
    return Workspace(make_description(), *lists, aligned(width), aligned(3, TILE), np.zeros(len(KNOTS)))


@inline
def _list_features(room: Workspace) -> int:
    """List the features that are not 0, and count them."""
    count = 0
    for unit in range(FEATURES):
        room.units[unsigned(count)] = unit
        count += room.about.features[unit] != 0
    return count


@subroutine
def lift(model: Model, room: Workspace) -> None:
    """Run the network on the features. Most of a layer's inputs are 0, and their rows are never read."""
    starts, factors, first = room.starts, room.factors, 0
    for layer in range(len(model.widths) - 1):
        inputs, size = room.outputs if layer else room.about.features, model.widths[layer]
        count = list_positive(room.outputs, size, room.units) if layer else _list_features(room)
        for place in range(count):
            starts[place], factors[place] = room.units[place] * TILE, inputs[room.units[place]]
        starts[count], factors[count] = size * TILE, 1.0  # the bias
        for column in range(0, model.widths[layer + 1], TILE):
            sum_packed_tile(model.layers[first // 2 :], starts, factors, room.outputs[column:], count + 1)
            first += (size + 1) * TILE


@subroutine
def evolve(model: Model, room: Workspace, count: int) -> None:
    """Turn the network's outputs for a window of `count` samples into `room.path` and `room.radii`."""
    for axis in range(3):
        for index in range(OBSERVABLES):
            observable = room.outputs[axis * OBSERVABLES + index]
            for kind in range(KINDS):
                observable += room.outputs[GATES + kind] * room.about.analogues[kind, axis, index]
            room.starts[index], room.factors[index] = index * TILE, observable
        # Nothing favours either side of a line or a plane that the track has never left.
        used = 0 if is_flat(room.about.window, count, axis) else OBSERVABLES
        sum_rows(model.powers, room.starts, room.factors, room.path[axis], used, REACH + 1)
    for knot in range(len(KNOTS)):
        radius = (KNOTS[knot] + 2.0) * read_radius(room, RADII + knot)
        room.radii[knot] = max(radius, room.radii[knot - 1]) if knot else radius


@inline
def read_radius(room: Workspace, output: int) -> float:
    """Return the radius whose logarithm is that output. It is finite whatever the weights."""
    logarithm = float(room.outputs[output])
    return math.exp(clamp(logarithm, -_LOG_LIMIT, _LOG_LIMIT) if math.isfinite(logarithm) else 0.0)


@subroutine
def write_forecast(room: Workspace, unit: float, stride: int, path: Array, radii: Array) -> None:
    """Write the path and its radii in metres, for each tick. A sample of the window is the mean of `stride` ticks."""
    window, knot = room.about.window, 1
    for ahead in range(len(path)):
        time = (ahead + 0.5 * (stride - 1)) / stride
        before, after = (int(time), int(time) + 1) if time < REACH else (REACH - _LAST_STEPS, REACH)
        share, point = (time - before) / (after - before), load(window.origin)
        for axis in range(3):
            first, second = room.path[axis, unsigned(before)], room.path[axis, unsigned(after)]
            point = add_scaled(point, scale(load(window.frame[axis]), unit), first + share * (second - first))
        store(path[ahead], point)
        while knot < len(KNOTS) - 1 and KNOTS[knot] < time:
            knot += 1
        share = (time - KNOTS[knot - 1]) / (KNOTS[knot] - KNOTS[knot - 1])
        radii[ahead] = unit * (room.radii[knot - 1] + share * (room.radii[knot] - room.radii[knot - 1]))
