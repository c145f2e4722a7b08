import itertools

import numpy as np
import pytest
from support import metric, staged, started

from kswarm_agents.files.checkpoints import read_checkpoint
from kswarm_agents.inference.features import block_columns, features_of
from kswarm_agents.inference.forward import Network
from kswarm_agents.pretrained import SHIPPED
from kswarm_baselines.forecast_block import point_times
from kswarm_baselines.primitives import risks
from kswarm_baselines.primitives.rollout import AXES, WITH_STAIRCASES
from kswarm_env import KSwarmError, Layout
from kswarm_env.core.observing.layout import Part
from kswarm_env.evaluation.flight import evaluate

SEES = ["motion", "boxes", "forecast"]


def read(env):
    layout = env.worlds.layout
    return features_of(env.worlds.observations[0, :1], layout).blocks[0, block_columns(layout)["forecast"]]


@pytest.mark.parametrize("planar", [True, False])
def test_the_least_closeness_of_each_first_leg_agrees_with_dense_sampling(planar):
    height = [] if planar else [1.5]
    coming = [{"motion": "line", "center": [0.6, y, *height], "heading": 3.1, "speed": 0.25} for y in (0.2, -0.15)]
    scenario = staged([[0.0, 0.0, *height]], [[3.0, 1.0, *height]], coming, planar=planar, noise_scale=1.0)
    env = started(scenario, observe=SEES)
    for _ in range(6):
        env.step([[0]])
    block = env.worlds.observations[0, 0, env.worlds.layout["forecast"]].astype(float)
    (reach, own), paths, times = block[:2], block[2:].reshape(8, 25)[:2, 1:].reshape(2, 6, 4), point_times(6)
    axes, stairs = (np.array([way for way in ways if not (planar and way[2])]) for ways in (AXES, WITH_STAIRCASES))
    legs = np.array([[a, b, b, c, c] for a, b, c in itertools.product(axes, stairs, axes)])
    ends = reach * (legs * np.diff(times)[:, None]).cumsum(axis=1)
    offsets = np.pad(ends, ((0, 0), (1, 0), (0, 0)))[:, None] - paths[..., :3]
    gaps = np.linalg.norm(np.linspace(offsets[:, :, :-1], offsets[:, :, 1:], 100), axis=-1).min(axis=0)
    errors = (paths[:, 1:, 3] + paths[:, :-1, 3]) / 2
    depths = 2.05 * own + np.minimum(0.3 * errors, 0.4 * own) - gaps
    closeness = np.maximum(1 + depths / (0.2 * own + np.minimum(1.2 * errors, 2 * own)), 0) ** 2
    costs = 7 * (closeness * 3.75 * np.diff(times) * 0.03 ** ((times[1:] + times[:-1]) / 2)).sum(axis=(1, 2))
    expected = risks._squeezed(costs.reshape(len(axes), -1).min(axis=1))
    assert np.ptp(expected) > 0.1
    np.testing.assert_allclose(read(env)[3 : 7 * len(axes) : 7], expected, atol=0.01)


def test_it_is_the_same_in_a_scene_that_is_turned_or_reflected():
    found = []
    for matrix in (np.eye(2), [[0, -1], [1, 0]], [[-1, 0], [0, 1]]):
        starts, goals, posts = (
            np.dot(each, matrix) for each in ([[0, 0], [0.3, -0.3]], [[1, 0.3], [2, 2]], [[0.4, 0.1]])
        )
        low, high = np.sort(np.dot([[-0.4, -1.0], [-0.2, 0.1]], matrix), axis=0).tolist()
        scenario = staged(starts.tolist(), goals.tolist(), [{"center": posts[0].tolist()}], observe=SEES)
        found.append(read(started(scenario, walls=[{"low": low, "high": high}])))
    assert np.count_nonzero(found[0]) > 30
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=1e-3)


def test_the_torch_free_pass_equals_torchs(torch):
    from kswarm_agents.training.network import SwarmPolicy
    from kswarm_env.views.spaces import action_space, observation_space

    checkpoint = read_checkpoint(SHIPPED["ppo-v2"])
    policy = SwarmPolicy(observation_space(checkpoint.layout), action_space(), lambda _: 0.0)
    policy.restore(checkpoint)
    rows = started("thicket", 4, observe=SEES).step(np.ones((4, 8), int))[0].reshape(32, -1)
    ours = torch.tensor(Network(checkpoint.weights, layout=checkpoint.layout).logits(rows)).softmax(dim=1)
    np.testing.assert_allclose(ours, policy.log_probabilities(torch.tensor(rows)).exp().detach(), atol=1e-5)


@pytest.mark.parametrize("parts", [[Part("forecast", 30)], [Part("forecast", 202), Part("motion", 3)]])
def test_a_layout_that_lies_about_a_block_never_reaches_a_kernel(parts):
    layout = Layout(parts)
    with pytest.raises(KSwarmError, match="widths"):
        features_of(np.zeros((1, layout.size)), layout)


@pytest.mark.parametrize("policy", ["dagger-v2", "ppo-v2"])
def test_the_shipped_networks_fly_the_challenge(policy):
    for scenario in ("rush", "plaza", "rooms", "mixed"):
        assert metric(evaluate(scenario, policy, range(4)), "success").mean() > 0.8


def test_init_takes_a_forecast_with_other_settings(torch):
    from kswarm_agents.training.network import widened

    checkpoint = read_checkpoint(SHIPPED["dagger-v2"])
    layout = started("rush", observe=["forecast,predictor=kalman,obstacles=3", "motion", "boxes"]).worlds.layout
    np.testing.assert_equal(widened(checkpoint, layout, "init").weights, checkpoint.weights)
