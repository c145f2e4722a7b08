"""Runs a trained network without torch.

These are kernels and not matrix products, because BLAS rounds a row differently in batches of different sizes, and an
episode would then not replay.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kswarm_agents.inference.features import (
    BODY_FEATURES,
    NUM_BODIES,
    OWN_FEATURES,
    block_features,
    checked_observations,
    write_features,
)
from kswarm_agents.inference.masks import allowed_actions
from kswarm_baselines.primitives.risks import Sight, sight_of
from kswarm_env.core.observing.layout import Layout
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, kernel, subroutine
from kswarm_env.machinery.threads import run_split

_GRAIN = 64  # rows that repay a thread


class Layer(NamedTuple):
    """An affine map, in float32."""

    weights: Array  # (inputs, outputs)
    bias: Array  # (outputs,)

    @classmethod
    def named(cls, name: str, weights: Mapping[str, Array]) -> "Layer":
        """Return the `torch.nn.Linear` of that name in a state dict."""
        matrix = np.array(weights[f"{name}.weight"].T, np.float32, order="C")
        return cls(matrix, np.array(weights.get(f"{name}.bias", np.zeros(matrix.shape[1:])), np.float32))

    def apply(self, inputs: Array) -> Array:
        """Return the outputs (rows, outputs) for inputs (rows, inputs), whose width the caller has checked."""
        outputs = np.empty((len(inputs), len(self.bias)), np.float32)
        _apply_rows(self, np.ascontiguousarray(inputs, np.float32), outputs, np.empty(inputs.shape[1], np.uint32))
        return outputs


class _Layers(NamedTuple):
    encoder: Layer
    trunk: Layer
    actor: Layer
    action_net: Layer


class _Scratch(NamedTuple):
    """Room for one row on its way through the network."""

    inputs: Array  # the UAV's own features, the sum of the bodies' codes, then the blocks' features
    code: Array
    trunk: Array
    hidden: Array
    outputs: Array
    bodies: Array
    order: Array
    used: Array  # indices of a layer's inputs that are not 0


def weight_shapes(width: int, layout: Layout | None = None) -> dict[str, tuple[int, ...]]:
    """Return the shape of each entry in the state dict of a `SwarmPolicy`."""
    layout = layout or Layout()
    code, hidden, blocks = width // 4, width // 2, block_features(layout)
    layers = {
        "trunk": (width, OWN_FEATURES + code + blocks if layout.is_raw else layout.size),
        "actor": (hidden, width),
        "action_net": (NUM_ACTIONS * (2 if blocks else 1), hidden),  # in the goal frame, then in the body frame
        "critic": (hidden, width),
        "value_net": (1, hidden),
    }
    shapes: dict[str, tuple[int, ...]] = {"encoder.weight": (code, BODY_FEATURES)} if layout.is_raw else {}
    for name, shape in layers.items():
        shapes |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
    return shapes


def width_of(weights: Mapping[str, Array]) -> int:
    """Return the width of the `SwarmPolicy` that the weights claim to be."""
    return int(np.size(weights.get("trunk.bias", ())))


def check_weights(weights: Mapping[str, Array], source: object, layout: Layout | None = None) -> None:
    """Refuse a state dict that is not a `SwarmPolicy`'s; the kernels trust its shapes."""
    if {name: np.shape(array) for name, array in weights.items()} != weight_shapes(width_of(weights), layout):
        raise KSwarmError(f"{source}: the weights do not have the names and shapes of kswarm's network")
    check_finite(weights, source)


def check_finite(weights: Mapping[str, Array], source: object) -> None:
    """Refuse the weights of a run that diverged."""
    for name, array in weights.items():
        if array.dtype.kind != "f" or not np.isfinite(array).all():
            raise KSwarmError(f"{source}: {name} holds values that are not finite numbers")


class Network:
    """A trained `SwarmPolicy` as a function from observations (..., size) to its most likely actions (...).

    Attributes:
        observe: The layout of those observations.
    """

    def __init__(
        self, weights: Mapping[str, Array], source: object = "the network", layout: Layout | None = None
    ) -> None:
        self.observe = layout or Layout()
        check_weights(weights, source, layout)
        self._layers = {name: Layer.named(name, weights) for name in _Layers._fields if f"{name}.weight" in weights}

    def __call__(self, observations: Array, action_masks: Array | None = None) -> Array:
        return self.logits(observations, action_masks).argmax(axis=-1)

    def logits(self, observations: Array, action_masks: Array | None = None) -> Array:
        """Return the actions' logits (..., 13); -inf for those that leave a UAV's plane, or that are masked."""
        rows = checked_observations(observations, self.observe)
        logits = self._from_raw(rows) if self.observe.is_raw else self._from_features(rows)
        logits = logits.reshape(*np.shape(observations)[:-1], NUM_ACTIONS)
        return np.where(allowed_actions(observations, action_masks), logits, -np.inf)

    def _from_features(self, rows: Array) -> Array:
        trunk, actor, action_net = self._layers.values()
        return action_net.apply(np.maximum(actor.apply(np.maximum(trunk.apply(rows), 0)), 0))

    def _from_raw(self, rows: Array) -> Array:
        logits = np.empty((len(rows), NUM_ACTIONS), np.float32)
        run_split(self._write_part, len(rows), _GRAIN, rows, logits)
        return logits

    def _write_part(self, start: int, stop: int, rows: Array, logits: Array) -> None:
        layers = _Layers(**self._layers)
        sizes = [len(layers.trunk.weights), *(len(layer.bias) for layer in layers)]
        inputs, code, trunk, hidden, outputs = (np.empty(size, np.float32) for size in sizes)
        bodies, order = np.empty((NUM_BODIES, BODY_FEATURES), np.float32), np.empty(NUM_ACTIONS, np.int64)
        scratch = _Scratch(inputs, code, trunk, hidden, outputs, bodies, order, np.empty(max(sizes), np.uint32))
        sight = sight_of(self.observe) if self.observe.parts else None
        _write_logits(layers, rows[start:stop], scratch, sight, logits[start:stop])


@subroutine
def _affine(layer: Layer, inputs: Array, outputs: Array, used: Array) -> None:
    """Write bias + inputs · weights. Most inputs are 0 and are skipped; the rest go four at a time, to save stores."""
    weights, count = layer.weights, 0
    for index in range(len(inputs)):
        used[count] = index
        count += inputs[index] != 0
    for unit in range(len(outputs)):
        outputs[unit] = layer.bias[unit]
    for first in range(0, count - 3, 4):
        a, b, c, d = used[first], used[first + 1], used[first + 2], used[first + 3]
        xa, xb, xc, xd = inputs[a], inputs[b], inputs[c], inputs[d]
        for unit in range(len(outputs)):
            outputs[unit] += (xa * weights[a, unit] + xb * weights[b, unit]) + (
                xc * weights[c, unit] + xd * weights[d, unit]
            )
    for index in used[count - count % 4 : count]:
        value = inputs[index]
        for unit in range(len(outputs)):
            outputs[unit] += value * weights[index, unit]


@inline
def _rectified(layer: Layer, inputs: Array, outputs: Array, used: Array) -> None:
    _affine(layer, inputs, outputs, used)
    for unit in range(len(outputs)):
        outputs[unit] = max(outputs[unit], np.float32(0))


@inline
def _pool_bodies(encoder: Layer, scratch: _Scratch) -> None:
    pooled = scratch.inputs[OWN_FEATURES : OWN_FEATURES + len(scratch.code)]
    for unit in range(len(pooled)):
        pooled[unit] = 0.0
    for slot in range(NUM_BODIES):
        if scratch.bodies[slot, 0] != 0:
            _rectified(encoder, scratch.bodies[slot], scratch.code, scratch.used)
            for unit in range(len(pooled)):
                pooled[unit] += scratch.code[unit]


@kernel
def _write_logits(layers: _Layers, observations: Array, scratch: _Scratch, sight: Sight | None, logits: Array) -> None:
    blocks = scratch.inputs[OWN_FEATURES + len(scratch.code) :]
    for row in range(len(observations)):
        write_features(observations[row], scratch.inputs, scratch.bodies, scratch.order, blocks, sight)
        _pool_bodies(layers.encoder, scratch)
        _rectified(layers.trunk, scratch.inputs, scratch.trunk, scratch.used)
        _rectified(layers.actor, scratch.trunk, scratch.hidden, scratch.used)
        _affine(layers.action_net, scratch.hidden, scratch.outputs, scratch.used)
        for action in range(NUM_ACTIONS):
            logits[row, action] = scratch.outputs[scratch.order[action]]
            if len(blocks):
                logits[row, action] += scratch.outputs[NUM_ACTIONS + action]


@kernel
def _apply_rows(layer: Layer, inputs: Array, outputs: Array, used: Array) -> None:
    for row in range(len(inputs)):
        _affine(layer, inputs[row], outputs[row], used)
