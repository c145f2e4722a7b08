"""What is done eight at a time, or in one register, beside the plain way."""

import numba
import numpy as np
import pytest
from support import random_actions, started

from kswarm_env.core import rules
from kswarm_env.machinery.draws import DRAW, draw_each
from kswarm_env.machinery.records import VECTOR, aligned_zeros, record
from kswarm_env.machinery.streams import normal, scramble, uniform
from kswarm_env.machinery.vectors import add_scaled, divide, greatest, least, load, store, store_clipped, subtract


@numba.njit
def arithmetic(pair, results, rounded):
    a, b = load(pair.a), load(pair.b)
    store(results[0], subtract(add_scaled(a, b, 0.3), divide(a, b)))
    store(results[1], least(greatest(a, b), 0.5))
    store_clipped(rounded, 1, a)


def test_vectors_round_exactly_as_numpy_does():
    pairs, results, rounded = np.zeros(200, record(a=VECTOR, b=VECTOR)), np.empty((2, 3)), np.full(5, 7, np.float32)
    pairs["a"], pairs["b"] = np.random.default_rng(0).normal(size=(2, 200, 3))
    for pair, a, b in zip(pairs, pairs["a"], pairs["b"], strict=True):
        arithmetic(pair, results, rounded)
        np.testing.assert_array_equal(results, [a + b * 0.3 - a / b, np.maximum(a, b).clip(None, 0.5)])
        np.testing.assert_array_equal(rounded, np.float32([7, *a.clip(-1, 1), 7]))


@numba.njit
def draw_both_ways(source, key, labels, flat, together, singly, scratch):
    draw_each(source, key, labels, -1 % 2**31, flat, True, together, scratch)
    for row, label in enumerate(labels):
        source.stream = scramble(key ^ np.uint64(label))
        for axis in range(2 if flat else 3):
            singly[row].normals[axis] = normal(source)
        singly[row].uniform = uniform(source, 0.0, 1.0)


@pytest.mark.parametrize("flat", [True, False])
def test_streams_drawn_together_give_what_each_gives_alone(flat):
    labels, scratch, (together, singly) = (
        np.arange(80_008, dtype="u4"),
        np.zeros(80_008, "u4"),
        aligned_zeros((2, 80_008), DRAW),
    )
    draw_both_ways(
        np.zeros(1, record(stream="u8"))[0], np.uint64(2**63 + 5), labels[:80_003], flat, together, singly, scratch
    )
    assert abs(singly["normals"]).max() > 3.7  # from the tail, which only the plain way draws
    np.testing.assert_array_equal(together[:80_003], singly[:80_003])


@pytest.mark.parametrize("scenario", ["clutter3d,sensing.delay=0.4,sensing.dropout=0.3", "clutter,num_uavs=13"])
def test_a_batch_that_searches_together_finds_what_each_uav_does_alone(scenario, monkeypatch):
    together = started(scenario, 3)
    monkeypatch.setattr(rules, "GRID_FROM", 0)
    alone, costs = started(scenario, 3), 0
    assert together.worlds.state.separations.size
    assert not alone.worlds.state.separations.size
    for actions in random_actions(100, *alone.worlds.shape):
        one = together.step(actions)
        np.testing.assert_equal(one, alone.step(actions))
        costs += one[4]["cost"].sum()
    assert costs > 0
