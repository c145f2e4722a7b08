import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation
from support import random_actions, staged, started

from kswarm_env import OBSERVATION_LAYOUT, View

DRIFTER = {"motion": "line", "center": [1, 0], "heading": np.pi / 2, "speed": 0.1}


def view_of(env):
    return View(env.worlds, np.ones(env.worlds.shape, bool))


def errors_over(env, steps):
    found = []
    for _ in range(steps):
        env.step(np.zeros(env.worlds.shape, int))
        found.append(view_of(env).measurements - env.worlds.obstacle_positions()[:, None])
    return np.array(found)


def test_noise_is_normal_independent_and_grows_with_distance():
    obstacles = [{"center": [0.5, 0, 1]}, {"center": [0, 1.4, 1]}, {"center": [-1.6, 0, 1]}]
    env = started(staged([[0, 0, 1]], obstacles=obstacles, planar=False, noise_scale=1.0), 400)
    errors = errors_over(env, 100)[:, :, 0]
    assert np.isnan(errors[:, :, 2]).all()
    scaled = errors[:, :, :2] / np.array([0.002 + 0.005, 0.002 + 0.014])[:, None]
    assert stats.kstest(scaled.ravel(), "norm").pvalue > 0.001
    assert (np.abs(scaled) > 3.7).sum() == pytest.approx(2 * stats.norm.sf(3.7) * scaled.size, rel=0.45)
    series = np.c_[scaled[1:].reshape(-1, 6), scaled[:-1].reshape(-1, 6)]
    np.testing.assert_allclose(np.corrcoef(series.T), np.eye(12), atol=0.025)


def test_cameras_show_everyone_the_same_measurement_of_everything():
    errors = errors_over(started("paper", 20), 30)
    assert (errors == errors[:, :, :1]).all()
    assert errors[..., :2].std() == pytest.approx(0.002, rel=0.03)
    assert (errors[..., 2] == 0).all()


def test_dropout_loses_that_share_of_measurements():
    env = started(staged([[0, 0]], obstacles=[{"center": [1, 0]}], sensing={"dropout": 0.3}), 100)
    assert np.isnan(errors_over(env, 100)[..., 0]).mean() == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("steps", [1, 2, 3, 4])
def test_a_delayed_measurement_is_of_the_past_and_the_estimate_allows_for_it(steps):
    env = started(staged([[0, 0]], obstacles=[DRIFTER], sensing={"delay": 0.2 * steps}))
    errors = errors_over(env, 12)[:, 0, 0, 0]
    assert np.isnan(errors[: steps - 1]).all()
    np.testing.assert_allclose(errors[steps - 1 :, 1], -0.02 * steps, atol=1e-12)
    np.testing.assert_allclose(view_of(env).obstacle_estimates[0, 0], env.worlds.obstacle_positions()[0], atol=1e-12)


def test_with_too_few_slots_the_nearest_obstacles_are_followed():
    env = started("clutter3d", 4, sensing={"max_tracked": 3})
    for actions in random_actions(40, 4, 8):
        env.step(actions)
        view = view_of(env)
        apart = np.linalg.norm(env.worlds.obstacle_positions()[:, None] - view.poses[:, :, None, :3], axis=-1)
        for row in np.ndindex(4, 8):
            nearest = {index for index in apart[row].argsort()[:3] if apart[row][index] <= 1.5}
            assert set(view.obstacle_ids[row][view.obstacle_ages[row] == 0]) == nearest


def test_clusters_hold_the_uavs_within_the_radius_nearest_first():
    env = started("clutter", 3, num_uavs=30)
    for actions in random_actions(30, 3, 30):
        env.step(actions)
    view = view_of(env)
    for world, uav in np.ndindex(3, 30):
        apart = np.linalg.norm(view.poses[world, :, :3] - view.poses[world, uav, :3], axis=-1)
        expected = [other for other in apart.argsort()[1:] if apart[other] < 0.9]
        assert view.neighbours[world, uav].tolist() == expected + [-1] * (29 - len(expected))


def test_the_observation_of_a_scene_worked_by_hand():
    scenario = staged([[5.4, 0], [5.4, -0.64]], [[5.4, 3], [0, 0]], [DRIFTER | {"center": [4.5, -0.02]}])
    env = started(scenario, starts={"yaw": np.pi / 2})
    seen = env.step([[0, 1]])[0][0, 0]
    expected = {
        "goal_direction": [1, 0, 0],
        "goal_distance": [1, 0.5],
        "tilt": [0, 0],
        "walls": [1, 1, 0, 1, 0.4, 0],
        "last_input": [0] * 6,
        "planar": [1],
        "neighbours": [1, -0.4, 0, 0, 0.225 / 0.6, 0.075, 0.5, 0, 0] + [0] * 27,
        "obstacles": [1, 0, 0.6, 0, 0.225 / 0.9, 0.075, 0.25, 0, 0] + [0] * 45,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(seen[OBSERVATION_LAYOUT[name]], values, atol=1e-6, err_msg=name)


def test_observations_are_in_the_body_frame_in_3d():
    env = started("clutter3d", 8)
    for actions in random_actions(60, 8, 8):
        observations = env.step(actions)[0]
    view = view_of(env)
    for row in np.ndindex(8, 8):
        to_body = Rotation.from_euler("ZYX", view.poses[row][:2:-1]).inv()
        offsets = view.obstacle_estimates[row] - view.poses[row][:3]
        apart = np.linalg.norm(offsets, axis=-1)
        nearest = [slot for slot in apart.argsort()[:6] if apart[slot] <= 1.5]
        bodies = observations[row][OBSERVATION_LAYOUT["obstacles"]].reshape(6, 9)
        assert bodies[:, 0].sum() == len(nearest)
        np.testing.assert_allclose(bodies[: len(nearest), 1:4], to_body.apply(offsets[nearest]) / 1.5, atol=1e-6)
        goal = to_body.apply(view.goals[row] - view.poses[row][:3])
        np.testing.assert_allclose(observations[row][:3], goal / np.linalg.norm(goal), atol=1e-6)


@pytest.mark.parametrize(
    "sensing",
    [{"dropout": 0.6, "delay": 0.4}, {"max_tracked": 8}, {"kind": "cameras"}, {"kind": "cameras", "range": 20.0}],
)
def test_a_crowd_observes_the_nearest_of_the_obstacles_that_it_follows(sensing):
    env = started("clutter", 2, num_uavs=37, num_obstacles=50, sensing=sensing)
    reach = env.scenario.sensing.range
    for actions in random_actions(25, 2, 37):
        bodies = env.step(actions)[0][..., OBSERVATION_LAYOUT["obstacles"]].reshape(2, 37, 6, 9)
        view = view_of(env)
        apart = np.linalg.norm(view.obstacle_estimates - view.poses[:, :, None, :3], axis=-1)
        nearest = np.sort(np.where(apart <= reach, apart, np.inf), axis=-1)[..., :6]
        seen = np.where(bodies[..., 0], np.linalg.norm(bodies[..., 1:4], axis=-1) * reach, np.inf)
        np.testing.assert_allclose(seen, nearest, atol=1e-5)


def test_a_world_that_has_ended_keeps_observing_the_same():
    worlds = started("clutter3d", 3, num_uavs=11, num_obstacles=13, sensing={"dropout": 0.4, "delay": 0.4}).worlds
    for actions in random_actions(20, 3, 11):
        worlds.step(actions)
    before = worlds.observations
    worlds.terminate(np.array([True, False, True]))
    worlds.step(actions)
    assert before[::2, :, OBSERVATION_LAYOUT["obstacles"]].any()
    np.testing.assert_array_equal(worlds.observations[::2], before[::2])


def test_the_nearest_win_among_equally_near_obstacles_too():
    ring = [{"motion": "static", "center": center} for center in ([1, 0], [0, 1], [-1, 0], [0, -1], [0.6, 0])]
    env = started(staged([[0, 0]], obstacles=ring), sensing={"max_tracked": 3})
    bodies = env.step([[0]])[0][0, 0, OBSERVATION_LAYOUT["obstacles"]].reshape(6, 9)
    np.testing.assert_allclose(bodies[:4, :3] * [1, 1.5, 1.5], [[1, 0.6, 0], [1, 1, 0], [1, 0, 1], [0] * 3], atol=1e-6)


def test_a_new_obstacle_takes_no_slot_from_one_that_is_still_measured():
    env, arrivals = started("clutter", 16, sensing={"max_tracked": 3}), 0
    for actions in random_actions(100, 16, 8):
        before = view_of(env).obstacle_ids
        env.step(actions)
        now = view_of(env).obstacle_ids
        arrivals += (now != before).sum()
        assert not ((now != before) & (now[..., None] == before[..., None, :]).any(axis=-1)).any()
    assert arrivals > 100


def test_the_velocity_filter_is_a_line_fit_at_first_and_a_fading_memory_later():
    env = started(staged([[0, 0]], obstacles=[DRIFTER | {"center": [-1, 0]}]), noise_scale=1.0, sensing={"range": 5.0})
    measured, fading = [view_of(env).measurements[0, 0, 0]], np.exp(-0.2 / 0.4)
    for step in range(1, 30):
        before = view_of(env)
        expected, velocity = before.obstacle_estimates[0, 0, 0], before.obstacle_velocities[0, 0, 0]
        env.step([[0]])
        measured.append(view_of(env).measurements[0, 0, 0])
        if step < 5:
            velocity = np.polyfit(0.2 * np.arange(step + 1), measured, 1)[0]
        else:
            velocity = velocity + (measured[-1] - expected - 0.2 * velocity) * (1 - fading) ** 2 / 0.2
        np.testing.assert_allclose(view_of(env).obstacle_velocities[0, 0, 0], velocity, atol=1e-12)


def test_the_room_to_the_walls_agrees_with_flying_there_in_small_steps():
    env = started("clutter3d", 4)
    for actions in random_actions(80, 4, 8):
        observations = env.step(actions)[0]
    (low, high), shares = env.scenario.bounds, np.linspace(0, 1, 2001)[1:, None]
    for pose, seen in zip(view_of(env).poses.reshape(-1, 6), observations.reshape(32, -1), strict=True):
        axes = Rotation.from_euler("ZYX", pose[:2:-1]).as_matrix().T
        points = pose[:3] + 1.5 * shares * np.concatenate([axes, -axes])[:, None]
        room = ((low <= points) & (points <= high)).all(axis=-1).mean(axis=-1)
        np.testing.assert_allclose(seen[OBSERVATION_LAYOUT["walls"]], room, atol=1e-3)
