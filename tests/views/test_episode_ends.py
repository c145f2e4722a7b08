import gymnasium
import numpy as np
import pytest
from support import staged, started

import kswarm_env

NEARLY_HOME = staged([[0, 0]], [[0.13, 0]], time_limit=0.6)


def test_batch_env_resets_in_the_same_step_and_keeps_the_final_observation():
    env = started(NEARLY_HOME, 2)
    observations, rewards, terminated, truncated, info = env.step([[0], [1]])
    assert (terminated.tolist(), truncated.tolist(), info["ended"].tolist()) == ([False, True], [False, False], [1])
    assert info["is_success"].tolist() == [[True]]
    assert info["final_observation"][0, 0, 3] == pytest.approx(0.09 / 1.5)
    assert observations[1, 0, 3] == pytest.approx(0.13 / 1.5)
    assert rewards[:, 0] == pytest.approx([-0.1, 0.2])
    env.step([[0], [0]])
    assert env.step([[0], [0]])[3].tolist() == [True, False]


def test_returned_arrays_are_never_reused():
    env = started("clutter,time_limit=0.4", 2)
    first = env.step(np.ones((2, 8), int))
    kept = [array.copy() for array in (*first[:4], first[4]["cost"])]
    for _ in range(3):
        env.step(np.ones((2, 8), int))
    np.testing.assert_equal([*first[:4], first[4]["cost"]], kept)


def test_the_sb3_env_tells_truncation_from_termination():
    env = kswarm_env.sb3_vec_env(NEARLY_HOME, 2)
    env.reset()
    _, _, dones, infos = env.step(np.array([0, 1]))
    assert (dones.tolist(), infos[0]) == ([False, True], {})
    assert (infos[1]["TimeLimit.truncated"], infos[1]["is_success"]) == (False, True)
    assert infos[1]["terminal_observation"][3] == pytest.approx(0.09 / 1.5)
    env.step(np.array([0, 0]))
    info = env.step(np.array([0, 0]))[3][0]
    assert (info["TimeLimit.truncated"], info["is_success"]) == (True, False)
    assert info["episode"] == pytest.approx({"r": -0.3, "l": 3, "cost": 0})


def test_staggering_shortens_only_the_first_episodes():
    env = kswarm_env.sb3_vec_env("clutter,num_uavs=1,time_limit=1.6", 4, stagger=True)
    env.reset()
    dones = np.array([env.step(np.zeros(4, int))[2] for _ in range(16)])
    assert [(np.flatnonzero(row) + 1).tolist() for row in dones.T] == [[8, 16], [6, 14], [4, 12], [2, 10]]


def test_max_episode_steps_cannot_lengthen_an_episode():
    assert gymnasium.make_vec("KSwarm-v0", 2, max_episode_steps=500).unwrapped.worlds.max_steps == 300


def test_make_vec_honours_max_episode_steps():
    env = gymnasium.make_vec("KSwarm-v0", 2, max_episode_steps=3)
    env.reset(seed=0)
    assert [env.step([0, 0])[3].all() for _ in range(7)] == [False, False, True, False, False, False, True]


@pytest.mark.parametrize("assigned", [False, True])
def test_max_cycles_may_exceed_the_scenarios_limit(assigned):
    env = kswarm_env.parallel_env(NEARLY_HOME, max_cycles=None if assigned else 5)
    if assigned:
        env.max_cycles = 5
    env.reset()
    assert [env.step({"uav_0": 0})[3]["uav_0"] for _ in range(5)] == [False] * 4 + [True]


ONE_NEARLY_HOME = staged([[0, 0], [2, 0]], [[0.13, 0], [2, 3]], time_limit=0.4)


@pytest.mark.parametrize("end_on_arrival", [False, True])
def test_the_learners_arrival_ends_the_episode_if_asked(end_on_arrival):
    env = gymnasium.make("KSwarm-v0", scenario=ONE_NEARLY_HOME, **{"end_on_arrival": True} if end_on_arrival else {})
    env.reset(seed=0)
    assert env.step(0)[2:4] == (False, False)
    *_, terminated, truncated, info = env.step(1)
    assert (terminated, truncated, info["clean_arrival"]) == (end_on_arrival, not end_on_arrival, True)


def test_a_vector_env_restarts_only_the_worlds_whose_learner_arrived():
    env = gymnasium.make_vec("KSwarm-v0", 2, scenario=ONE_NEARLY_HOME, end_on_arrival=True, time_limit=5)
    env.reset(seed=0)
    assert env.step([1, 7])[2].tolist() == [True, False]
    observations, rewards, terminated, *_ = env.step([1, 7])
    assert observations[:, 3] * 1.5 == pytest.approx([0.13, 0.21])
    assert (rewards[0], terminated.any()) == (0, False)


def test_a_collision_after_arriving_spoils_success_but_not_the_clean_arrival():
    scenario = staged([[0, 0], [0.35, 0]], [[0.13, 0], [2, 3]], time_limit=0.6)
    batch, rows, parallel = started(scenario), kswarm_env.sb3_vec_env(scenario), kswarm_env.parallel_env(scenario)
    rows.reset()
    parallel.reset()
    for _ in range(3):
        info = {key: values[0, 0] for key, values in batch.step([[1, 7]])[4].items() if values.shape == (1, 2)}
        infos = info, rows.step(np.array([1, 7]))[3][0], parallel.step({"uav_0": 1, "uav_1": 7})[4]["uav_0"]
    assert [(info["is_success"], info["clean_arrival"]) for info in infos] == [(False, True)] * 3
