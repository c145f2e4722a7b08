import gymnasium
import numpy as np
import pytest
from support import needs_fork, random_actions, started

import kswarm_env
from kswarm_env.machinery.threads import limit_threads

KEYS = {"scenario": "clutter,time_limit=1", "teammates": "greedy"}


def native_run():
    env = gymnasium.make_vec("kswarm_env:KSwarm-v0", 2, **KEYS)
    return [env.reset(seed=4)[0]] + [env.step(actions)[0] for actions in random_actions(4, 2)]


@pytest.mark.parametrize("context", [pytest.param("fork", marks=needs_fork), "spawn"])
def test_async_vector_env(context):
    with limit_threads(2):
        started("rings", 1024).step(np.zeros((1024, 4), int))  # forking is riskiest once threads have run
    vector_keys = {"vectorization_mode": "async", "vector_kwargs": {"context": context}}
    env = gymnasium.make_vec("kswarm_env:KSwarm-v0", 2, **vector_keys, **KEYS)
    try:
        seen = [env.reset(seed=4)[0]] + [env.step(actions)[0] for actions in random_actions(4, 2)]
    finally:
        env.close()
    np.testing.assert_array_equal(seen, native_run())


@needs_fork
def test_a_forked_child_can_use_threads_of_its_own():
    import multiprocessing

    def step_many():
        with limit_threads(2):
            started("rings", 1024).step(np.zeros((1024, 4), int))

    step_many()
    child = multiprocessing.get_context("fork").Process(target=step_many, daemon=True)
    child.start()
    child.join(120)
    assert child.exitcode == 0


@needs_fork
def test_subproc_vec_env():
    from stable_baselines3.common.vec_env import SubprocVecEnv

    env = SubprocVecEnv([lambda: gymnasium.make("kswarm_env:KSwarm-v0", **KEYS)] * 2, start_method="fork")
    try:
        env.seed(4)
        seen = [env.reset()] + [env.step(actions)[0] for actions in random_actions(4, 2)]
    finally:
        env.close()
    np.testing.assert_array_equal(seen, native_run())


def test_statistics_and_normalisation():
    wrappers = gymnasium.wrappers
    single = wrappers.NormalizeObservation(wrappers.RecordEpisodeStatistics(gymnasium.make("KSwarm-v0", **KEYS)))
    vector = gymnasium.make_vec("KSwarm-v0", 2, **KEYS)
    vector = wrappers.vector.NormalizeObservation(wrappers.vector.RecordEpisodeStatistics(vector))
    for env, action in ((single, 1), (vector, np.array([1, 2]))):
        env.reset(seed=0)
        steps = [env.step(action) for _ in range(5)]
        assert np.isfinite(steps[-1][0]).all()
        np.testing.assert_allclose(steps[-1][4]["episode"]["r"], sum(step[1] for step in steps))
        np.testing.assert_array_equal(steps[-1][4]["episode"]["l"], 5)


@pytest.mark.parametrize("base_class", ["gymnasium", "stable_baselines3"])
def test_supersuit_vector_wrappers(base_class):
    supersuit = pytest.importorskip("supersuit")
    rows = supersuit.pettingzoo_env_to_vec_env_v1(kswarm_env.parallel_env(KEYS["scenario"]))
    env = supersuit.concat_vec_envs_v1(rows, 2, num_cpus=0, base_class=base_class)
    env.reset()
    steps = [env.step(actions) for actions in random_actions(12, 16)]
    assert steps[-1][0].shape == (16, kswarm_env.OBSERVATION_SIZE)
    assert not np.array_equal(steps[0][0][:8], steps[0][0][8:])
    assert [index for index, step in enumerate(steps) if "terminal_observation" in step[-1][0]] == [4, 9]
