import numpy as np
import pytest

from kswarm_env.benchmark.breaking import breaking_point


def curve(*rates, episodes=200):
    return np.array([np.arange(episodes) < round(rate * episodes) for rate in rates], float)


def test_the_fall_is_interpolated_however_the_values_are_listed():
    found = breaking_point([1, 2, 4], curve(1, 0.95, 0.75))
    assert (found["status"], found["value"], found["recovers"]) == ("falls", pytest.approx(2.5), False)
    assert 2 < found["interval"][0] < 2.5 < found["interval"][1] < 3
    assert breaking_point([4, 1, 2], curve(0.75, 1, 0.95)) == found
    mirrored = breaking_point([-1, -2, -4], curve(1, 0.95, 0.75))
    assert [-each for each in mirrored["interval"][::-1]] == pytest.approx(found["interval"])


@pytest.mark.parametrize(
    ("shares", "status", "interval"),
    [
        (curve(1, 1, 0.99), "never falls", [3, None]),
        (curve(0.9, 0.9, 0.9), "never falls", [None, None]),
        (curve(1, 1, 1, episodes=5), "never falls", [None, None]),
        (curve(0.5, 0.4, 0.1), "already below", [None, 1]),
    ],
)
def test_a_sweep_that_holds_no_fall_gives_only_a_limit(shares, status, interval):
    found = breaking_point([1, 2, 3], shares)
    assert (found["status"], found["value"], found["interval"]) == (status, None, interval)


def test_a_dip_counts_and_is_said_to_recover():
    found = breaking_point([1, 2, 3, 4], curve(1, 0.88, 0.95, 0.3))
    assert (found["value"], found["recovers"]) == (pytest.approx(1 + 10 / 12), True)
    assert found["interval"][1] > 3


@pytest.mark.parametrize("values", [[True, False], ["a", "b"], [[1, 2], [2, 3]]])
def test_other_values_have_no_breaking_point(values):
    assert breaking_point(values, curve(1, 0))["status"] == "not numeric"


def test_the_interval_covers_the_true_point():
    generator, rates = np.random.default_rng(0), np.array([0.99, 0.94, 0.84, 0.6])
    luck = generator.random((300, 1, 100, 4))  # pairs of UAVs that fail together, and again in any harder world
    intervals = [breaking_point([1, 2, 3, 4], (each < rates[:, None, None]).mean(-1))["interval"] for each in luck]
    assert 0.93 <= np.mean([low <= 2.4 <= high for low, high in intervals]) < 1
