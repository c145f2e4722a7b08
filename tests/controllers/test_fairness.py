"""What holds for every registered policy."""

import dataclasses
import pickle

import numpy as np
import pytest
from support import metric, staged, started

from kswarm_env import Briefing, Pilot, View
from kswarm_env.evaluation.episode import record_episode
from kswarm_env.evaluation.flight import evaluate
from kswarm_env.policies.registry import registered_policies

SEEN = {"motion": "circle", "center": [1, 0], "size": 0.3, "speed": 0.1, "phase": 0.0, "direction": 1, "heading": 0.0}


def scene(stranger, obstacle):
    """UAVs 1 and 2 fly close together past an obstacle. UAV 0 and the second obstacle are where they are put."""
    starts, goals = [stranger, [0, 0], [0, 0.5]], [[stranger[0], stranger[1] + 1], [3, 0.5], [3, 0]]
    return staged(starts, goals, [SEEN, obstacle], noise_scale=1.0, time_limit=6.0)


def decisions(scenario, policy):
    return record_episode(scenario, policy, 1).episode.actions[:, 1:]


@pytest.mark.parametrize("policy", sorted(registered_policies()))
def test_what_a_uav_cannot_know_does_not_change_its_decisions(policy):
    expected = decisions(scene([-4, -4], {"center": [4, 4]}), policy)
    unseen = {"motion": "line", "center": [3.6, 0.2], "heading": np.pi, "speed": 0.1, "radius": 0.4}
    np.testing.assert_array_equal(decisions(scene([-1.0, -1.5], unseen), policy), expected)


@pytest.mark.parametrize("policy", ["smpc", "smpc-paper", "rvo"])
def test_what_it_can_know_does(policy):
    expected = decisions(scene([-4, -4], {"center": [4, 4]}), policy)
    assert not np.array_equal(decisions(scene([-4, -4], {"center": [0.5, 0.1]}), policy), expected)
    assert not np.array_equal(decisions(scene([0.3, -0.2], {"center": [4, 4]}), policy), expected)


def test_a_view_holds_no_true_obstacle_position():
    env = started("clutter")
    view = View(env.worlds, np.ones((1, 8), bool))
    truth = env.worlds.obstacle_positions()[..., :2]
    shown = [getattr(view, name) for name in dir(view) if not name.startswith("_")]
    shown = [each for each in shown if isinstance(each, np.ndarray) and not each.dtype.names]
    shown += [view.news["pose"], view.news["velocity"]]
    assert view.true_future is None
    assert np.isfinite(view.measurements).any()
    assert not any(np.isin(truth, array).any() for array in shown)
    stored = pickle.dumps(view)
    assert not any(value.tobytes() in stored for value in truth.ravel())


@pytest.mark.parametrize("policy", sorted(registered_policies()))
@pytest.mark.parametrize("scenario", ["clutter,time_limit=8", "clutter3d,time_limit=2,dt=0.05,sensing.dropout=0.2"])
def test_an_episode_flown_alone_replays_the_one_in_a_batch(policy, scenario):
    in_batch, alone = evaluate(scenario, policy, range(10, 14))[2], record_episode(scenario, policy, 12).outcome
    np.testing.assert_equal(alone.uavs, in_batch.uavs)


def test_a_pilot_starts_afresh_after_a_reset_and_may_be_asked_twice():
    env = started("clutter", seed=5)
    pilot, runs = Pilot("smpc", env), []
    for asks in (1, 2):
        env.reset(seed=5)
        runs.append([env.step([pilot.actions() for _ in range(asks)][-1])[0] for _ in range(25)])
    np.testing.assert_array_equal(*runs)


def test_the_reactive_policies_rank_as_they_should():
    rates = {
        name: metric(evaluate("clutter", name, range(20)), "success").mean() for name in ("random", "greedy", "rvo")
    }
    assert rates["random"] < 0.02
    assert 0.05 < rates["greedy"] < 0.5
    assert rates["rvo"] > 0.95
    assert metric(evaluate("clutter3d", "greedy", range(20)), "reached").all()


def test_a_briefing_can_be_built_from_the_released_fields_alone():
    env = started("clutter3d")
    given = env.worlds.briefing
    built = Briefing(*(getattr(given, field.name) for field in dataclasses.fields(Briefing)[:8]))
    assert built == given
    assert (built.airframes == given.airframes).all()
    assert (built.action_masks == given.action_masks).all()
