"""Random streams that kernels can start anywhere (SplitMix64).

NumPy's generators cannot be kept in an array with one for each world, nor jump to "this step, this UAV, this
obstacle", which is what makes a measurement's noise independent of all else that was measured.
A stream is any record with a uint64 field `stream`.
"""

import math
from typing import Any

import numpy as np

from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, subroutine

# What a key derived from an episode seed is for.
LAYOUT, NOISE, POLICY, NEXT_EPISODE, WIND, LINK, WALLS, LIDAR, RANDOMIZE, GOALS, POSE, FALSE = range(1, 13)

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
LABEL_BITS = 20  # that hold the number of a step or a body; see `limits`
_LAYERS = 256
_TAIL = 3.6541528853610088  # where the ziggurat's base ends, and each layer's area (Marsaglia and Tsang, 2000)
_LAYER_AREA = 0.00492867323399


def _ziggurat_edges() -> Array:
    edges = [_LAYER_AREA / math.exp(-(_TAIL**2) / 2), _TAIL]
    for _ in range(2, _LAYERS):
        edges.append(math.sqrt(-2 * math.log(_LAYER_AREA / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


EDGES = _ziggurat_edges()
_HEIGHTS = np.array([math.exp(-(edge * edge) / 2) for edge in EDGES])  # of the bell, at each


@inline
def scramble(bits: Array) -> Array:
    """Return well-mixed bits. From Python, pass a uint64 array."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def derive(key: Array, label: Record) -> Array:
    """Return a key of its own for each label. From Python, pass a uint64 array of keys."""
    return scramble(scramble(key + GOLDEN) ^ np.uint64(label))


@inline
def label_of(step: int, first: int, second: int) -> Any:
    """Return a label for a step and a pair of bodies. `scramble(key ^ label)` is the start of their stream."""
    return np.uint64((step << 2 * LABEL_BITS) | (first << LABEL_BITS) | second)


@inline
def next_bits(source: Record) -> Array:
    source.stream += GOLDEN
    return scramble(source.stream)


@inline
def unit_interval(bits: Array) -> Record:
    """Return a number in [0, 1) from random bits."""
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@inline
def uniform(source: Record, low: float, high: float) -> float:
    return low + (high - low) * unit_interval(next_bits(source))


@inline
def _draw_in_layer(source: Record) -> tuple[Record, float]:
    bits = next_bits(source)
    layer = np.int64(bits & np.uint64(_LAYERS - 1))
    return layer, (np.int64(bits >> np.uint64(11)) - 2**52) * 2.0**-52 * EDGES[layer]


@inline
def normal(source: Record) -> float:
    """Draw a standard normal number by the ziggurat method."""
    layer, value = _draw_in_layer(source)
    return value if abs(value) < EDGES[layer + 1] else _normal_at_edge(source, layer, value)


@subroutine
def _normal_at_edge(source: Record, layer: int, value: float) -> float:
    """Settle the one draw in a hundred that may lie outside the bell."""
    while abs(value) >= EDGES[layer + 1]:
        if layer == 0:
            return math.copysign(_normal_tail(source), value)
        if uniform(source, _HEIGHTS[layer], _HEIGHTS[layer + 1]) < math.exp(-value * value / 2):
            break
        layer, value = _draw_in_layer(source)
    return value


@subroutine
def _normal_tail(source: Record) -> float:
    while True:
        beyond = -math.log(uniform(source, 1.0, 0.0)) / _TAIL
        if -2.0 * math.log(uniform(source, 1.0, 0.0)) > beyond * beyond:
            return _TAIL + beyond
