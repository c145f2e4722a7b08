"""Loaded models fly as they do in SB3's own pipelines."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from support import started

import kswarm_env
from kswarm_agents.adapter import as_policy
from kswarm_agents.files.checkpoints import load_policy
from kswarm_cli.main import main
from kswarm_env import KSwarmError, Pilot
from kswarm_env.benchmark import load_results
from kswarm_env.evaluation.flight import evaluate

sb3, contrib = pytest.importorskip("stable_baselines3"), pytest.importorskip("sb3_contrib")
from sb3_contrib.common.maskable.utils import get_action_masks  # noqa: E402
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize  # noqa: E402

SHORT = "clutter,time_limit=2"
WRAPPERS = {"stack": lambda env: VecFrameStack(env, 3), "normalize": VecNormalize}


def trained(torch, algorithm, scenario=SHORT, wrappers=()):
    env = kswarm_env.sb3_vec_env(scenario, 3, stagger=True)
    for name in wrappers:
        env = WRAPPERS[name](env)
    kind = getattr(contrib, algorithm, None) or getattr(sb3, algorithm)
    recurrent = algorithm == "RecurrentPPO"
    options = {"policy_kwargs": {"lstm_hidden_size": 16}} if recurrent else {}
    model = kind("MlpLstmPolicy" if recurrent else "MlpPolicy", env, n_steps=8, n_epochs=1, seed=0, **options)
    model.learn(1)
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.3)
    return model, env


@pytest.mark.parametrize(
    ("algorithm", "scenario", "wrappers"),
    [
        ("RecurrentPPO", SHORT, []),
        ("RecurrentPPO", f"{SHORT},observe=motion", ["normalize", "stack"]),
        ("PPO", SHORT, ["stack", "normalize"]),
        ("PPO", f"{SHORT},observe=motion", ["stack"]),
        ("MaskablePPO", SHORT, ["normalize"]),
        ("PPO", f"{SHORT},observation=compact", ["stack"]),
        ("PPO", f"{SHORT},observation=compact", ["normalize", "stack"]),
    ],
)
def test_a_model_acts_as_in_its_own_pipeline_while_episodes_come_and_go(torch, algorithm, scenario, wrappers):
    model, env = trained(torch, algorithm, scenario, wrappers)
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = False
    observations, state, starts, chosen = env.reset(), None, np.ones(env.num_envs, bool), set()
    pilot = Pilot(as_policy(model), env)
    for _ in range(25):
        options = {"action_masks": get_action_masks(env)} if algorithm == "MaskablePPO" else {}
        actions, state = model.predict(observations, state, starts, deterministic=True, **options)
        np.testing.assert_array_equal(pilot.actions().ravel(), actions)
        observations, _, starts, _ = env.step(actions)
        chosen |= set(actions)
    assert len(chosen) > 3


def test_a_loaded_model_is_scored_by_bench_as_module_attr(torch, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    model, _ = trained(torch, "RecurrentPPO", wrappers=["normalize", "stack"])
    model.save("model.zip")
    Path("normalizer.pkl").write_bytes(pickle.dumps(model.get_vec_normalize_env()))
    Path("my_model.py").write_text(
        "import pathlib, pickle, sb3_contrib\nfrom kswarm_agents.adapter import as_policy\n"
        "model = sb3_contrib.RecurrentPPO.load('model.zip')\n"
        "policy = as_policy(model, normalizer=pickle.loads(pathlib.Path('normalizer.pkl').read_bytes()))"
    )
    options = ["--scenario", SHORT, "--episodes=2", "--seed=0", "--workers=1", "--no-report", "--out=out"]
    for _ in range(2):
        assert main(["bench", "--policy", "my_model:policy", *options]) == 0
    expected = np.mean([outcome.uavs.path_length for outcome in evaluate(SHORT, as_policy(model), range(2))])
    assert load_results("out")["rows"][0]["path_length"] == pytest.approx(expected)
    for policy in ("model.zip", "my_model:model"):
        with pytest.raises(KSwarmError, match="as_policy"):
            evaluate(SHORT, policy, [0])
    with pytest.raises(KSwarmError, match="normalizer="):
        as_policy(sys.modules["my_model"].model)
    sys.modules["my_model"].model.policy.action_net.bias.data += 1
    assert main(["bench", "--policy", "my_model:policy", *options]) == 1
    del sys.modules["my_model"]


def test_a_stacking_model_s_file_points_to_the_adapter(torch, tmp_path):
    trained(torch, "PPO", wrappers=["stack"])[0].save(tmp_path / "model.zip")
    with pytest.raises(KSwarmError, match=r"330 inputs.*as_policy"):
        load_policy(tmp_path / "model.zip")


def test_a_maskable_model_s_file_is_flown_with_its_masks(torch, tmp_path):
    model, _ = trained(torch, "MaskablePPO")
    model.save(tmp_path / "model.zip")
    env = started(SHORT, 8)
    rows, masks = env.worlds.observations.reshape(64, -1), np.tile(env.worlds.action_mask, (64, 1))
    masked, unmasked = (model.predict(rows, deterministic=True, action_masks=each)[0] for each in (masks, None))
    assert (masked != unmasked).any()
    np.testing.assert_array_equal(Pilot(tmp_path / "model.zip", env).actions().ravel(), masked)


@pytest.mark.parametrize("scenario", ["clutter", "clutter3d"])
@pytest.mark.parametrize("algorithm", ["PPO", "A2C", "DQN"])
@pytest.mark.parametrize("options", [None, {"norm_obs": False}, {}, {"clip_obs": 1.0}])
def test_normalised_observations_are_noticed_after_any_saving(torch, tmp_path, scenario, algorithm, options):
    plain, path = kswarm_env.sb3_vec_env(scenario, 2), tmp_path / "model.zip"
    kind, short = getattr(sb3, algorithm), {"n_steps": 16, "n_epochs": 1} if algorithm == "PPO" else {}
    short |= {"buffer_size": 1000} if algorithm == "DQN" else {}
    model = kind("MlpPolicy", plain if options is None else VecNormalize(plain, **options), **short).learn(256)
    for change in (lambda: model, lambda: kind.load(path, env=plain), lambda: model.set_env(plain) or model):
        change().save(path)
        if options is None or "norm_obs" in options:
            load_policy(path)
        else:
            with pytest.raises(KSwarmError, match=r"normalised.*as_policy"):
                load_policy(path)


def test_a_model_that_leaves_it_open_is_refused(torch, tmp_path):
    env = kswarm_env.sb3_vec_env("clutter,num_uavs=1,num_obstacles=0")
    model = sb3.A2C("MlpPolicy", VecNormalize(env)).learn(10)
    model.set_env(env)
    model.save(tmp_path / "model.zip")
    with pytest.raises(KSwarmError, match="normalised"):
        load_policy(tmp_path / "model.zip")


def test_a_world_that_restarts_leaves_the_others_frames_and_memory_alone(torch):
    model, _ = trained(torch, "RecurrentPPO", wrappers=["stack"])
    worlds = started("clutter", 2).worlds
    twice, once = Pilot(as_policy(model), worlds), Pilot(as_policy(model), worlds)
    for step in range(8):
        twice.actions()
        worlds.restart(np.array([1] if step == 3 else [], int))
        np.testing.assert_array_equal(twice.actions(), once.actions())
        worlds.step(once.actions())
