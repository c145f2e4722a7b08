import warnings

import numpy as np
import pytest
from every_view import VIEWS, hover
from support import staged

from kswarm_env import Pilot, Policy, load_scenario
from kswarm_env.core.worlds import Worlds


class Ram(Policy):
    """Flies at the nearest body that it knows of, in a plane."""

    def act(self, view):
        own, yaws = view.poses[..., :3], view.poses[..., 5]
        others = np.where(np.eye(own.shape[1], dtype=bool)[..., None], np.nan, own[:, None])
        offsets = np.nan_to_num(np.concatenate([others, view.obstacle_estimates], axis=2) - own[:, :, None], nan=1e3)
        offsets = offsets[..., 0] + 1j * offsets[..., 1]
        nearest = np.take_along_axis(offsets, np.abs(offsets).argmin(axis=2)[..., None], axis=2)[..., 0]
        return np.array([1, 2, 7, 8])[np.round(np.angle(nearest * np.exp(-1j * yaws)) / (np.pi / 2)).astype(int)]


def fly(scenario, policy, forfeit, episodes=30, uavs=None):
    """Return the returns (W, N) and which worlds crashed. UAVs that are not listed hover."""
    worlds = Worlds(load_scenario(scenario, end_on_collision=True, reward={"forfeit": forfeit}), episodes)
    worlds.reset(worlds.seeds_from(0))
    pilot, returns = Pilot(policy, worlds, uavs), np.zeros(worlds.shape)
    while not worlds.state.clock["ended"].all():
        worlds.step(pilot.actions())
        returns += worlds.signals[0]
    return returns, worlds.state.uavs["touching"].any(axis=1)


@pytest.mark.parametrize("policy", [Ram, "greedy"])
@pytest.mark.parametrize("scenario", ["swap", "rings"])
def test_ramming_beats_hovering_only_without_the_forfeit(scenario, policy):
    assert fly(scenario, policy, 0)[0].mean() > fly(scenario, hover, 0)[0].mean() + 10
    assert fly(scenario, policy, 1)[0].mean() < fly(scenario, hover, 1)[0].mean() - 1


@pytest.mark.parametrize("policy", [Ram, "greedy", "random"])
@pytest.mark.parametrize("uavs", [None, [0]])
def test_no_uav_of_a_crashed_world_earns_more_than_by_hovering_untouched(policy, uavs):
    returns, crashed = fly("clutter,num_obstacles=3,num_uavs=3", policy, 1, uavs=uavs)
    assert crashed.sum() >= 5
    assert returns[crashed].max() <= -0.5 * 60 + 1e-4


def test_one_who_has_arrived_forfeits_too():
    scenario = staged([[0, 0], [1, 0], [-3, 0]], [[3, 0], [1, 0], [-2.8, 0]], time_limit=10)
    assert fly(scenario, "greedy", 1, 1)[0][0, 2] == pytest.approx(-0.5 * 10)


def test_an_episode_without_a_crash_forfeits_nothing():
    scenario = staged([[0, 0]], time_limit=20)
    np.testing.assert_array_equal(fly(scenario, "greedy", 1, 1)[0], fly(scenario, "greedy", 0, 1)[0])


@pytest.mark.parametrize("view", VIEWS)
def test_a_view_warns_once_where_ramming_pays(view):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", ".*KSwarm-v0 is out of date")
        quiet = view("swap")
        for reward in ({"forfeit": 1}, {"time": 0}, {"collision": -30}):
            view("swap", end_on_collision=True, reward=reward)
        assert not caught
        view("swap", end_on_collision=True)
        quiet.env.scenario = "swap,end_on_collision=true"
    assert ['reward={"forfeit": 1}' in str(each.message) for each in caught] == [True, True]
