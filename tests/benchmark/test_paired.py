"""`pytest -s` prints the simulated rates. KSWARM_TRIALS sets the number of benchmarks behind each."""

import os

import numpy as np
import pytest
from scipy import stats

from kswarm_env.benchmark.paired import compare, episodes_needed, holm
from kswarm_env.benchmark.statistics import unseen_bound

TRIALS = int(os.environ.get("KSWARM_TRIALS", "100"))


def of_rates(gains, uavs=8):
    return compare(np.array(gains), np.full(len(gains), uavs), limit=1.0)


def exact_p(gains):
    """Builds the distribution of the total under every choice of signs, an episode at a time."""
    chances = np.ones(1)
    for size in np.abs(gains[gains != 0]):
        chances = (np.pad(chances, (0, 2 * size)) + np.pad(chances, (2 * size, 0))) / 2
    return min(1.0, chances[np.abs(np.arange(len(chances)) - len(chances) // 2) >= abs(gains.sum())].sum())


def simulate(episodes, alone, size, own, other):
    """Returns differences in collisions of 8 UAVs, where `size` pile up by each policy's chance, and their mean."""
    generator = np.random.default_rng(0)
    piled = size * (generator.random((TRIALS, 2, episodes)) < [[own], [other]])
    collided = piled + generator.binomial(8 - piled, alone)
    return collided[:, 0] - collided[:, 1], (own - other) * (1 - alone) * size / 8


def outcomes(all_gains, truth):
    found = [of_rates(gains) for gains in all_gains]
    assert all((each.p < 0.05) == (not each.interval[0] <= 0 <= each.interval[1]) for each in found)
    called, exact = np.mean([each.p < 0.05 for each in found]), np.mean([exact_p(each) < 0.05 for each in all_gains])
    covered = np.mean([each.interval[0] <= truth <= each.interval[1] for each in found])
    print(f"called {called:.3f}, by the exact test {exact:.3f}, coverage {covered:.3f}")
    return called, exact, covered


@pytest.mark.parametrize("regime", [(20, 0.005, 4, 0.2, 0.2), (200, 0.005, 4, 0.05, 0.05), (200, 0.0, 8, 0.02, 0.02)])
def test_equal_policies_are_rarely_called_when_collisions_come_in_groups(regime):
    assert outcomes(*simulate(*regime))[0] <= 0.05


@pytest.mark.parametrize("regime", [(20, 0.0, 2, 0.5, 0.05), (200, 0.005, 4, 0.1, 0.04), (200, 0.0, 8, 0.04, 0.005)])
def test_real_differences_are_called_as_often_as_by_the_exact_test(regime):
    called, exact, covered = outcomes(*simulate(*regime))
    assert 0.3 < exact < 0.95
    assert abs(called - exact) <= 0.05
    assert covered >= 0.9


@pytest.mark.parametrize("gains", [[-1] * 5 + [-2] * 3 + [-3] * 2 + [0] * 10, [-1] * 16 + [1] + [0] * 183])
def test_a_few_episodes_that_go_one_way_are_called_exactly(gains):
    found = of_rates(gains)
    assert found.p == pytest.approx(exact_p(np.array(gains)))
    assert found.p < 0.002
    assert found.interval[0] < found.mean < found.interval[1] < 0


def test_the_interval_is_the_shifts_that_the_test_does_not_reject():
    gains = np.array([-30, -11, 4, -22, -7, 13, -41, -2, -19, -5])
    low, high = compare(gains, np.ones(10, int)).interval
    shifts = (low - 0.01, low + 0.01, high - 0.01, high + 0.01)
    p_values = [stats.permutation_test((gains - each,), np.mean, permutation_type="samples").pvalue for each in shifts]
    assert [p < 0.05 for p in p_values] == [True, False, False, True]


def test_ties_are_no_certainty():
    bound = unseen_bound(200)
    assert of_rates([0] * 200) == (0, pytest.approx([-bound, bound]), 1)
    assert np.ptp(of_rates([0] * 197 + [-1] * 3).interval) == pytest.approx(2 * bound)
    assert of_rates([-8] * 200).interval == pytest.approx([-1, bound - 1])
    assert compare(np.zeros(200), np.full(200, 8)) == (0, None, 1)
    assert compare(np.zeros(200), np.zeros(200)) == (None, None, 1)


def test_five_episodes_call_nothing_and_six_can():
    assert of_rates([-8] * 5) == (-1, [-1, 1], 1 / 16)
    assert of_rates([-1] * 6).interval[1] < 0
    assert [episodes_needed(count) for count in (1, 2, 30)] == [6, 7, 11]


def test_many_episodes_agree_with_student_and_repeat():
    gains = np.random.default_rng(1).integers(-3, 4, 100_000)
    gains[:400] += 2
    found, student = of_rates(gains), stats.ttest_1samp(gains / 8, 0)
    assert found.p == pytest.approx(student.pvalue, abs=0.03)
    assert found.interval == pytest.approx(student.confidence_interval(), abs=2e-4)
    assert of_rates(gains) == found
    assert of_rates(gains + 1).p < 1e-9


def test_holm():
    assert holm([0.04, 0.01, 0.6, 0.012, 0.7]) == pytest.approx([0.12, 0.05, 1, 0.05, 1])
    assert holm([]) == []
