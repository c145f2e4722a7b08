"""A track's recent past, in a frame and a unit of its own, so that place, direction and scale do not matter.

The origin is the newest sample. The first two axes span the plane that fits the past best, with the first along the
heading and the past to the left of it. The unit is the typical step.
"""

import math
from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.history import History, sample
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, subroutine, unsigned
from kswarm_env.machinery.products import NARROW, aligned
from kswarm_env.machinery.vectors import add_scaled, cross, dot, length, load, scale, store, subtract

# Block b holds the samples of age EDGES[b] to EDGES[b + 1] − 1. Older blocks are wider.
EDGES = np.cumsum([0] + [1] * 16 + [2] * 8 + [4] * 8 + [8] * 6)
BLOCKS, LENGTH = len(EDGES) - 1, int(EDGES[-1])
_HEADING = np.array([0.35, 0.3, 0.15, 0.0, -0.15, -0.2, -0.2, -0.15, -0.1])  # a smooth difference, newest first
_FLAT = 1e-5  # of the unit: an axis along which no step is longer than this has no direction of its own


class Window(NamedTuple):
    """Working space for one track. Samples are listed newest first."""

    offsets: Array  # (LENGTH, 3) m from the newest sample
    measured: Array  # (LENGTH,) the share of each sample that was measured and not bridged
    means: Array  # (BLOCKS, 3) m
    steps: Array  # (BLOCKS - 1, 3) m a sample, from each block to the newer one
    origin: Array  # (3,) m
    frame: Array  # (3, 3) an axis a row
    local: Array  # (4, LENGTH + NARROW) float32: the samples' x, y and z in the frame and unit, and their squared norm


def make_window() -> Window:
    """Return working space for one track."""
    shapes = (LENGTH, 3), LENGTH, (BLOCKS, 3), (BLOCKS - 1, 3), 3, (3, 3)
    offsets, measured, means, steps, origin, frame = (np.zeros(shape) for shape in shapes)
    return Window(offsets, measured, means, steps, origin, frame, aligned(4, LENGTH + NARROW))


@inline
def _gather(window: Window, history: History, track: int, axes: int, stride: int, count: int) -> None:
    newest, mask, share = history.length[track] - 1, history.measured.shape[1] - 1, 1.0 / stride
    for age in range(count):
        x, y, z, measured = 0.0, 0.0, 0.0, 0.0
        for back in range(age * stride, (age + 1) * stride):
            column = unsigned((newest - back) & mask)
            point = history.positions[track, column]
            x, y, z, measured = x + point[0], y + point[1], z + point[2], measured + history.measured[track, column]
        if age == 0:
            store(window.origin, scale((x, y, z), share))
        x, y, z = subtract(scale((x, y, z), share), load(window.origin))
        store(window.offsets[age], (x, y, z if axes == 3 else 0.0))
        window.measured[age] = measured * share
    if axes == 2:
        window.origin[2] = sample(history, track, newest, 2)


@inline
def _pool(window: Window, count: int) -> tuple[int, float]:
    """Average the blocks, and return how many there are and the RMS of the steps between them."""
    blocks, squares, newer = 0, 0.0, 0.0
    while blocks < BLOCKS and EDGES[blocks] < count:
        first, last = EDGES[blocks], min(EDGES[blocks + 1], count)
        mean, share, middle = (0.0, 0.0, 0.0), 1.0 / (last - first), 0.5 * (first + last)
        for age in range(first, last):
            mean = add_scaled(mean, load(window.offsets[unsigned(age)]), share)
        store(window.means[blocks], mean)
        if blocks:
            step = scale(subtract(load(window.means[blocks - 1]), mean), 1.0 / (middle - newer))
            store(window.steps[blocks - 1], step)
            squares += dot(step, step)
        blocks, newer = blocks + 1, middle
    return blocks, math.sqrt(squares / max(blocks - 1, 1))


@inline
def _unit(vector: Vector) -> Vector:
    return scale(vector, 1.0 / length(vector))


@inline
def _across(vector: Vector) -> Vector:
    """Return some unit vector at right angles to this one."""
    return _unit(cross(vector, (1.0, 0.0, 0.0) if abs(vector[0]) < abs(vector[1]) else (0.0, 1.0, 0.0)))


@inline
def _longest(a: Vector, b: Vector, c: Vector) -> Vector:
    longer = a if dot(a, a) >= dot(b, b) else b
    return longer if dot(longer, longer) >= dot(c, c) else c


@inline
def _normal(window: Window, blocks: int, unit: float) -> Vector:
    """Return the direction in which the blocks scatter least: the leading eigenvector of their scatter's adjugate."""
    mean = a = b = c = (0.0, 0.0, 0.0)
    for block in range(blocks):
        mean = add_scaled(mean, load(window.means[block]), 1.0 / blocks)
    for block in range(blocks):
        offset = scale(subtract(load(window.means[block]), mean), 1.0 / unit)
        a, b, c = add_scaled(a, offset, offset[0]), add_scaled(b, offset, offset[1]), add_scaled(c, offset, offset[2])
    line, spread = _longest(a, b, c), a[0] + b[1] + c[2]
    a, b, c = cross(b, c), cross(c, a), cross(a, b)
    if a[0] + b[1] + c[2] <= 1e-13 * spread**2:
        return _across(line)
    for _ in range(10):  # each squaring doubles the power
        factor = 1.0 / (a[0] + b[1] + c[2]) ** 2
        a, b, c = (
            scale((dot(a, a), dot(a, b), dot(a, c)), factor),
            scale((dot(a, b), dot(b, b), dot(b, c)), factor),
            scale((dot(a, c), dot(b, c), dot(c, c)), factor),
        )
    return _unit(_longest(a, b, c))


@inline
def _orient(window: Window, blocks: int, axes: int, unit: float) -> None:
    normal = _normal(window, blocks, unit) if axes == 3 else (0.0, 0.0, 1.0)
    heading = past = (0.0, 0.0, 0.0)
    for age in range(len(_HEADING)):
        heading = add_scaled(heading, load(window.means[min(age, blocks - 1)]), _HEADING[age] / unit)
    for block in range(blocks):  # the older past settles the heading of a track that has stopped
        past = add_scaled(past, load(window.means[block]), 1.0 / (unit * (1 + EDGES[block])))
    left = cross(normal, add_scaled(heading, past, -1e-3))
    left = _unit(left) if dot(left, left) > 1e-20 else _across(normal)
    store(window.frame[0], cross(left, normal))
    store(window.frame[1], scale(left, math.copysign(1.0, dot(left, past))))
    store(window.frame[2], scale(normal, math.copysign(1.0, dot(normal, past))))


@subroutine
def load_window(window: Window, history: History, track: int, axes: int, stride: int) -> tuple[int, int, float]:
    """Read a track, with each `stride` samples averaged into one. Return how many samples and blocks, and the unit (m).

    If the unit is 0, the track has not moved, and there is no frame.
    """
    count = min(history.length[track] // stride, LENGTH)
    _gather(window, history, track, axes, stride, count)
    blocks, unit = _pool(window, count)
    if unit <= 1e-14 * length(load(window.origin)) + 1e-100:
        return count, blocks, 0.0
    _orient(window, blocks, axes, unit)
    for age in range(count):
        offset = scale(load(window.offsets[age]), 1.0 / unit)
        for axis in range(3):
            window.local[axis, age] = dot(load(window.frame[axis]), offset)
        window.local[3, age] = dot(offset, offset)
    return count, blocks, unit


@inline
def is_flat(window: Window, count: int, axis: int) -> bool:
    """Say whether the track has no extent along an axis of its frame."""
    for age in range(count):  # noqa: SIM110 (kernels have no generators)
        if abs(window.local[axis, age]) > _FLAT:
            return False
    return True
