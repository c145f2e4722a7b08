import numpy as np
import pytest
from support import ROOT, staged, started

from kswarm_env import BatchEnv, Pilot, load_scenario, parallel_env
from kswarm_env.core import rules
from kswarm_env.evaluation.episode import record_episode

BULLET = {"motion": "line", "heading": 0.0, "speed": 10.0}


@pytest.mark.parametrize(("miss", "cost"), [(0.0, 1), (0.224, 1), (0.226, 0)])
def test_a_fast_obstacle_that_passes_through_within_one_step_collides(miss, cost):
    env = started(staged([[0, 0]], obstacles=[BULLET | {"center": [-1, miss]}]))
    info = env.step([[0]])[-1]
    assert env.worlds.obstacle_positions()[0, 0, 0] == pytest.approx(1.0)
    assert info["cost"].tolist() == [[cost]]


def test_fast_uavs_that_swap_places_collide():
    env = started(staged([[0, 0], [1, 0]], speed=5.0))
    assert env.step([[1, 7]])[-1]["cost"].tolist() == [[1, 1]]


@pytest.mark.parametrize("ends", [False, True])
def test_a_uav_flies_on_unless_collisions_end_the_episode(ends):
    env = parallel_env(staged([[0, 0], [3, 3]], obstacles=[BULLET | {"center": [-1, 0]}]), end_on_collision=ends)
    env.reset()
    _, _, terminated, truncated, infos = env.step({"uav_0": 0, "uav_1": 0})
    assert [info["cost"] for info in infos.values()] == [1, 0]
    assert set(terminated.values()) == {ends}
    assert set(truncated.values()) == {False}
    assert len(env.agents) == (0 if ends else 2)


@pytest.mark.parametrize(
    "scenario",
    [
        "clutter3d",
        "clutter,obstacle_speed_scale=10,obstacles.0.radius=[0.05,0.4]",
        "clutter,num_uavs=40,num_obstacles=40,area=[60,60]",  # a grid, and most bodies far apart
    ],
)
def test_least_distances_agree_with_dense_sampling(scenario):
    episode, outcome, *_ = record_episode(load_scenario(scenario, time_limit=8.0), "greedy", 3)
    shares = np.linspace(0, 1, 101)[:, None, None, None]
    uavs, obstacles = (p[:-1] + shares * np.diff(p, axis=0) for p in (episode.poses[..., :3], episode.obstacles))
    for uav in range(uavs.shape[2]):
        to_obstacles = np.linalg.norm(obstacles - uavs[:, :, uav, None], axis=-1).min(axis=(0, 1))
        to_uavs = np.linalg.norm(np.delete(uavs, uav, axis=2) - uavs[:, :, uav, None], axis=-1).min()
        assert outcome.uavs.min_obstacle_distance[uav] == pytest.approx(to_obstacles.min(), abs=5e-4)
        assert outcome.uavs.min_uav_distance[uav] == pytest.approx(to_uavs, abs=5e-4)
        assert outcome.uavs.hit_obstacle[uav] == (to_obstacles < 0.1125 + episode.obstacle_radii).any()
        assert outcome.uavs.hit_uav[uav] == (to_uavs < 0.225)


@pytest.mark.parametrize(
    "scenario",
    [
        "clutter,num_uavs=60,num_obstacles=90,area=[11,9],sensing.delay=0.4",
        "clutter3d,obstacle_speed_scale=4,speed=0.5,sensing.delay=1",
        "clutter,num_uavs=100,num_obstacles=100,area=[6,6],sensing.range=3,sensing.max_tracked=100",  # lists overflow
        str(ROOT / "examples" / "crowd.toml"),
    ],
)
def test_the_grid_and_the_lists_find_what_looking_at_everything_does(scenario, monkeypatch):
    monkeypatch.setattr(rules, "GRID_FROM", 0)  # or else a small world has no lists
    listing, whole = started(scenario, 2), BatchEnv(scenario, 2)
    assert np.isfinite(listing.worlds.state.rules["list_radii"]).all()
    whole.worlds.state.rules["list_radii"] = np.inf
    whole.reset(seed=0)
    pilot, costs = Pilot("greedy", listing), 0
    for _ in range(80):
        actions = pilot.actions()
        one, other = listing.step(actions), whole.step(actions)
        np.testing.assert_equal(one, other)
        costs += one[4]["cost"].sum()
    assert costs > 0
