import numpy as np
import pytest
from support import random_actions, staged, started

from kswarm_baselines.forecast_block import point_times
from kswarm_env import BatchEnv, KSwarmError, load_scenario

CIRCLING = {"motion": "circle", "center": [0.6, 0.0], "size": 0.3, "speed": 0.2}


def shown(env, action=0, steps=1):
    """Return UAV 0's head, radii (obstacles,) and points (obstacles, 6, 4) after some steps, in metres."""
    for _ in range(steps):
        values = 1.5 * env.step(np.full(env.worlds.shape, action))[0][0, 0, 110:]
    obstacles = values[2:].reshape(-1, 25)
    return values[:2], obstacles[:, 0], obstacles[:, 1:].reshape(-1, 6, 4)


@pytest.mark.parametrize("keys", [{}, {"dt": 0.05}, {"sensing.delay": 0.4}])
def test_it_shows_where_an_obstacle_will_turn_in_the_body_frame(keys):
    scenario = load_scenario(staged([[0.0, 0.0]], obstacles=[CIRCLING], noise_scale=0.3), **keys)
    misses = {}
    for predictor in ("koopman-learned", "constant-velocity"):
        env = started(scenario, observe=[f"forecast,predictor={predictor}"])
        head, radii, points = shown(env, action=6, steps=round(14 / scenario.dt) + 1)
        truth = env.worlds.true_future([0], [0], 3.75 * point_times(6))[0] - env.worlds.state.poses[0, 0, :3]
        turned = (truth[:, 0] + 1j * truth[:, 1]) * np.exp(-1j * env.worlds.state.poses[0, 0, 5])
        misses[predictor] = np.abs(points[0, :, 0] + 1j * points[0, :, 1] - turned).max()
        np.testing.assert_allclose([*head, *radii], [0.75, 0.1125, 0.1125] + 7 * [0], atol=1e-6)
        assert not points[1:].any()
        assert (np.diff(points[0, :, 3]) >= 0).all()
        assert points[0, -1, 3] > 0.3 * misses[predictor]
    assert misses["koopman-learned"] < 0.1 < 0.5 < misses["constant-velocity"]


def test_the_nearest_obstacles_come_first():
    posts = [{"center": [x, 0.0]} for x in (1.2, -0.5, 0.8, 4.0)]
    _, _, points = shown(started(staged([[0.0, 0.0]], obstacles=posts), observe=["forecast,obstacles=2"]))
    np.testing.assert_allclose(points[:, :, 0], [[-0.5] * 6, [0.8] * 6], atol=1e-6)


def test_a_forecast_that_is_kept_is_made_anew_when_the_obstacle_does_something_else():
    bouncing = {"motion": "line", "center": [4.0, 0.0], "heading": 0.0, "speed": 0.3}
    scenario, places = staged([[4.3, 1.0]], obstacles=[bouncing]), []
    for staleness in (0, 1):
        env = started(scenario, observe=[f"forecast,staleness={staleness}"])
        places.append(np.array([shown(env)[2][0, 0, 0] for _ in range(30)]))
    assert np.ptp(np.sign(np.diff(places[0]))) == 2
    assert 0 < np.abs(places[1] - places[0]).max() < 0.25


@pytest.mark.parametrize("keys", [{}, {"dt": 0.05}, {"sensing.kind": "cameras"}])
def test_a_world_is_shown_the_same_while_others_restart(keys):
    seen = []
    for worlds in (1, 3):
        env = started("rush", worlds, observe=["forecast"], **keys)
        seen.append([])
        for actions in random_actions(20, 1, 8):
            env.worlds.state.clock["limit"][1:] = 3 + np.arange(1, worlds)
            seen[-1].append(env.step(actions.repeat(worlds, axis=0))[0][0])
    np.testing.assert_array_equal(*seen)


def test_nothing_is_remembered_from_the_last_episode():
    env, seen = BatchEnv("rush", observe=["forecast"]), []
    for seed in (1, 2, 1):
        env.reset(seed=seed)
        seen.append([env.step(actions)[0] for actions in random_actions(15, 1, 8)])
    np.testing.assert_array_equal(seen[0], seen[2])


@pytest.mark.parametrize(
    ("block", "fault"),
    [("forecast,predictor=true-future", "true future"), ("forecast,point=5", "points"), ("boxes,count=0", "boxes")],
)
def test_bad_settings_are_refused(block, fault):
    with pytest.raises(KSwarmError, match=fault):
        BatchEnv("clutter", observe=[block])


def test_boxes_shows_the_nearest_point_of_each_wall_in_range():
    walls = [{"low": [x, 0.3], "high": [x + 0.1, 1.0]} for x in (0.9, -0.5, 3.0)]
    scenario = staged([[0.0, 0.0]], [[0.0, -2.0]], walls=walls, observe=["boxes"])
    seen = started(scenario, **{"starts.yaw": np.pi / 2}).worlds.observations[0, 0, 110:]
    np.testing.assert_allclose(seen, [1, 0.2, 0.4 / 1.5, 0, 1, 0.2, -0.6, 0, 0, 0, 0, 0], atol=1e-6)
