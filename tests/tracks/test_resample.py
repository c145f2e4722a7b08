import numpy as np
import pytest

from kswarm_env.errors import KSwarmError
from kswarm_env.tracks import Track, resample


def test_a_straight_flight_stays_on_its_line():
    times = np.array([2.0, 2.03, 2.31, 2.48])
    even = resample(Track("a", times, np.outer(times, [1, 2, 3])), 0.1)
    np.testing.assert_allclose(even.times, [2.0, 2.1, 2.2, 2.3, 2.4])
    np.testing.assert_allclose(even.positions, np.outer(even.times, [1, 2, 3]))


@pytest.mark.parametrize("start", [0, 311.2, 1.7e9])
@pytest.mark.parametrize("count", [1, 4, 20, 1000])
def test_a_track_on_the_grid_is_unchanged(start, count):
    track = Track("a", start + np.arange(count) * 10 / 25, np.random.default_rng(0).normal(size=(count, 3)))
    np.testing.assert_array_equal(resample(track, 0.4).positions, track.positions)


@pytest.mark.parametrize("dt", [0, -1, np.nan, 1e-12])
def test_an_unusable_step_is_refused(dt):
    with pytest.raises(KSwarmError, match="step"):
        resample(Track("a", np.arange(2.0), np.zeros((2, 3))), dt)
