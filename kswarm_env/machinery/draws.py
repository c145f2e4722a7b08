"""The first draws of many random streams, eight streams at a time: two or three normal numbers, then a uniform one.

Each stream gets the very numbers that `streams` would give it, in its row of an array `draws` (streams, 4).
"""

import math

import numpy as np

from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.streams import EDGES, GOLDEN, normal, scramble, uniform
from kswarm_env.machinery.wide import Wide, converted, spread, where
from kswarm_env.machinery.wide_arrays import look_up_two, store_across

UNIFORM = 3  # its column, after the normal numbers


@inline
def _normals(bits: Wide, sigma: Wide) -> Wide:
    """Return the ziggurat's first try, times σ; NaN where it may lie outside the bell."""
    edge, inner_edge = look_up_two(EDGES, bits)  # there are 256 layers
    value = (converted(bits >> np.uint64(11), np.float64) - 2.0**52) * 2.0**-52 * edge
    return where(abs(value) < inner_edge, value * sigma, math.nan)


@inline
def draw_wide(streams: Wide, sigma: Wide, normals: int, with_uniform: bool, draws: Array, start: int) -> Wide:
    """Fill in eight rows from `start` on; what is not asked for is 0. Return a mask of the few that need `settle`."""
    first, second, third = streams + GOLDEN, streams + GOLDEN + GOLDEN, streams + GOLDEN + GOLDEN + GOLDEN
    if normals == 3:  # all bits are made before any is used, so that the processor works on them side by side
        a, b, c = scramble(first), scramble(second), scramble(third)
        x, y, z, last = _normals(a, sigma), _normals(b, sigma), _normals(c, sigma), third + GOLDEN
    else:
        a, b = scramble(first), scramble(second)
        x, y, z, last = _normals(a, sigma), _normals(b, sigma), spread(0.0), third
    share = converted(scramble(last) >> np.uint64(11), np.float64) * 2.0**-53 if with_uniform else spread(0.0)
    store_across(draws, start, (x, y, z, share))
    return (x != x) | (y != y) | (z != z)


@inline
def settle(source: Record, sigma: float, normals: int, with_uniform: bool, row: Array) -> None:
    """Draw a row again one by one, from its first NaN on. `source` is at the start of its stream."""
    done = int(not math.isnan(row[0])) + int(not math.isnan(row[0] + row[1]))
    source.stream += np.uint64(done) * GOLDEN
    row[done] = normal(source) * sigma  # this one is known to be slow, and so has a branch of its own
    for column in range(done + 1, normals):
        row[column] = normal(source) * sigma
    if with_uniform:
        row[UNIFORM] = uniform(source, 0.0, 1.0)
