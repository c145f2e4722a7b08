import copy

import numpy as np
import pytest
from support import random_actions, staged

import kswarm_env
from kswarm_env import BatchEnv, KSwarmError, Pilot, torchrl_env

torch = pytest.importorskip("torch")
envs = pytest.importorskip("torchrl.envs")

ACTION = ("agents", "action")
FLEET = [{"count": 2}, {"count": 1, "kind": "ground"}]


def first_column(view):
    return view.observations[..., :1] * 50


def acting(data, actions):
    return data.set(ACTION, torch.as_tensor(actions))


def ends(data):
    """Return the step at which each world's first episode ended."""
    return (data["next", "done"][..., 0].int().argmax(dim=1) + 1).tolist()


@pytest.mark.parametrize("observe", [[], ["motion", first_column]])
def test_the_specs_hold_and_each_uav_has_its_own_mask(observe):
    env = torchrl_env("clutter3d", 3, uavs=FLEET, observe=observe)
    envs.check_env_specs(env)
    group = env.reset()["agents"]
    assert group["observation"].shape == (3, 3, env.observation_layout.size)
    assert group["action_mask"].sum(dim=-1).tolist() == [[13, 13, 5]] * 3


def test_it_flies_what_a_batch_env_flies_through_partial_resets():
    keys = {"num_obstacles": 40, "end_on_collision": True, "reward.forfeit": 1, "time_limit": 4, "observe": ["motion"]}
    batch, env = BatchEnv("clutter", 6, **keys), torchrl_env("clutter", 6, **keys)
    observations, _ = batch.reset(seed=7)
    env.set_seed(7)
    data, pairs, kinds = env.reset(), [], set()
    for actions in random_actions(50, 6, 8):
        pairs += [(data["agents", "observation"], observations), (data["state"], batch.state())]
        stepped, data = env.step_and_maybe_reset(acting(data, actions))
        observations, rewards, terminated, truncated, info = batch.step(actions)
        after, last = stepped["next"], observations.copy()
        last[info["ended"]] = info["final_observation"]
        told = after["agents", "info"]
        pairs += [(after["agents", "observation"], last), (after["agents", "reward"], rewards[..., None])]
        pairs += [(after["terminated"][:, 0], terminated), (after["truncated"][:, 0], truncated)]
        pairs += [(after["done"][:, 0], terminated | truncated), (told["cost"][..., 0], info["cost"])]
        pairs += [(told["collided"][info["ended"], :, 0], info["collided"])]
        assert not data["agents", "info", "cost"][info["ended"]].any()
        kinds |= {(bool(terminated[world]), len(info["ended"]) < 6) for world in info["ended"]}
    assert kinds >= {(True, True), (False, True)}
    for ours, theirs in pairs:  # only now, so that a tensor that was overwritten later is caught
        np.testing.assert_array_equal(ours.numpy(), theirs)


def test_a_partial_reset_in_mid_flight_leaves_the_other_worlds_alone():
    env = torchrl_env("clutter", 3)
    data = env.step(acting(env.reset(seed=0), np.ones((3, 8), int)))["next"].exclude(("agents", "reward"))
    before, marks = data.clone(), torch.tensor([[False], [True], [False]])
    with pytest.raises(KSwarmError, match="all worlds"):
        env.reset(data.clone().set("_reset", marks), seed=1)
    after = env.reset(data.set("_reset", marks))
    assert (after[[0, 2]] == before[[0, 2]]).all()
    assert env.worlds.state.clock["step"].tolist() == [1, 0, 1]
    assert env.worlds.state.clock["seed"][1] >= 2**62


def test_a_seed_repeats_a_run_and_is_used_once():
    env = torchrl_env("clutter", 2)
    env.set_seed(5)
    first, second = env.reset()["state"], env.reset()["state"]
    assert not torch.equal(first, second)
    assert torch.equal(env.reset(seed=5)["state"], first)
    assert torch.equal(copy.deepcopy(env).reset(seed=4)["state"][1], first[0])


def test_a_pilot_flies_it_to_success():
    env = torchrl_env(staged([[0.0, 0.0]], [[0.4, 0.0]]), 2).append_transform(envs.RewardSum())
    pilot = Pilot("greedy", env)
    data = env.rollout(50, lambda tensordict: acting(tensordict, pilot.actions()))["next"]
    assert data["terminated"][:, -1].all()
    for key in ("is_success", "clean_arrival"):
        assert data["agents", "info", key].sum() == data["agents", "info", key][:, -1].sum() == 2


def test_stagger_cuts_the_first_episodes_and_marks_them():
    data = torchrl_env("clutter", 4, stagger=True, time_limit=1.6).rollout(10, break_when_any_done=False)
    assert ends(data) == [8, 6, 4, 2]
    assert data["next", "info", "cut"][data["next", "done"]].tolist() == [False, True, True, True, False]


def test_worlds_that_have_ended_wait_for_the_others():
    env = torchrl_env("clutter", 2, stagger=True, time_limit=0.8)
    data = env.rollout(9, break_when_any_done=False, break_when_all_done=True)
    assert (data.shape, ends(data)) == ((2, 4), [4, 2])
    after = env.rand_step()["next"]
    assert after["done"].all()
    assert not after["agents", "reward"].any()
    assert torch.equal(after["agents", "observation"], data["next", "agents", "observation"][:, -1])


def test_masks_are_read_at_every_step(monkeypatch):
    env = torchrl_env("clutter", 2)
    steps = env.worlds.state.clock["step"]
    monkeypatch.setattr(env, "action_masks", lambda: np.tile(np.arange(13) == steps[:, None, None], (1, 8, 1)))
    assert env.rollout(3)["agents", "action_mask"][0, :, 0].int().argmax(dim=-1).tolist() == [0, 1, 2]


def test_a_change_of_scenario_must_keep_the_specs():
    env = torchrl_env("clutter", 2, stagger=True, time_limit=0.8)
    data = env.reset(seed=0)
    env.set_attr("scenario", "rush")
    with pytest.raises(KSwarmError, match="keep the specs"):
        env.scenario = "clutter,num_obstacles=3"
    assert ends(env.rollout(3, auto_reset=False, tensordict=data, break_when_any_done=False)) == [2, 2]
    assert env.worlds.scenario.name == "rush"


def test_bad_steps_are_refused_and_move_nothing():
    env = torchrl_env("clutter", 2)
    with pytest.raises(KSwarmError, match="reset"):
        env.rand_step()
    data = env.reset()
    partial = acting(data.clone(), np.zeros((2, 8), int)).set("_step", torch.tensor([True, False]))
    for bad, cause in (
        (data, "needs the actions"),
        (acting(data.clone(), np.full((2, 8), 13)), "13"),
        (partial, "one"),
    ):
        with pytest.raises(KSwarmError, match=cause):
            env.step(bad)
    assert not env.worlds.state.clock["step"].any()


def test_torchrls_pettingzoo_wrapper_flies_the_same_episode():
    wrapped = envs.PettingZooWrapper(kswarm_env.parallel_env("clutter"), seed=3)
    theirs = wrapped.rollout(5, auto_reset=False, tensordict=wrapped.reset(seed=3))
    env = torchrl_env("clutter")
    data = env.reset(seed=3)
    for step in theirs:
        ours, data = env.step_and_maybe_reset(acting(data, step["uav", "action"][None]))
        for key in ("observation", "reward", "action_mask"):
            assert torch.equal(ours["next", "agents", key][0], step["next", "uav", key])


def hovering(env, steps, data):
    """Return what followed each of some steps, with TorchRL's own resets between them."""
    after = []
    for _ in range(steps):
        stepped, data = env.step_and_maybe_reset(acting(data, np.zeros(env.worlds.shape, int)))
        after.append(stepped["next"])
    return torch.stack(after, dim=1), data


def test_episodes_that_end_together_are_not_staggered_again():
    env = torchrl_env("clutter", 4, stagger=True).append_transform(envs.StepCounter(3))
    after, _ = hovering(env, 9, env.reset(seed=0))
    assert after["info", "cut"][:, ::3, 0].sum(dim=0).tolist() == [3, 0, 0]
    assert env.reset()["info", "cut"].sum() == 3


def test_a_new_scenario_takes_over_when_a_transform_ends_one_episode():
    env = torchrl_env("clutter", 2, stagger=True, time_limit=1.6).append_transform(envs.StepCounter(6))
    _, data = hovering(env, 5, env.reset(seed=0))  # world 1 began again after 4, so the two are out of step
    env.set_attr("scenario", "rush")
    after, _ = hovering(env, 2, data)
    assert after["done"][..., 0].tolist() == [[True, True], [False, True]]
    assert after["info", "cut"][:, 1].all()
    assert env.worlds.scenario.name == "rush"


@pytest.mark.parametrize("policy", ["greedy", "smpc-v2", "ppo-v2"])
def test_a_pilot_that_is_asked_before_and_after_a_partial_reset_answers_for_the_new_episode(policy):
    env = torchrl_env("clutter", 2, stagger=True, time_limit=2.0)
    twice, once, data = Pilot(policy, env), Pilot(policy, env), env.reset(seed=1)
    for _ in range(9):
        np.testing.assert_array_equal(twice.actions(), once.actions())
        np.testing.assert_array_equal(twice.policy.action_costs, once.policy.action_costs)
        data = env.step(acting(data, once.actions()))
        twice.actions()
        data = env.maybe_reset(envs.step_mdp(data))
    assert env.worlds.state.clock["step"].tolist() == [9, 4]
