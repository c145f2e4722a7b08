"""A reward term is shown the episode's real end, and what a shield did."""

import gymnasium
import numpy as np
import pytest
from support import staged

import kswarm_env
from kswarm_baselines.shield import shielded


def on_terminating(step):
    return step.terminated[:, None] * np.ones(step.actions.shape)


def steps_left(step):
    return step.steps_left[:, None] * np.ones(step.actions.shape)


def overridden(step):
    return step.overridden


def term(env, function):
    return getattr(env, "unwrapped", env).reward_terms()[f"{function.__module__}:{function.__name__}"]


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_the_learners_arrival_terminates_for_a_term_too(make):
    scenario = staged([[0.0, 0.0], [0.0, 1.0]], [[0.2, 0.0], [4.0, 1.0]], extra_rewards=[on_terminating])
    env = make("KSwarm-v1", scenario=scenario, end_on_arrival=True)
    env.reset(seed=0)
    forward = np.ones(env.action_space.shape, int)
    steps = [(np.any(env.step(forward)[2]), np.any(term(env, on_terminating))) for _ in range(3)]
    assert steps == [(False, False), (False, False), (True, True)]


@pytest.mark.parametrize("max_cycles", [8, 6])
def test_the_time_limit_is_that_of_a_whole_episode(max_cycles):
    env = kswarm_env.sb3_vec_env("clutter", 2, stagger=True, num_uavs=1, time_limit=1.6, extra_rewards=[steps_left])
    env.set_attr("max_cycles", max_cycles)
    env.reset()
    for _ in range(max_cycles // 2):
        dones = env.step(np.zeros(2, int))[2]
    assert dones.tolist() == [False, True]
    assert term(env, steps_left).tolist() == [max_cycles // 2] * 2


def test_a_term_sees_where_the_shield_stepped_in():
    scenario = staged([[0.0, 0.0]], [[2.0, 0.0]], [{"center": [0.5, 0.0]}], extra_rewards=[overridden])
    env, seen = shielded(kswarm_env.BatchEnv(scenario)), set()
    env.reset(seed=0)
    for _ in range(12):
        seen.add((env.step([[1]])[-1]["overridden"].item(), term(env, overridden).item()))
    assert seen == {(False, 0.0), (True, 1.0)}
    env.set_guard(None)
    env.step([[1]])
    assert not term(env, overridden).any()
