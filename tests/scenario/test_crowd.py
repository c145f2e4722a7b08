import pickle
import runpy

import numpy as np
import pytest
from support import ROOT, random_actions, started

from kswarm_env import BatchEnv, KSwarmError, load_scenario, parallel_env

TIMES = np.arange(400) * 0.1 + 0.05  # never on a sample, at which one who leaves and one who enters are both there


def paths(env, world=0, times=TIMES):
    slots = np.arange(env.worlds.num_obstacles)
    return env.worlds.true_future(0 * slots + world, slots, times)


def test_plaza_has_the_numbers_of_the_crowd_example():
    vehicle = {"response_time": 0.23, "max_acceleration": 3.6}
    example = load_scenario(ROOT / "examples" / "crowd.toml", spawn_gap=1.0, vehicle=vehicle, tracks=None, crowd={})
    assert load_scenario("plaza", name=example.name, description=example.description) == example
    assert (example.crowd.count, example.crowd.speed) == (30, (0.6, 1.6))


@pytest.mark.parametrize(
    ("keys", "count"), [("", 30), (",num_obstacles=1", 1), (",crowd.count=60", 60), (",obstacle_speed_scale=3", 30)]
)
def test_people_keep_their_number_come_and_go_outside_the_walls_and_rest_their_ids(keys, count):
    env = started("plaza" + keys, 4)
    low, high = env.scenario.bounds[:, :2]
    scale = env.scenario.obstacle_speed_scale
    for world in range(4):
        points = paths(env, world, TIMES / scale)[..., :2]
        present = np.isfinite(points[..., 0])
        assert present.sum(axis=0).max() == count
        assert present.sum(axis=0).mean() > 0.99 * count
        changes = np.diff(present.astype(int), axis=1)
        assert (changes == 1).sum() >= count
        ends = np.concatenate([points[:, 1:][changes == 1], points[:, :-1][changes == -1]])
        assert ((ends < low) | (ends > high)).any(axis=1).all()
        for row in changes:
            events = np.flatnonzero(row)
            assert (np.diff(events)[row[events[1:]] == 1] >= 30 * scale).all()
        speeds = np.linalg.norm(np.diff(points, axis=1), axis=-1) / 0.1
        assert np.nanmax(speeds) <= 2.0001


def test_no_people_is_no_crowd():
    assert started("plaza,num_obstacles=0").worlds.num_obstacles == 0


def test_paths_depend_on_the_seed_alone():
    alone = paths(started("plaza", 1, 7))
    np.testing.assert_array_equal(paths(started("plaza", 5, 4), 3), alone)
    np.testing.assert_array_equal(paths(started("plaza,num_uavs=2,time_limit=90", 1, 7)), alone)
    slower = paths(started("plaza,obstacle_speed_scale=0.5", 1, 7), 0, 2 * TIMES[:200])
    np.testing.assert_allclose(np.nansum(slower, axis=0), np.nansum(alone[:, :200], axis=0))  # under other ids
    assert not np.array_equal(paths(started("plaza", 1, 8)), alone, equal_nan=True)


def test_a_restart_leaves_the_other_worlds_alone_also_in_a_copy():
    env = pickle.loads(pickle.dumps(started("plaza", 3)))
    kept = paths(env, 1)
    for which in ([0], [2], [0, 2], [2], [0, 2]):
        env.worlds.restart(np.array(which))
        np.testing.assert_array_equal(paths(env, 1), kept)
    fresh = BatchEnv("plaza", 1)
    fresh.worlds.reset(env.worlds.state.clock["seed"][2:].copy())
    np.testing.assert_array_equal(paths(env, 2), paths(fresh))


def test_the_true_future_comes_true_beside_other_obstacles():
    others = [{"count": 2, "motion": "line"}, {"function": lambda time: (time, 9.0)}]
    env = started("plaza", obstacles=others)
    expected = paths(env, times=np.arange(1, 61) * 0.1)
    for step, actions in enumerate(random_actions(60, 1, 8)):
        env.step(0 * actions)
        np.testing.assert_allclose(env.worlds.obstacle_positions()[0], expected[:, step], atol=1e-9)
    assert expected[2, -1] == pytest.approx([6, 9, 0])


def test_lists_miss_nobody(monkeypatch):
    monkeypatch.setattr("kswarm_env.core.rules.GRID_FROM", 0)  # or a world this small would keep no lists
    listing, whole = started("plaza", 2), BatchEnv("plaza", 2)
    assert np.isfinite(listing.worlds.state.rules["list_radii"]).all()
    whole.worlds.state.rules["list_radii"] = np.inf
    whole.reset(seed=0)
    costs = 0
    for actions in random_actions(200, 2, 8):
        one, other = listing.step(actions), whole.step(actions)
        np.testing.assert_equal(one, other)
        costs += one[4]["cost"].sum()
    assert costs > 0


def test_a_longer_episode_has_its_crowd_to_the_end():
    env = parallel_env("plaza", max_cycles=1000)
    env.reset(seed=0)
    assert np.isfinite(paths(env, times=[103.0])[:, 0, 0]).sum() == 30


def test_a_crush_that_leaves_no_room_to_start_in_is_drawn_again():
    env = started("plaza,num_obstacles=80,time_limit=1", 6)
    people, uavs = env.worlds.obstacle_positions(), env.worlds.state.poses[..., :3]
    assert np.nanmin(np.linalg.norm(people[:, :, None] - uavs[:, None], axis=-1)) >= 1.5
    alone = started(env.scenario, 1, 1)
    np.testing.assert_array_equal(alone.worlds.obstacle_positions()[0], people[1])


def test_too_much_is_refused():
    with pytest.raises(KSwarmError, match=r"crowd\.count"):
        load_scenario("plaza,num_obstacles=1001")
    with pytest.raises(KSwarmError, match=r"no room for UAV .* lower crowd\.count, spawn_gap"):
        started("plaza,num_obstacles=1,spawn_gap=30")
    with pytest.raises(KSwarmError, match="GiB"):
        BatchEnv("plaza,time_limit=100000", 100)


def test_the_crowd_walks_like_people_and_is_no_easier_to_forecast():
    check = runpy.run_path(str(ROOT / "benchmarks" / "crowd.py"))
    means = {name: values.mean() for name, values in check["measure"](check["generated"](20, 0)).items()}
    # The bounds are the means of UCY's students001 and zara01.
    assert 5 < means["standing, %"] < 32
    assert 0.77 < means["walking speed, m/s"] < 1.12
    assert 0.80 < means["nearest neighbour, m"] < 1.57
    assert 0.14 < means["forecast error at 1.2 s, m"] < 0.2
    assert 0.30 < means["forecast error at 2.0 s, m"] < 0.4
