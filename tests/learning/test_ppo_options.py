"""The limit on cost, the centralised critic, the curriculum and the shield."""

import numpy as np
import pytest
from support import staged, started

from kswarm_agents.files.checkpoints import read_checkpoint
from kswarm_agents.training import train_ppo
from kswarm_agents.training.curriculum import Curriculum
from kswarm_agents.training.limit import CostLimit
from kswarm_agents.training.privileged import privileged_state
from kswarm_agents.training.settings import PPOSettings
from kswarm_baselines.shield import shielded
from kswarm_cli.main import main
from kswarm_env import KSwarmError, load_scenario, sb3_vec_env
from kswarm_env.core.worlds import Worlds

pytest.importorskip("stable_baselines3")

TINY = {"rows": 16, "rollout": 8, "batch_size": 64, "validation_flights": 1, "validations": 1}
SHORT = "clutter,time_limit=2"


@pytest.fixture(autouse=True)
def _no_picture(monkeypatch):
    monkeypatch.setattr("kswarm_agents.training.run.plot_curve", lambda *_: None)


def kept(folder):
    return read_checkpoint(folder / "last.npz").optimizer


def test_the_multiplier_settles_where_the_cost_meets_its_limit():
    limit = CostLimit(0.1)
    for _ in range(1500):
        limit.update(cost=100 * 2.0 / limit.multiplier, flights=100)
    assert limit.multiplier == pytest.approx(20.0, rel=0.01)


def test_a_limit_teaches_what_the_reward_does_not(tmp_path):
    blind = {"collision": 0.0, "contact": 0.0, "proximity": 0.0}
    scenario = staged([[0.0, 0.0]], [[1.0, 0.0]], [{"center": [0.4, 0.0]}], time_limit=4.0, reward=blind)
    costs = []
    for limit in (None, 0.0):
        options = {"rows": 64, "batch_size": 256, "steps": 12_000, "width": 32, "central_critic": True}
        train_ppo(scenario, tmp_path / str(limit), cost_limit=limit, **TINY | options)
        costs.append(kept(tmp_path / str(limit))["tally"][0])
    assert costs[1] < 0.2 * costs[0]


def test_the_critic_is_told_the_truth_that_noise_hides():
    posts = [{"center": [0.5625, 0.0]}, {"center": [0.0, 4.0]}]
    scenario = staged([[0.0, 0.0], [-1.125, 0.0]], obstacles=posts, noise_scale=30.0)
    bodies = privileged_state(started(scenario).worlds)[0, :30].reshape(5, 6)
    np.testing.assert_allclose(bodies[:, 0], [1 / 4, 1 / 9, 0.1125 / 3.8875, 0, 0], rtol=1e-5)
    assert bodies[:, 4].tolist() == [0, 1, 0, 0, 0]


def test_a_run_resumes_with_its_critic_its_multiplier_and_its_stage(tmp_path, monkeypatch):
    options = {"central_critic": True, "cost_limit": 0.0, "curriculum": "num_obstacles=2", "init": "dagger"}
    train_ppo("thicket,time_limit=2", tmp_path, steps=512, critic_rounds=4, **TINY, **options)
    before, start = kept(tmp_path), read_checkpoint(tmp_path / "last.npz").weights
    assert before["curriculum"][0] == 1
    assert all((array == read_checkpoint(tmp_path / "best.npz").weights[name]).all() for name, array in start.items())
    monkeypatch.setattr("kswarm_agents.training.run.Run._learn", lambda *_: None)
    train_ppo("thicket,time_limit=2", tmp_path, steps=1024, critic_rounds=4, **TINY, **options)
    assert {"central.0.weight", "central.0.weight/exp_avg", "limit"} <= before.keys()
    np.testing.assert_equal(kept(tmp_path), before)


def test_a_curriculum_flies_its_stages_in_order_and_then_the_scenario(tmp_path, monkeypatch):
    counts, step = [], Worlds.step

    def spy(worlds, *given):
        counts.extend([worlds.num_obstacles] * (worlds.num_worlds == 2))
        step(worlds, *given)

    monkeypatch.setattr(Worlds, "step", spy)
    words = [word for key, value in TINY.items() for word in (f"--{key.replace('_', '-')}", str(value))]
    stages = ["--curriculum", "num_obstacles=1", "--curriculum", "num_obstacles=5,noise_scale=0"]
    assert main(["train", "ppo", "--scenario", SHORT, "--steps", "1536", "--out", str(tmp_path), *words, *stages]) == 0
    assert list(dict.fromkeys(counts)) == [1, 5, 12]


def test_the_step_in_which_a_stage_ends_keeps_its_cost_and_its_override():
    from kswarm_agents.training.prepared_env import Prepared

    def last_step(shield, changing):
        scenario = staged([[0.0, 0.0]], [[2.0, 0.0]], [{"center": [0.4, 0.0]}], time_limit=1.6)
        part = shielded(sb3_vec_env(scenario)) if shield else sb3_vec_env(scenario)
        env, done = Prepared([part], with_truth=False), False
        env.penalty = 10.0
        env.seed(0)
        env.reset()
        part.scenario = load_scenario(scenario, time_limit=3.0) if changing else scenario
        while not done:
            _, (reward,), (done,), (info,) = env.step(np.ones(1, int))
        assert info["overridden" if shield else "cost"]
        return reward, env.tally

    for shield in (False, True):
        assert last_step(shield, changing=True) == last_step(shield, changing=False)


def test_stages_follow_the_budget_whatever_the_learning_rate(tmp_path):
    from kswarm_agents.training.ppo import PPOLearner
    from kswarm_agents.training.run import Run

    class Steady(PPOLearner):
        def learn_round(self, steps, learning_rate):
            return super().learn_round(steps, self.learning_rate)

    Run(PPOSettings(scenario=SHORT, curriculum="num_obstacles=1", steps=512, **TINY), tmp_path).train(Steady)
    assert kept(tmp_path)["curriculum"][0] == 1


def test_a_central_critic_is_refused_where_it_would_be_told_nothing():
    from kswarm_agents.training.ppo import make_ppo

    with pytest.raises(KSwarmError, match="only in train_ppo"):
        make_ppo(sb3_vec_env(SHORT), PPOSettings(central_critic=True))


def test_a_stage_is_passed_early_by_success():
    curriculum = Curriculum(["num_obstacles=1"], [load_scenario("clutter")])
    assert [curriculum.update(300, successes, 0.1) for successes in (200, 290, 300)] == [False, True, False]


@pytest.mark.slow
def test_under_the_shield_training_collides_less(tmp_path):
    for mode in (None, "override", "mask"):
        train_ppo("thicket,time_limit=6", tmp_path / str(mode), steps=1024, shield=mode, **TINY)
    (bare, *_), (overriding, overrides, *_), (masking, none, *_) = (
        kept(tmp_path / name)["tally"] for name in ("None", "override", "mask")
    )
    assert max(overriding, masking) < 0.2 * bare
    assert overrides > none == 0


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"curriculum": "easy"}, "key=value"),
        ({"curriculum": "num_uavs=2"}, "keep the spaces"),
        ({"shield": "on"}, "mode of the shield"),
        ({"observe": "forcast"}, "forecast"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, options, fault):
    with pytest.raises(KSwarmError, match=fault):
        train_ppo(SHORT, tmp_path / "run", **TINY, **options)
    assert not (tmp_path / "run").exists()
