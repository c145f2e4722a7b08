import copy
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from every_view import hover
from support import random_actions, started

import kswarm_env
from kswarm_env.machinery.threads import limit_threads

SCENARIO = "clutter3d,time_limit=4,sensing.dropout=0.1"
ACTIONS = random_actions(20, 8) * (np.arange(8) == 0)  # teammates hover, as a function can make them


def through_batch(seed, worlds=1, place=0):
    env = kswarm_env.BatchEnv(SCENARIO, worlds)
    seen = [env.reset(seed=seed - place)[0][place]]
    return np.array(seen + [env.step(np.tile(actions, (worlds, 1)))[0][place] for actions in ACTIONS[:-1]])


def through_parallel(env, seed):
    seen = [env.reset(seed=seed)[0]]
    seen += [env.step(dict(zip(env.agents, actions, strict=True)))[0] for actions in ACTIONS[:-1]]
    return np.array([list(step.values()) for step in seen])


def test_the_same_seed_gives_the_same_world_in_every_view():
    expected = through_batch(900)
    assert not np.array_equal(expected, through_batch(901))
    np.testing.assert_array_equal(through_parallel(kswarm_env.parallel_env(SCENARIO), 900), expected)

    aec = kswarm_env.env(SCENARIO)
    aec.reset(seed=900)
    for action, observation in zip(ACTIONS.ravel(), expected.reshape(160, -1), strict=True):
        np.testing.assert_array_equal(aec.last()[0], observation)
        aec.step(action)

    single = gymnasium.make("KSwarm-v0", scenario=SCENARIO, teammates=hover)
    seen = [single.reset(seed=900)[0]] + [single.step(actions[0])[0] for actions in ACTIONS[:-1]]
    np.testing.assert_array_equal(seen, expected[:, 0])

    sb3 = kswarm_env.sb3_vec_env(SCENARIO, 2)
    sb3.seed(899)
    seen = [sb3.reset()] + [sb3.step(np.tile(actions, 2))[0] for actions in ACTIONS[:-1]]
    np.testing.assert_array_equal(np.array(seen)[:, 8:], expected)


@pytest.mark.parametrize("teammates", ["rvo", "random", "smpc"])
def test_the_native_vector_env_equals_separate_envs_across_resets(teammates):
    keys = {"num_envs": 3, "scenario": "clutter,time_limit=3,end_on_collision=true,dt=0.1", "teammates": teammates}
    native = gymnasium.make_vec("KSwarm-v0", **keys)
    separate = gymnasium.make_vec("KSwarm-v0", vectorization_mode="sync", **keys)
    np.testing.assert_equal(native.reset(seed=5), separate.reset(seed=5))
    for actions in random_actions(100, 3):
        ended = native.worlds.state.clock["ended"].nonzero()[0]
        ours, theirs = native.step(actions), list(separate.step(actions))
        for world in ended:  # the seeds that follow depend on a world's place in its batch
            theirs[0][world], _ = separate.envs[world].reset(seed=int(native.worlds.state.clock["seed"][world]))
        np.testing.assert_equal(ours, tuple(theirs))


@pytest.mark.parametrize(("worlds", "place", "threads"), [(7, 3, 1), (400, 399, 2), (400, 150, 3)])
def test_batch_size_and_thread_count_change_nothing(worlds, place, threads):
    with limit_threads(threads):
        np.testing.assert_array_equal(through_batch(900, worlds, place), through_batch(900))


def test_later_episodes_do_not_depend_on_the_size_of_the_batch_either():
    alone, among = started(SCENARIO, 3, 10), started(SCENARIO, 5, 10)
    for actions in random_actions(70, 5, 8):
        np.testing.assert_array_equal(alone.step(actions[:3])[0], among.step(actions)[0][:3])
    assert (among.worlds.state.clock["seed"] >= 2**62).all()


def test_a_reset_in_mid_episode_leaves_no_trace():
    env = kswarm_env.parallel_env(SCENARIO)
    through_parallel(env, 1)
    np.testing.assert_array_equal(through_parallel(env, 900), through_batch(900))


def test_a_new_process_gives_the_same_world_without_importing_heavy_libraries():
    code = f"""
import sys, kswarm_env
env = kswarm_env.BatchEnv({SCENARIO!r})
env.reset(seed=900)
sys.stdout.buffer.write(env.step({ACTIONS[:1].tolist()})[0].tobytes())
assert not {{"torch", "matplotlib", "pandas", "ray"}} & sys.modules.keys()
"""
    output = subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, check=True).stdout
    assert output == through_batch(900)[1].tobytes()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    ("make", "action"),
    [
        (lambda: kswarm_env.parallel_env(SCENARIO), {f"uav_{index}": 1 for index in range(8)}),
        (lambda: kswarm_env.BatchEnv(SCENARIO, 2), np.ones((2, 8), int)),
        (lambda: gymnasium.make("KSwarm-v0", scenario=SCENARIO, teammates="smpc"), 1),
        (lambda: gymnasium.make_vec("KSwarm-v0", 2, scenario=SCENARIO), [1, 2]),
    ],
)
def test_a_copy_made_in_mid_episode_goes_on_identically(clone, make, action):
    env = make()
    env.reset(seed=3)
    for _ in range(7):
        env.step(action)
    twin = clone(env)
    for _ in range(12):
        np.testing.assert_equal(twin.step(action), env.step(action))


def test_unseeded_copies_differ():
    stored = pickle.dumps(kswarm_env.parallel_env())
    assert not np.array_equal(*(pickle.loads(stored).reset()[0]["uav_0"] for _ in range(2)))


def test_runs_with_neighbouring_seeds_share_no_episode_after_their_first():
    def episodes(seed):
        env = started("clutter", 8, seed, time_limit=0.2)
        first = env.worlds.state.clock["seed"].tolist()
        return first, [env.step(np.zeros((8, 8), int)) and env.worlds.state.clock["seed"].tolist() for _ in range(4)]

    (first, later), (next_first, next_later) = episodes(0), episodes(1)
    assert (first, next_first) == (list(range(8)), list(range(1, 9)))
    assert len(np.unique([later, next_later])) == 64
    assert later == episodes(0)[1]
