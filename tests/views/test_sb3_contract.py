import gymnasium
import numpy as np
import pytest
import torch
from every_view import hover
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize
from support import staged

import kswarm_env
from kswarm_agents.training.mix import MixedVecEnv
from kswarm_env import KSwarmError, sb3_vec_env

FLAT, TALL = "clutter,num_uavs=2,time_limit=1.6", "clutter3d,num_uavs=2,time_limit=1"
EMPTY = staged([[0, 0]], time_limit=1.6)


def plain(**keys):
    return sb3_vec_env(FLAT, 2, **keys)


def mixed(**keys):
    return MixedVecEnv([sb3_vec_env(FLAT, **keys), sb3_vec_env(FLAT, **keys)])


both = pytest.mark.parametrize("make", [plain, mixed])


class Always:
    def __init__(self, action):
        self.action = action

    def predict(self, observations, **_):
        return np.full(len(observations), self.action), None


@pytest.mark.parametrize("wrap", [lambda env: env, VecNormalize, lambda env: MixedVecEnv([env])])
def test_evaluate_policy_scores_only_whole_episodes(wrap):
    env = wrap(sb3_vec_env(EMPTY, 4, stagger=True))
    returns, lengths = evaluate_policy(Always(0), env, 8, return_episode_rewards=True)
    assert (returns, lengths) == (pytest.approx([-0.8] * 8), [8] * 8)


def test_a_vec_monitor_is_told_of_cut_episodes_and_cannot_score_them():
    with pytest.warns(UserWarning, match="already wrapped"):
        env = VecMonitor(sb3_vec_env(EMPTY, 4, stagger=True), info_keywords=("is_success",))
    with pytest.warns(UserWarning, match="cut short"):
        assert evaluate_policy(Always(0), env, 4, return_episode_rewards=True)[1] == [8] * 4


def test_an_episode_that_beats_a_shortened_limit_is_not_scored_either():
    env = sb3_vec_env(staged([[0, 0]], [[0.13, 0]]), 2, stagger=True)
    env.reset()
    infos = env.step(np.array([1, 1]))[3]
    assert [(info["cut"], "episode" in info, info["TimeLimit.truncated"]) for info in infos] == [(0, 1, 0), (1, 0, 0)]


def test_the_logger_and_eval_callback_count_only_whole_episodes(tmp_path):
    model = PPO("MlpPolicy", sb3_vec_env(EMPTY, 4, stagger=True), n_steps=10, batch_size=40, n_epochs=1)
    callback = EvalCallback(sb3_vec_env(EMPTY, 4, stagger=True), n_eval_episodes=4, eval_freq=10, log_path=tmp_path)
    model.learn(40, callback)
    assert [info["l"] for info in model.ep_info_buffer] == [8, 8]
    assert len(model.ep_success_buffer) == 2
    assert (callback.evaluations_length, callback.evaluations_successes) == ([[8] * 4], [[False] * 4])


@both
def test_what_cannot_apply_to_some_rows_is_refused_and_changes_nothing(make):
    env = make()
    env.reset()
    before = env.env_method("state")
    for call in (
        lambda: env.env_method("reset", indices=[0]),
        lambda: env.env_method("reset", indices=[0, 1, 2]),
        lambda: env.set_attr("scenario", TALL, indices=[0, 1, 2]),
        lambda: env.set_options([{"scenario": TALL}, {}, {}, {}]),
    ):
        with pytest.raises(KSwarmError, match="share one batch"):
            call()
    np.testing.assert_array_equal(env.env_method("state"), before)
    assert env.reset()[:, 19].all()


@both
def test_attributes(make):
    env = VecNormalize(make())
    assert (env.has_attr("action_masks"), env.has_attr("wings")) == (True, False)
    env.set_attr("max_cycles", 3, indices=range(4))
    env.env_method("set_wrapper_attr", "scenario", TALL)
    assert env.get_attr("max_cycles", np.int64(3)) == env.env_method("get_wrapper_attr", "max_cycles", indices=0) == [3]
    assert [scenario.name for scenario in env.get_attr("scenario")] == ["clutter3d"] * 4
    for stage in (1, 2):
        env.set_attr("stage", stage)
        assert env.get_attr("stage") == [stage] * 4
    for name in ("noise_scale", "sensing.dropout", "senario", "render_mode", "max_steps"):
        with pytest.raises(KSwarmError, match="cannot be set"):
            env.set_attr(name, 1)
    with pytest.raises(KSwarmError, match="a row's index"):
        env.get_attr("scenario", 4)
    with pytest.raises(KSwarmError, match="did you mean 'scenario'"):
        env.set_options({"senario": TALL})


@both
def test_options_serve_one_reset_and_reset_answers_by_row(make):
    env = make()
    env.set_options({"scenario": TALL})
    assert not env.reset()[:, 19].any()
    env.set_attr("scenario", FLAT)
    assert env.reset()[:, 19].all()
    (observation, info), *others = env.env_method("reset", seed=5)
    np.testing.assert_array_equal(observation, kswarm_env.parallel_env(FLAT).reset(seed=5)[0]["uav_0"])
    assert (info, len(others), len(env.reset_infos)) == ({}, 3, 4)


def test_listed_seeds_are_all_used():
    env = plain()
    assert env.seed([9, 3]) == [9, 9, 3, 3]
    env.reset()
    assert env.worlds.state.clock["seed"].tolist() == [9, 3]


@both
def test_images_and_reward_terms_are_by_row(make):
    env = make(render_mode="rgb_array")
    env.reset()
    rewards = env.step(np.array([1, 7, 2, 0]))[1]
    assert sum(env.reward_terms().values()) == pytest.approx(rewards)
    assert [sum(row.values()) for row in env.env_method("reward_terms", indices=[2, 1])] == pytest.approx(
        rewards[2:0:-1]
    )
    assert [np.array_equal(image, env.render()) for image in env.get_images()] == [True, True, False, False]
    with pytest.raises(KSwarmError, match="needs render_mode"):
        make().get_images()


def test_a_mix_changes_one_part_or_none():
    env = MixedVecEnv([sb3_vec_env(FLAT), sb3_vec_env("rings")])
    with pytest.raises(KSwarmError, match="must keep the spaces"):
        env.set_attr("scenario", TALL)
    assert env.reset()[:, 19].all()
    env.set_attr("scenario", TALL, indices=[0, 1])
    assert env.reset()[:, 19].tolist() == [0, 0, 1, 1, 1, 1]
    assert [mask.sum() for mask in env.env_method("action_masks", indices=[5, 0])] == [7, 13]
    with pytest.raises(KSwarmError, match=r"motion.* but here it is \[raw \(110\)\]"):
        MixedVecEnv([sb3_vec_env(FLAT), sb3_vec_env(FLAT, observe=["motion"])])


def test_a_pilots_actions_are_taken():
    env, twin = VecNormalize(plain()), plain()
    pilot = kswarm_env.Pilot("greedy", env)
    for each in (env, twin):
        each.seed(0)
        each.reset()
    actions = pilot.actions()
    env.step(actions)
    np.testing.assert_array_equal(twin.step(actions.ravel())[0], env.get_original_obs())


@pytest.mark.parametrize("make", [plain, mixed, lambda: gymnasium.make("KSwarm-v0", scenario=FLAT, teammates=hover)])
def test_maskable_ppo_never_takes_a_masked_action(make):
    contrib = pytest.importorskip("sb3_contrib")
    model = contrib.MaskablePPO("MlpPolicy", make(), n_steps=128, n_epochs=1, seed=0).learn(1)
    assert set(model.rollout_buffer.actions.ravel().tolist()) == {0, 1, 2, 6, 7, 8, 12}


def test_the_vector_env_has_a_mask_for_each_learner():
    masks = gymnasium.make_vec("KSwarm-v0", 3, scenario=FLAT).action_masks()
    assert (masks.dtype, masks.sum(axis=1).tolist()) == (bool, [7, 7, 7])


@pytest.mark.parametrize("keys", [{}, {"dtype": torch.bfloat16}, {"dtype": torch.float32, "requires_grad": True}])
def test_tensors_are_actions_in_every_view(keys):
    def tensor(values):
        return torch.tensor(values, **keys)

    for env, steps in (
        (gymnasium.make("KSwarm-v0", scenario=FLAT), [tensor(2)]),
        (gymnasium.make_vec("KSwarm-v0", 2, scenario=FLAT), [tensor([2, 1])]),
        (kswarm_env.parallel_env(FLAT), [{"uav_0": tensor(2), "uav_1": tensor([1])}]),
        (kswarm_env.env(FLAT), [tensor([2]), tensor(1)]),
        (kswarm_env.BatchEnv(FLAT), [tensor([[2, 1]])]),
        (plain(), [tensor([2, 1, 1, 1])]),
    ):
        env.reset()
        for actions in steps:
            env.step(actions)
        assert getattr(env, "unwrapped", env).worlds.state.uavs["action"][0, 0] == 2


def test_a_mix_takes_velocities():
    env = mixed(control="velocity")
    env.reset()
    assert env.step(np.full((4, *env.action_space.shape), 0.5))[1].shape == (4,)
