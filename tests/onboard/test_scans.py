import numpy as np
import pytest
from support import staged, started

from kswarm_env import Onboard, Policy


class Scanning(Policy):
    def act(self, view):
        self.rays = view.observations[0, 0, 110:]
        return np.zeros(view.active.shape, int)


def rays_on_board(scenario, pose, ranges):
    onboard = Onboard(Scanning, scenario)
    assert not onboard.tick(0.0, pose, np.zeros(3), np.zeros(3), ranges=ranges).reason
    return onboard.policy.rays


def test_ranges_are_read_as_ros_means_them():
    scenario, ranges = staged([[0, 0]], observe=["rays,count=7"]), [-np.inf, -0.01, 0.0, 0.75, 9.0, np.inf, np.nan]
    assert rays_on_board(scenario, np.zeros(6), ranges).tolist() == [0, 0, 0, 0.5, 1, 1, 1]


@pytest.mark.parametrize("nothing", [np.inf, 30.0])
@pytest.mark.parametrize("keys", [{}, {"planar": False}, {"planar": False, "sensing": {"field_of_view": 2.5}}])
def test_in_an_open_hall_the_policy_sees_the_arenas_sides_as_in_the_simulator(keys, nothing):
    scenario = staged([[5.5, 5.2, 0.4 * bool(keys)]], [[0, 0]], observe=["rays"], **keys, **{"starts.yaw": 0.7})
    worlds = started(scenario).worlds
    simulated = worlds.observations[0, 0, 110:]
    assert 0 < (simulated < 1).mean() < 1
    measured = np.full(len(simulated), nothing)
    np.testing.assert_allclose(rays_on_board(scenario, worlds.state.poses[0, 0], measured), simulated, atol=1e-6)


@pytest.mark.parametrize(
    ("x", "ahead", "expected"),
    [(5.4, 0.3, 0.2), (5.4, 1.2, 0.4), (5.4, np.nan, 0.4), (6.2, np.inf, 0.0)],
    ids=["before the side", "beyond it", "dropped", "from outside"],
)
def test_the_nearer_of_an_echo_and_the_arenas_side_counts(x, ahead, expected):
    scenario = staged([[0, 0]], observe=["rays,count=4"], noise_scale=1.0)
    rays = rays_on_board(scenario, [x, 0, 0, 0, 0, 0], [ahead, np.inf, np.inf, np.inf])
    np.testing.assert_allclose(rays, [expected, 1, 1, 1], atol=1e-6)


def test_echoes_outside_the_field_of_view_are_dropped():
    scenario = staged([[0, 0]], observe=["rays,count=4"], sensing={"field_of_view": 2.0})
    assert rays_on_board(scenario, np.zeros(6), [0.75] * 4).tolist() == [0.5, 1, 1, 1]
