"""The first numbers of many random streams, eight streams at a time. Each gets just what `streams` would give it."""

import numpy as np

from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.processor import keep_rolled
from kswarm_env.machinery.records import VECTOR, record
from kswarm_env.machinery.streams import EDGES, GOLDEN, normal, scramble, uniform
from kswarm_env.machinery.vectors import store
from kswarm_env.machinery.wide import WIDTH, Wide, as_floats, lane_numbers, magnitude, spread, widened
from kswarm_env.machinery.wide_arrays import append_lanes, load_wide, look_up_two, store_across

DRAW = record(normals=VECTOR, uniform="f8")


@inline
def _first_try(streams: Wide) -> tuple[Wide, Wide]:
    """Return the ziggurat's first try, and a mask of the few that may lie outside the bell."""
    bits = scramble(streams)
    edge, inner_edge = look_up_two(EDGES, bits)
    value = (as_floats(bits >> np.uint64(11)) - 2.0**52) * 2.0**-52 * edge
    return value, inner_edge <= magnitude(value)


@inline
def draw_each(
    source: Record, key: Array, labels: Array, mask: int, flat: bool, uniforms: bool, draws: Array, again: Array
) -> None:
    """Write a `DRAW` from the stream of each label: three normal numbers, or two if `flat`, and then a uniform one.

    What is not asked for is 0. A stream starts at `scramble(key ^ label & mask)`. `again` is scratch.
    """
    count = 0
    for start in range(0, len(labels), WIDTH):
        keep_rolled()
        streams = scramble(widened(load_wide(labels, start) & mask, np.uint64) ^ key) + GOLDEN
        (x, unsure), (y, also) = _first_try(streams), _first_try(streams + GOLDEN)
        streams, unsure, z, share = streams + GOLDEN + GOLDEN, unsure | also, spread(0.0), spread(0.0)
        if not flat:
            z, also = _first_try(streams)
            streams, unsure = streams + GOLDEN, unsure | also
        if uniforms:
            share = as_floats(scramble(streams) >> np.uint64(11)) * 2.0**-53
        store_across(draws, start, (x, y, z, share))
        count = append_lanes(again, count, unsure & (lane_numbers() < len(labels) - start), start, 0)
    for row in again[:count]:
        source.stream = scramble(key ^ np.uint64(labels[row] & mask))
        store(draws[row].normals, (normal(source), normal(source), 0.0 if flat else normal(source)))
        draws[row].uniform = uniform(source, 0.0, 1.0) if uniforms else 0.0
