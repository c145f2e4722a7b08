import itertools

import numpy as np
import pytest
from support import FIXTURES, staged, started

from kswarm_agents.files.checkpoints import load_policy
from kswarm_agents.inference import features
from kswarm_agents.inference.forward import Network
from kswarm_env import ACTION_NAMES, OBSERVATION_LAYOUT, KSwarmError
from kswarm_env.core.vehicles.kinematics import OUT_OF_PLANE


@pytest.fixture(scope="module")
def network():
    return load_policy(FIXTURES / "checkpoint_v1.npz")


def test_the_torch_free_pass_equals_torchs(torch, scrambled_model, observations):
    ours = Network(scrambled_model.policy.weights())
    with torch.no_grad():
        expected = scrambled_model.policy.get_distribution(torch.tensor(observations)).distribution.probs
    np.testing.assert_allclose(torch.tensor(ours.logits(observations)).softmax(dim=1), expected, atol=1e-5)
    np.testing.assert_array_equal(ours(observations), scrambled_model.predict(observations, deterministic=True)[0])
    assert len(set(ours(observations))) > 6


def test_actions_are_drawn_and_scored_by_their_probabilities(torch, scrambled_model, observations):
    policy, rows = scrambled_model.policy, torch.tensor(observations[:1]).repeat(20_000, 1)
    with torch.no_grad():
        actions, values, logs = policy(rows)
        values_again, logs_again, entropy = policy.evaluate_actions(rows, actions)
        expected = policy.get_distribution(rows[:1]).distribution
    np.testing.assert_allclose(np.bincount(actions, minlength=13) / len(rows), expected.probs[0], atol=0.015)
    assert not np.isin(actions, OUT_OF_PLANE).any()
    torch.testing.assert_close((values, logs, entropy[:1]), (values_again, logs_again, expected.entropy()))


def test_a_row_gets_the_same_bits_in_any_batch(network, observations):
    alone = [network.logits(row) for row in observations]
    np.testing.assert_array_equal(network.logits(observations), alone)


def test_only_planar_rows_are_masked(network, observations):
    planar = observations[:, OBSERVATION_LAYOUT["planar"]] > 0
    np.testing.assert_array_equal(np.isinf(network.logits(observations)), planar & np.isin(range(13), OUT_OF_PLANE))


@pytest.mark.parametrize("part", ["neighbours", "obstacles"])
def test_the_order_of_bodies_does_not_matter(network, observations, part):
    shuffled, bodies = observations.copy(), observations[:, OBSERVATION_LAYOUT[part]]
    shuffled[:, OBSERVATION_LAYOUT[part]] = bodies.reshape(len(bodies), -1, 9)[:, ::-1].reshape(bodies.shape)
    np.testing.assert_allclose(network.logits(shuffled), network.logits(observations), atol=1e-4)


def after_one_action(network, matrix, action):
    """Return the logits in a small scene that `matrix` has turned or reflected, after flying one action."""

    def placed(*point):
        return (matrix @ point + [0, 0, 1.5]).tolist()

    obstacles = [{"center": placed(0.3, 0.5, -0.2)}, {"center": placed(-0.6, 0.1, 0.4)}]
    starts, goals = [placed(0, 0, 0), placed(0.2, -0.5, 0.1)], [placed(0.6, 0.2, 0.1), placed(-0.6, 0.6, 0.6)]
    env = started(staged(starts, goals, obstacles, planar=False, area=[2.0, 2.0, 3.0], wall_margin=0.0))
    return network.logits(env.step([[action, 0]])[0][0, 0])


@pytest.mark.parametrize(("swap", "x", "y", "z"), list(itertools.product([False, True], *[[1, -1]] * 3)))
def test_a_turned_or_reflected_scene_gets_turned_or_reflected_actions(network, swap, x, y, z):
    matrix = np.diag([x, y, z])[[1, 0, 2] if swap else [0, 1, 2]]
    inputs = np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])
    moved = np.hstack([inputs[:, :3] @ matrix.T, round(np.linalg.det(matrix)) * inputs[:, 3:] @ matrix.T])
    twins = [inputs.tolist().index(row) for row in moved.tolist()]
    for action in map(ACTION_NAMES.index, ("+u", "+p", "-r")):
        expected = after_one_action(network, np.eye(3), action)
        np.testing.assert_allclose(after_one_action(network, matrix, twins[action])[twins], expected, atol=1e-3)


def test_the_probes_agree_with_dense_sampling():
    scenario = staged(
        [[0.0, 0.0]], [[3.0, 1.0]], [{"motion": "line", "center": [0.6, 0.2], "heading": 3.0, "speed": 0.1}]
    )
    env = started(scenario)
    for _ in range(3):
        seen = env.step([[0]])[0][0]
    body = seen[0, OBSERVATION_LAYOUT["obstacles"]][:9]
    expected = []
    for *velocity, start, stop, reach in features.PROBES:
        path = body[1:4] + np.linspace(start, stop, 500)[:, None] * (body[6:9] - velocity)
        expected.append(max(0.0, 1 - (np.linalg.norm(path, axis=1).min() - 0.225 / 1.5) / reach))
    assert min(expected) == 0 < 1 < max(expected)
    np.testing.assert_allclose(features.features_of(seen).own[0, : features.NUM_PROBES], expected, atol=1e-3)


def test_observations_of_another_size_never_reach_a_kernel(network):
    for function in (network, features.features_of):
        with pytest.raises(KSwarmError, match=r"shape \(\.\.\., 110\)"):
            function(np.zeros((4, 100), np.float32))
