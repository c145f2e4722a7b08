import numba
import numpy as np
import pytest
from support import random_actions, started

from kswarm_env.core import rules
from kswarm_env.machinery import streams
from kswarm_env.machinery.draws import draw_wide, settle
from kswarm_env.machinery.records import record
from kswarm_env.machinery.streams import normal, uniform
from kswarm_env.machinery.wide import spread, square_root, where
from kswarm_env.machinery.wide_arrays import append_lanes, load_wide, look_up, store_wide


@numba.njit
def arithmetic(a, b, order, results, chosen):
    x, y = load_wide(a, 0), look_up(b, order, 0)
    store_wide(results[0], 0, (x + y) * x - 0.3 * y)
    store_wide(results[1], 0, where(x < y, square_root(abs(x)), 2.0))
    return append_lanes(chosen, 1, 40, (x <= y) & (x != 0.0))


def test_wide_values_round_exactly_as_numpy_does():
    generator, results, chosen = np.random.default_rng(0), np.empty((2, 8)), np.zeros(9, np.uint32)
    for x, b in generator.normal(size=(500, 2, 8)):
        order = generator.integers(8, size=8, dtype=np.uint32)
        count, y = arithmetic(x, b, order, results, chosen), b[order]
        np.testing.assert_array_equal(results, [(x + y) * x - 0.3 * y, np.where(x < y, np.sqrt(abs(x)), 2.0)])
        assert chosen[:count].tolist() == [0, *(40 + np.flatnonzero(x <= y))]


@numba.njit
def draw_both_ways(starts, normals, sources, together, singly):
    source, again, count = sources[0], np.empty(len(starts), np.uint32), 0
    for start in range(0, len(starts), 8):
        unsettled = draw_wide(load_wide(starts, start), spread(0.3), normals, True, together, start)
        count = append_lanes(again, count, start, unsettled)
    for row in again[:count]:
        source.stream = starts[row]
        settle(source, 0.3, normals, True, together[row])
    for row in range(len(starts)):
        source.stream = starts[row]
        for column in range(normals):
            singly[row, column] = normal(source) * 0.3
        singly[row, 3] = uniform(source, 0.0, 1.0)
    return count


@pytest.mark.parametrize("normals", [2, 3])
def test_streams_drawn_together_give_what_each_gives_alone(normals):
    starts = np.random.default_rng(0).integers(2**64, size=80_000, dtype=np.uint64)
    together, singly = np.zeros((2, len(starts), 4))
    assert draw_both_ways(starts, normals, np.zeros(1, record(stream="u8")), together, singly) > 1000
    np.testing.assert_array_equal(together, singly)


def test_the_bell_keeps_within_its_sag_of_each_chord():
    across = np.linspace(0, 1, 1001)[:, None] * np.diff(streams.EDGES)
    bell, chords = np.exp(-((streams.EDGES[:-1] + across) ** 2) / 2), streams._HEIGHTS[:-1] + streams._SLOPES * across
    assert (abs(bell - chords) < streams._SAGS).all()


@pytest.mark.parametrize("scenario", ["clutter3d,sensing.delay=0.4,sensing.dropout=0.3", "clutter,num_uavs=13"])
def test_a_squad_that_searches_together_finds_what_each_uav_does_alone(scenario, monkeypatch):
    together = started(scenario, 3)
    monkeypatch.setattr(rules, "GRID_FROM", 0)
    alone, costs = started(scenario, 3), 0
    assert np.isinf(together.worlds.state.rules["list_radii"]).all()
    assert np.isfinite(alone.worlds.state.rules["list_radii"]).all()
    for actions in random_actions(100, *alone.worlds.shape):
        one = together.step(actions)
        np.testing.assert_equal(one, alone.step(actions))
        costs += one[4]["cost"].sum()
    assert costs > 0
