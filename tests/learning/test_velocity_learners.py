import numpy as np
import pytest
from support import metric, started

import kswarm_env
from kswarm_agents.adapter import as_policy
from kswarm_agents.files.mlp import load_mlp
from kswarm_env import KSwarmError, Pilot
from kswarm_env.evaluation.flight import evaluate

KEYS = {"control": "velocity", "observation": "compact"}


@pytest.mark.parametrize(("algorithm", "options"), [("PPO", {"n_steps": 8}), ("SAC", {}), ("TD3", {})])
@pytest.mark.parametrize("observation", ["raw", "compact"])
def test_an_sb3_file_flies_what_its_model_predicts(algorithm, options, observation, tmp_path):
    kind = getattr(pytest.importorskip("stable_baselines3"), algorithm)
    keys = KEYS | {"observation": observation}
    options = options or {"buffer_size": 1000}
    model = kind("MlpPolicy", kswarm_env.sb3_vec_env("clutter", **keys), seed=0, **options).learn(160)
    model.save(tmp_path / "model.zip")
    env = started("rush", 2, **keys)
    expected = model.predict(env.worlds.observations.reshape(16, -1), deterministic=True)[0].reshape(2, 8, 4)
    for policy in (tmp_path / "model.zip", as_policy(model)):
        np.testing.assert_allclose(Pilot(policy, env).actions(), expected, atol=1e-5)


@pytest.mark.slow
def test_continuous_ppo_learns(tmp_path):
    ppo = pytest.importorskip("stable_baselines3").PPO
    env = kswarm_env.sb3_vec_env("clutter", 32, stagger=True, **KEYS)
    options = {"learning_rate": 3e-3, "n_steps": 32, "batch_size": 1024, "n_epochs": 3, "gamma": 0.95}
    ppo("MlpPolicy", env, seed=0, **options).learn(250_000).save(tmp_path / "ppo.zip")
    assert metric(evaluate("clutter", tmp_path / "ppo.zip", range(16)), "success").mean() > 0.75


@pytest.mark.parametrize("name", ["mappo", "masac", "iddpg"])
def test_a_benchmarl_actor_flies_from_its_file_as_it_does_itself(name, tmp_path):
    pytest.importorskip("benchmarl")
    import torch
    from benchmarl.algorithms import algorithm_config_registry
    from benchmarl.experiment import Experiment
    from benchmarl.models import MlpConfig

    from kswarm_agents import benchmarl

    sizes = {
        "on_policy_n_envs_per_worker": 2,
        "on_policy_collected_frames_per_batch": 16,
        "on_policy_minibatch_size": 16,
    }
    sizes |= {"off_policy_n_envs_per_worker": 2, "off_policy_collected_frames_per_batch": 16}
    sizes |= {"off_policy_n_optimizer_steps": 2, "max_n_iters": 2, "evaluation": False, "checkpoint_at_end": False}
    config = benchmarl.experiment_config(save_folder=str(tmp_path), **sizes)
    algorithm, model = algorithm_config_registry[name].get_from_yaml(), MlpConfig([16], torch.nn.Linear, torch.nn.Tanh)
    experiment = Experiment(benchmarl.KSwarmTask("clutter", **KEYS), algorithm, model, 0, config)
    experiment.run()
    benchmarl.save_policy(experiment, tmp_path / "actor.mlp")
    env = started("clutter", 2)
    own, stored = (Pilot(each, env).actions() for each in (benchmarl.as_policy(experiment), tmp_path / "actor.mlp"))
    assert load_mlp(tmp_path / "actor.mlp").control == "velocity"
    np.testing.assert_allclose(np.asarray(stored), np.asarray(own), atol=1e-5)


@pytest.mark.parametrize(("scenario", "policy"), [("clutter", "orca"), ("clutter,control=velocity", "rvo")])
def test_a_dataset_holds_velocities_and_replays(scenario, policy, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    from kswarm_agents.datasets import collect, read_demonstrations, read_team_episodes
    from kswarm_agents.training import train_bc

    collected = collect(f"{scenario},time_limit=4", policy, 2, 0, tmp_path, random_actions=0.3, workers=1)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = minari.load_dataset(collected.name)
    assert all(dataset.action_space.contains(action) for action in dataset[0].actions)
    assert read_demonstrations(tmp_path).expert_actions.shape == (2 * 8 * 20, 4)
    for episode in read_team_episodes(tmp_path):
        assert 0.15 < (episode.actions != episode.expert_actions).any(axis=-1).mean() < 0.45
    with pytest.raises(KSwarmError, match="needs modes"):
        train_bc("clutter", tmp_path / "run", data=str(tmp_path), steps=100)


def test_modes_in_a_volume_make_no_velocity_dataset(tmp_path):
    pytest.importorskip("minari")
    from kswarm_agents.datasets import collect

    with pytest.raises(KSwarmError, match="mppi"):
        collect("clutter3d,control=velocity", "rvo", 1, 0, tmp_path)
