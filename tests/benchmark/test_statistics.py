import numpy as np
import pytest
from scipy import stats

from kswarm_env.benchmark.statistics import difference_interval, mean_with_interval, rate_interval, unseen_bound

TRIALS = 2000


def shares(generator, episodes, uavs, alone, group, size):
    """Each UAV collides alone by one chance; by another, an episode has a pile-up of `size` of them."""
    piled = size * (generator.random((TRIALS, episodes)) < group)
    truth = alone + (1 - alone) * group * size / uavs
    return (piled + generator.binomial(uavs - piled, alone)) / uavs, truth


def coverage(intervals, truth):
    covered = np.mean([low <= truth <= high for low, high in intervals])
    print(f"coverage {covered:.3f}")
    return covered


@pytest.mark.parametrize(
    ("regime", "most"),
    [
        ((200, 8, 0.1, 0.0, 0), 0.975),
        ((200, 8, 0.0, 0.2, 2), 0.975),
        ((200, 8, 0.02, 0.1, 6), 0.975),
        ((200, 8, 0.0, 0.05, 8), 0.975),
        ((20, 8, 0.05, 0.3, 4), 0.99),
        # With so little to go by, the interval must allow for a pile-up that was not seen, and covers more.
        ((200, 8, 0.002, 0.005, 8), 1.0),
        ((200, 8, 0.002, 0.014, 8), 1.0),
        ((200, 16, 0.0, 0.016, 16), 1.0),
        ((3, 1024, 0.01, 0.1, 300), 1.0),
    ],
)
def test_rates_are_covered_when_collisions_come_in_groups(regime, most):
    samples, truth = shares(np.random.default_rng(0), *regime)
    assert 0.935 <= coverage(map(rate_interval, samples), truth) <= most
    assert rate_interval(1 - samples[0]) == pytest.approx([1 - limit for limit in rate_interval(samples[0])[::-1]])


def test_counting_uavs_as_independent_would_not_do():
    samples, truth = shares(np.random.default_rng(0), 200, 8, 0.02, 0.1, 6)
    rates = samples.mean(axis=1)
    assert np.mean(np.abs(rates - truth) <= 1.96 * np.sqrt(rates * (1 - rates) / 1600)) < 0.75


@pytest.mark.parametrize(("episodes", "group", "most"), [(200, 0.1, 0.975), (30, 0.2, 1.0), (200, 0.005, 1.0)])
def test_paired_differences_are_covered(episodes, group, most):
    generator = np.random.default_rng(1)
    (own, truth), (other, other_truth) = (shares(generator, episodes, 8, 0.02, each, 4) for each in (group, group / 2))
    hard = generator.random(own.shape) < 0.3  # episodes that defeat both
    intervals = map(difference_interval, np.where(hard, 1, own), np.where(hard, 1, other))
    assert 0.935 <= coverage(intervals, 0.7 * (truth - other_truth)) <= most


@pytest.mark.parametrize(("episodes", "group"), [(200, 0.012), (100, 0.025), (50, 0.05)])
def test_paired_differences_are_covered_when_whole_teams_fail_rarely(episodes, group):
    generator = np.random.default_rng(3)
    (own, truth), (other, other_truth) = (shares(generator, episodes, 8, 0.002, each, 8) for each in (group, 0))
    assert coverage(map(difference_interval, own, other), truth - other_truth) >= 0.95


def test_one_difference_does_not_narrow_an_interval():
    same, one_off = np.ones(200), np.append(np.ones(199), 7 / 8)
    assert np.ptp(difference_interval(one_off, same)) == pytest.approx(np.ptp(difference_interval(same, same)))


def test_nothing_seen_gives_the_exact_bound_and_one_collision_no_less():
    exact = stats.binomtest(0, 200, alternative="less").proportion_ci().high
    assert unseen_bound(200) == pytest.approx(exact)
    assert rate_interval(np.zeros(200)) == pytest.approx([0, exact])
    assert rate_interval(np.append(np.zeros(199), 1 / 8))[1] >= unseen_bound(200)
    assert difference_interval(np.ones(200), np.ones(200)) == pytest.approx([-exact, exact])


def test_means_are_covered_when_an_episode_s_uavs_are_alike():
    generator = np.random.default_rng(2)
    values = 20 + generator.normal(size=(TRIALS, 40, 1)) + generator.normal(size=(TRIALS, 40, 8))
    values[generator.random(values.shape) < 0.3] = np.nan
    assert 0.935 <= coverage((mean_with_interval(each)[1] for each in values), 20) <= 0.965
    single = generator.normal(size=(9, 1))
    assert mean_with_interval(single)[1] == pytest.approx(stats.ttest_1samp(single[:, 0], 0).confidence_interval())
