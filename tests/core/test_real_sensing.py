import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import metric, random_actions

from kswarm_env import KSwarmError, load_scenario
from kswarm_env.core.worlds import Worlds
from kswarm_env.evaluation.flight import evaluate
from kswarm_env.machinery.assignment import OWNER, SPARE_ROWS, assign
from kswarm_env.machinery.jit import kernel

NAMELESS = ",sensing.ids=false,sensing.false_detections=1"


@kernel
def solve(costs, rows, columns, work):
    assign(costs, rows, columns, work)


def views(scenario, steps, count=8):
    worlds = Worlds(scenario, count)
    worlds.reset(worlds.seeds_from(0))
    for _ in range(steps):
        worlds.step(np.zeros(worlds.shape, np.int64))
        yield worlds.state, worlds.view(np.ones(worlds.shape, bool))


def test_the_assignment_is_scipys():
    random = np.random.default_rng(0)
    for _ in range(300):
        rows, tracks = random.integers(1, 12, 2)
        gated = np.where(random.random((rows, tracks)) < 0.5, np.inf, -random.random((rows, tracks)))
        given = np.hstack([gated, np.where(np.eye(rows), 0.0, np.inf)])
        costs, work = np.pad(given, ((0, SPARE_ROWS), (0, 1))), np.zeros((3, tracks + rows + 1), np.int64)
        solve(costs, rows, tracks + rows, work)
        np.testing.assert_array_equal(work[OWNER, linear_sum_assignment(given)[1]], np.arange(rows))


def test_false_detections_fill_the_range_at_their_rate_and_few_become_tracks():
    offsets, tracked = [], 0
    for _, view in views("clutter,num_obstacles=0" + NAMELESS, 100):
        offsets.append(view.detections[..., :3] - view.poses[:, :, None, :3])
        tracked += np.isfinite(view.measurements[..., 0]).sum()
    distances = np.linalg.norm(offsets, axis=-1)
    distances = distances[np.isfinite(distances)]
    assert len(distances) == pytest.approx(6400, rel=0.05)
    assert distances.max() <= 1.5
    assert np.mean(distances < 0.75) == pytest.approx(0.25, abs=0.03)
    assert tracked < 0.02 * len(distances)


def test_the_error_of_a_pose_has_its_size_drifts_and_is_in_the_detections():
    errors = []
    for state, view in views("clutter,noise_scale=0,sensing.pose_noise=0.05", 250):
        errors.append((view.poses - state.poses)[..., :3])
        seen = view.measurements - errors[-1][:, :, None] - state.obstacles["position"][:, None, :, :3]
        assert np.nanmax(np.abs(seen)) < 1e-9
    errors = np.array(errors)
    assert np.sqrt((errors**2).sum(axis=-1).mean()) == pytest.approx(0.05, rel=0.07)
    assert (errors[10:] * errors[:-10]).sum() / (errors[10:] ** 2).sum() == pytest.approx(np.exp(-1), abs=0.07)


def test_latency_is_the_same_flight_later():
    prompt, late = Worlds("clutter", 2), Worlds("clutter,vehicle.latency=0.4", 2)
    flown = []
    for worlds in (prompt, late):
        worlds.reset(worlds.seeds_from(0))
        for actions in random_actions(20, *worlds.shape):
            worlds.step(actions)
            flown.append(worlds.state.poses.copy())
    np.testing.assert_allclose(flown[:18], flown[22:], atol=1e-12)


def test_the_expert_copes_and_the_trackers_faults_are_counted():
    outcomes = evaluate("rush" + NAMELESS, "smpc-v2", range(12))
    assert metric(outcomes, "success").mean() > 0.9
    assert 0 < metric(outcomes, "false_tracks").mean() < 3
    assert 0 < metric(outcomes, "id_switches").mean() < 5


def test_false_detections_need_a_sensor_without_ids():
    with pytest.raises(KSwarmError, match="ids"):
        load_scenario("clutter,sensing.false_detections=1")
