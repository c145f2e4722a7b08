import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import random_actions, staged, started

from kswarm_env.core.vehicles.airframes import airframe_of
from kswarm_env.core.vehicles.body import body_at
from kswarm_env.core.vehicles.frames import body_to_euler_rates, body_to_world
from kswarm_env.core.vehicles.kinematics import OUT_OF_PLANE, advance
from kswarm_env.machinery.trigonometry import sine_cosine

ATTITUDES = np.random.default_rng(0).uniform([-1, -1, -np.pi], [1, 1, np.pi], (50, 3))


def rotation(attitude):
    return Rotation.from_euler("ZYX", attitude[..., ::-1])


def test_rotation_is_scipys():
    for attitude in ATTITUDES:
        axes = np.array(body_to_world(tuple(attitude)))
        np.testing.assert_allclose(axes.T, rotation(attitude).as_matrix(), atol=1e-14)


@pytest.mark.parametrize("axis", [3, 4, 5])
def test_euler_rates_are_those_of_a_small_body_rotation(axis):
    for attitude in ATTITUDES:
        turned = rotation(attitude) * Rotation.from_rotvec(1e-7 * np.eye(3)[axis - 3])
        rates = (turned.as_euler("ZYX")[::-1] - attitude) / 1e-7
        np.testing.assert_allclose(body_to_euler_rates(tuple(attitude))[axis - 3], rates, atol=1e-5)


def test_sine_cosine_is_correct_to_rounding():
    angles = np.random.default_rng(0).uniform(-20, 20, 2000)
    np.testing.assert_allclose([sine_cosine(a) for a in angles], np.c_[np.sin(angles), np.cos(angles)], atol=1e-14)


def test_each_action_is_the_papers_mode():
    for action, change in enumerate(np.vstack([np.zeros(6), *(s * np.diag([0.04] * 3 + [0.12] * 3) for s in (1, -1))])):
        env = started(staged([[0, 0, 1]], planar=False))
        env.step([[action]])
        np.testing.assert_allclose(env.worlds.state.poses[0, 0] - [0, 0, 1, 0, 0, 0], change, atol=1e-15)


def test_compiled_flight_follows_scipys_rotations():
    env = started(staged([[0, 0, 1.5]], planar=False), 64)
    poses = env.worlds.state.poses[:, 0]
    inputs = np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])[:, :3]
    for actions in random_actions(60, 64, 1):
        expected = poses[:, :3] + 0.04 * rotation(poses[:, 3:]).apply(inputs[actions[:, 0]])
        env.step(actions)
        np.testing.assert_allclose(poses[:, :3], expected, atol=1e-14)
    assert np.abs(poses[:, 3:5]).max() > 0.5


@pytest.mark.parametrize("action", OUT_OF_PLANE)
def test_planar_scenarios_hover_in_place_of_modes_that_leave_the_plane(action):
    env = started(staged([[1, 1]]))
    info = env.step([[action]])[-1]
    assert env.worlds.state.poses[0, 0].tolist() == [1, 1, 0, 0, 0, 0]
    assert np.flatnonzero(info["action_mask"] == 0).tolist() == [3, 4, 5, 9, 10, 11]


def test_walls_and_tilt_limit_hold():
    env = started(staged([[5.9, 0, 1], [0, 0, 2.9], [2, 0, 1], [-2, 0, 1]], planar=False))
    for _ in range(20):
        env.step([[1, 3, 4, 11]])
    assert env.worlds.state.poses[0, range(4), [0, 2, 3, 4]].tolist() == [6, 3, np.pi / 3, -np.pi / 3]


def test_the_environment_flies_as_the_planners_expect():
    env = started("clutter3d", 2)
    airframe = airframe_of(env.scenario)
    bodies = [body_at(pose) for pose in env.worlds.state.poses.reshape(-1, 6)]
    for actions in random_actions(100, 2, 8):
        env.step(actions)
        bodies = [advance(body, action, airframe) for body, action in zip(bodies, actions.flat, strict=True)]
    expected = [body.position + body.attitude for body in bodies]
    np.testing.assert_allclose(env.worlds.state.poses.reshape(-1, 6), expected, atol=1e-12)
