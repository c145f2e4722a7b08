import pickle

import gymnasium
import numpy as np
import pytest
from support import started

import kswarm_env
from kswarm_env import KSwarmError

BAD_ACTIONS = [13, -1, 2**70, np.nan, 1.5, None, "1", [1, 2]]
PAIR = "clutter,num_uavs=2,time_limit=0.2"
VIEWS = {  # how to make it, and how to wrap one action
    "parallel": (lambda: kswarm_env.parallel_env(PAIR), lambda action: {"uav_0": 1, "uav_1": action}),
    "aec": (lambda: kswarm_env.env(PAIR), lambda action: action),
    "batch": (lambda: kswarm_env.BatchEnv(PAIR), lambda action: [[1, action]]),
    "gymnasium": (lambda: gymnasium.make("KSwarm-v0", scenario=PAIR).unwrapped, lambda action: action),
    "vector": (lambda: gymnasium.make_vec("KSwarm-v0", 2, scenario=PAIR), lambda action: [1, action]),
    "sb3": (lambda: kswarm_env.sb3_vec_env(PAIR), lambda action: [1, action]),
}


def snapshot(env):
    return [array.tobytes() for array in env.unwrapped.worlds.state] if hasattr(env, "unwrapped") else pickle.dumps(env)


@pytest.mark.parametrize("view", VIEWS)
def test_a_bad_action_is_named_and_changes_nothing(view):
    make, wrap = VIEWS[view]
    env = make()
    env.reset()
    before = snapshot(env)
    for action in BAD_ACTIONS:
        with pytest.raises(KSwarmError, match=r"whole number from 0 to 12|not an array of shape"):
            env.step(wrap(action))
    assert snapshot(env) == before


@pytest.mark.parametrize("view", VIEWS)
def test_a_step_before_reset_is_refused(view):
    make, wrap = VIEWS[view]
    with pytest.raises(KSwarmError, match=r"call reset\(\) before step"):
        make().step(wrap(1))


@pytest.mark.parametrize(("view", "steps"), [("parallel", [1]), ("gymnasium", [1]), ("aec", [1, 1, None, None])])
def test_a_step_after_the_end_is_refused(view, steps):
    make, wrap = VIEWS[view]
    env = make()
    env.reset()
    for action in steps:
        env.step(wrap(action))
    with pytest.raises(KSwarmError, match="has ended"):
        env.step(wrap(1))


@pytest.mark.parametrize(
    ("actions", "message"),
    [({"uav_0": 1}, "no action for uav_1"), ({"uav_0": 1, "uav1": 1}, "did you mean 'uav_1'"), ([1, 1], "a dict")],
)
def test_missing_and_unknown_agents_are_named(actions, message):
    env = kswarm_env.parallel_env(PAIR)
    env.reset()
    with pytest.raises(KSwarmError, match=message):
        env.step(actions)


def test_a_wrong_shape_is_named():
    with pytest.raises(KSwarmError, match=r"shape \(2,\), but \(1, 2\) is needed"):
        started(PAIR).step([1, 1])


@pytest.mark.parametrize("action", [np.uint8(2), np.array(2), np.array([2]), 2.0, np.float32(2)])
def test_whole_numbers_pass_in_any_wrapping(action):
    env = kswarm_env.parallel_env(PAIR)
    env.reset()
    env.step({"uav_0": action, "uav_1": 0})
    assert env.worlds.state.uavs["action"].tolist() == [[2, 0]]


@pytest.mark.parametrize("seed", [-1, 1.5, "7", 2**63])
def test_a_bad_seed_is_named(seed):
    with pytest.raises(KSwarmError, match="a seed must be a whole number"):
        kswarm_env.parallel_env().reset(seed=seed)


def test_a_failed_reset_leaves_the_episode_as_it_was():
    env = kswarm_env.parallel_env("clutter,num_uavs=1,goals.min_distance=6.6")  # only corners are far enough apart
    outcomes = set()
    for seed in range(40):
        before = snapshot(env)
        try:
            env.reset(seed=seed)
            outcomes.add("placed")
        except KSwarmError:
            assert snapshot(env) == before
            outcomes.add("failed")
    assert outcomes == {"placed", "failed"}


def test_an_unlucky_start_is_drawn_again():
    env = started("clutter,goals.min_distance=3.5", 2000)  # from the very centre, no goal is far enough
    state = env.worlds.state
    assert np.linalg.norm(state.goals - state.poses[..., :3], axis=-1).min() >= 3.5


def test_forecasts_that_would_not_fit_are_refused():
    with pytest.raises(KSwarmError, match="the obstacle forecasts would take"):
        kswarm_env.Pilot("smpc-paper", kswarm_env.BatchEnv("clutter", 10_000))


@pytest.mark.parametrize("pilot_first", [True, False])
def test_changing_the_observations_in_place_does_not_mislead_a_pilot(pilot_first):
    env, untouched = kswarm_env.BatchEnv("clutter"), started("clutter")
    pilot = kswarm_env.Pilot("greedy", env) if pilot_first else None
    observations = env.reset(seed=0)[0]
    pilot = pilot or kswarm_env.Pilot("greedy", env)
    for _ in range(2):
        observations *= -1
        np.testing.assert_array_equal(pilot.actions(), kswarm_env.Pilot("greedy", untouched).actions())
        observations = env.step([[1] * 8])[0]
        untouched.step([[1] * 8])
