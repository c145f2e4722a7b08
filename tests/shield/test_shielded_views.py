import pickle

import gymnasium
import numpy as np
import pytest
from every_view import VIEWS
from support import random_actions, staged

import kswarm_env
from kswarm_baselines.shield import shielded
from kswarm_env import BatchEnv, KSwarmError

TOWARDS_A_POST = staged([[0.0, 0.0], [-3.0, -3.0]], obstacles=[{"center": [0.6, 0.0]}], time_limit=4.0)


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("mode", ["override", "mask", "both"])
def test_in_every_view_it_overrides_unless_it_only_masks(view, mode):
    driver = view(TOWARDS_A_POST)
    assert shielded(driver.env, mode) is driver.env
    driver.reset(seed=0)
    for _ in range(2):  # and in the episode that follows
        assert (min(reward for _, reward, _ in driver.finish()) < -4) == (mode == "mask")
        driver.begin_next()


def single(mode):
    env = shielded(gymnasium.make("KSwarm-v0", scenario=TOWARDS_A_POST), mode)
    env.reset(seed=0)
    return lambda: env.step(1)[4] | {"asked": env.unwrapped.action_masks()}


def vector(mode):
    env = shielded(gymnasium.make_vec("KSwarm-v0", 2, scenario=TOWARDS_A_POST), mode)
    env.reset(seed=0)
    return lambda: {key: values[1] for key, values in env.step([1, 1])[4].items()} | {"asked": env.action_masks()[1]}


def parallel(mode):
    env = shielded(kswarm_env.parallel_env(TOWARDS_A_POST), mode)
    assert env.reset(seed=0)[1]["uav_0"]["overridden"] is False
    return lambda: env.step({"uav_0": 1, "uav_1": 0})[4]["uav_0"]


def batch(mode):
    env = shielded(BatchEnv(TOWARDS_A_POST, 2), mode)
    env.reset(seed=0)
    keys = "action_flown", "overridden", "action_mask"
    return lambda: {key: values[1, 0] for key, values in env.step([[1, 0]] * 2)[4].items() if key in keys}


def sb3(mode):
    env = shielded(kswarm_env.sb3_vec_env(TOWARDS_A_POST, 2), mode)
    env.reset()
    return lambda: env.step(np.array([1, 0] * 2))[3][2] | {"action_mask": env.env_method("action_masks")[2]}


def torchrl(mode):
    checks = pytest.importorskip("torchrl.envs")
    env = shielded(kswarm_env.torchrl_env(TOWARDS_A_POST, 2), mode)
    checks.check_env_specs(env)
    given = env.reset()
    given["agents", "action"] = env.full_action_spec.zero()["agents", "action"] + 1

    def step():
        own = env.step(given.clone())["next", "agents"][1, 0]
        return {key: value.item() for key, value in own["info"].items()} | {"action_mask": own["action_mask"].numpy()}

    return step


@pytest.mark.parametrize("start", [single, vector, parallel, batch, sb3, torchrl])
def test_every_view_masks_what_it_will_override_and_says_what_was_flown(start):
    step = start("both")
    infos = [step() for _ in range(12)]
    assert [info["action_flown"] for info in infos] == [1] * 8 + [0] * 4
    assert [info["overridden"] for info in infos] == [False] * 8 + [True] * 4
    assert [info["action_mask"][1] for info in infos] == [1] * 7 + [0] * 5
    assert infos[-1]["action_mask"].tolist() == np.isin(range(13), [0, 2, 6, 7, 8, 12]).tolist()
    assert all((info["asked"] == info["action_mask"]).all() for info in infos if "asked" in info)


def test_choosing_within_the_masks_avoids_collisions():
    costs = []
    for env in (BatchEnv("swap", 2), shielded(BatchEnv("swap", 2), "mask")):
        info, generator, total = env.reset(seed=0)[1], np.random.default_rng(0), 0
        pilot = kswarm_env.Pilot("greedy", env)
        for _ in range(80):
            liked = np.eye(13)[pilot.actions()] + generator.random((2, 16, 13))
            info = env.step((liked * info["action_masks"]).argmax(axis=-1))[4]
            total += info["cost"].sum()
        costs.append(total)
    assert costs[0] > 100
    assert costs[1] == 0


@pytest.mark.parametrize("keys", [{}, {"dt": 0.05}])
def test_a_world_is_shielded_alike_while_others_restart_and_after_a_copy(keys):
    actions, flown = random_actions(30, 1, 8), []
    for worlds in (1, 3):
        env = shielded(BatchEnv("thicket", worlds, **keys), "both")
        env.reset(seed=4)
        flown.append([])
        for step, each in enumerate(actions):
            env.worlds.state.clock["limit"][1:] = 3 + np.arange(1, worlds)
            env = pickle.loads(pickle.dumps(env)) if worlds > 1 and step == 15 else env
            info = env.step(each.repeat(worlds, axis=0))[4]
            flown[-1].append(np.column_stack([info["action_flown"][0], info["action_masks"][0]]))
    np.testing.assert_array_equal(*flown)
    assert (np.array(flown[0])[..., [1, 2, 3, 8, 9]] == 0).any()


def test_it_follows_a_change_of_scenario():
    env = shielded(BatchEnv(staged([[0.0, 0.0], [-3.0, -3.0]])))
    env.reset(seed=0, options={"scenario": TOWARDS_A_POST})
    assert sum(env.step([[1, 0]])[4]["overridden"][0, 0] for _ in range(12)) == 4


@pytest.mark.parametrize(
    ("env", "keys", "fault"),
    [
        (object, {}, "needs a kswarm environment"),
        (BatchEnv, {"mode": "masks"}, "did you mean 'mask'"),
        (BatchEnv, {"predictor": "true-future"}, "true future"),
        (BatchEnv, {"predictor": "kalmann"}, "kalman"),
    ],
)
def test_bad_arguments_are_refused(env, keys, fault):
    with pytest.raises(KSwarmError, match=fault):
        shielded(env(), **keys)
