import copy
import multiprocessing
import pickle

import numpy as np
import pytest
from every_view import VIEWS, Batch
from support import needs_fork, random_actions

import kswarm_env

SHORT = "clutter,time_limit=1"


def all_differ(arrays):
    return len({array.tobytes() for array in arrays}) == len(arrays)


@pytest.mark.parametrize("view", VIEWS)
def test_copies_finish_the_episode_alike_and_then_part(view):
    original, uncopied = view(SHORT), view(SHORT)
    for each in (original, uncopied):
        each.reset(seed=3)
        each.step(1)
    stored = pickle.dumps(original)
    everyone = [original, pickle.loads(stored), pickle.loads(stored), copy.deepcopy(original)]
    expected = uncopied.finish()
    for each in everyone:
        np.testing.assert_equal(each.finish(), expected)
    firsts = [each.begin_next() for each in everyone]
    assert all_differ(firsts)
    np.testing.assert_array_equal(firsts[0], uncopied.begin_next())


@pytest.mark.parametrize("view", VIEWS)
def test_a_seed_makes_a_copy_reproducible_again(view):
    original = view(SHORT)
    original.reset(seed=3)
    twin = copy.deepcopy(original)
    assert all_differ([twin.reset(), original.reset()])
    runs = [[each.reset(seed=5), each.finish(), each.begin_next(), each.reset()] for each in (original, twin)]
    np.testing.assert_equal(*runs)


@needs_fork
def test_forked_copies_part():
    env, context = Batch(SHORT), multiprocessing.get_context("fork")
    env.reset(seed=3)
    env.step(0)
    firsts = context.Queue()
    children = [context.Process(target=lambda: firsts.put(env.reset()), daemon=True) for _ in range(2)]
    for child in children:
        child.start()
    assert all_differ([firsts.get(timeout=120), firsts.get(timeout=120), env.reset()])
    for child in children:
        child.join()


@pytest.mark.parametrize("cpus", [0, 2])
def test_supersuit_copies_of_an_env_that_was_reset_fly_their_own_worlds(cpus):
    supersuit = pytest.importorskip("supersuit")
    env = kswarm_env.parallel_env(SHORT)
    env.reset(seed=0)
    rows = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 4, num_cpus=cpus)

    def run(seed):
        return np.array([rows.reset(seed=seed)[0].copy()] + [rows.step(a)[0].copy() for a in random_actions(10, 32)])

    try:
        assert all_differ(run(None)[::5].reshape(12, -1))
        np.testing.assert_array_equal(run(7), run(7))
    finally:
        rows.close()
