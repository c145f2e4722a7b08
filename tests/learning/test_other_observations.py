"""What is trained or recorded on one observation is flown on that one, and refused on any other."""

import numpy as np
import pytest
from support import FIXTURES, started

import kswarm_env
from kswarm_agents.adapter import as_policy
from kswarm_agents.datasets import collect, dataset_layout, read_demonstrations
from kswarm_agents.files.checkpoints import load_policy, read_checkpoint
from kswarm_agents.files.mlp import load_mlp, save_mlp
from kswarm_agents.training import train_bc, train_ppo
from kswarm_env import KSwarmError, Layout, Pilot

SMALL = "clutter,num_uavs=2,time_limit=2"
BRIEFLY = {"steps": 64, "rows": 8, "rollout": 4, "batch_size": 32, "validations": 1, "validation_flights": 2}
BOTH = r"(?s)(?=.*compact)(?=.*raw)"


@pytest.mark.parametrize("kind", ["compact", "predictive"])
def test_a_stock_model_flies_on_its_own_observation_in_any_scenario(kind, torch, tmp_path):
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", kswarm_env.sb3_vec_env("clutter", observation=kind), n_steps=8).learn(64)
    model.save(tmp_path / "ppo.zip")
    own = started("clutter", observation=kind).worlds.observations[0]
    expected = model.predict(own, deterministic=True)[0]
    for policy in (tmp_path / "ppo.zip", as_policy(model), as_policy(model, observe=[])):
        np.testing.assert_array_equal(Pilot(policy, started("clutter")).actions()[0], expected)
    with pytest.raises(KSwarmError, match=f"observation raw.*{kind}"):
        as_policy(model, observation="raw")


def test_a_model_that_was_normalised_is_refused_and_a_dqn_is_not(torch, tmp_path):
    from stable_baselines3 import DQN, PPO
    from stable_baselines3.common.vec_env import VecNormalize

    env = kswarm_env.sb3_vec_env("clutter", observation="compact")
    DQN("MlpPolicy", env, buffer_size=256).learn(256).save(tmp_path / "dqn.zip")
    assert load_policy(tmp_path / "dqn.zip").observe.observation == "compact"
    PPO("MlpPolicy", VecNormalize(env), n_steps=8).learn(64).save(tmp_path / "ppo.zip")
    with pytest.raises(KSwarmError, match="normalised"):
        load_policy(tmp_path / "ppo.zip")
    with pytest.raises(KSwarmError, match="normalised"):
        as_policy(PPO.load(tmp_path / "ppo.zip"))


def test_an_mlp_file_refuses_other_observations(torch, tmp_path):
    layout = Layout((), "compact")
    save_mlp(tmp_path / "own.mlp", [torch.nn.Linear(layout.size, 13)], layout)
    assert np.load(tmp_path / "own.mlp")["format"] == 3
    with pytest.raises(KSwarmError, match=BOTH):
        load_mlp(tmp_path / "own.mlp")(started("clutter").worlds.observations)


@pytest.mark.parametrize("central", [False, True])
def test_our_trainer_takes_another_observation_and_flies_without_torch(central, torch, tmp_path):
    from kswarm_agents.training.network import SwarmPolicy

    best = train_ppo(SMALL, tmp_path / "a", observation="compact", central_critic=central, **BRIEFLY)
    env, checkpoint = started("clutter3d", observation="compact"), read_checkpoint(best)
    twin = SwarmPolicy(env.single_observation_space, env.single_action_space, lambda _: 0.0)
    twin.restore(checkpoint)
    rows = env.worlds.observations[0]
    logits = torch.from_numpy(load_policy(best).logits(rows))
    torch.testing.assert_close(logits.log_softmax(dim=1), twin.log_probabilities(torch.from_numpy(rows)))
    with pytest.raises(KSwarmError, match=BOTH):
        train_ppo(SMALL, tmp_path / "b", init=best, **BRIEFLY)
    with pytest.raises(KSwarmError, match=BOTH):
        train_ppo(SMALL, tmp_path / "b", init="dagger", observation="compact", **BRIEFLY)


def test_a_network_that_is_given_a_new_block_starts_out_flying_as_it_did(torch, tmp_path):
    from kswarm_agents.inference.forward import Network
    from kswarm_agents.training.network import widened

    best = train_ppo(SMALL, tmp_path, observation="compact", observe="boxes", **BRIEFLY)
    old, new = (started("rooms", observation="compact", observe=each) for each in (["boxes"], ["motion", "boxes"]))
    wider = widened(read_checkpoint(best), new.observation_layout, best)
    logits = Network(wider.weights, layout=wider.layout).logits(new.worlds.observations)
    np.testing.assert_allclose(logits, load_policy(best).logits(old.worlds.observations), atol=1e-6)


def test_a_dataset_is_cloned_on_its_own_observation_alone(torch, tmp_path):
    pytest.importorskip("minari")
    data = tmp_path / "data"
    collect(SMALL, "greedy", 2, 0, data, observation="compact", workers=1)
    assert read_checkpoint(train_bc(None, tmp_path / "a", data=data, **BRIEFLY)).layout.observation == "compact"
    with pytest.raises(KSwarmError, match=BOTH):
        train_bc(SMALL, tmp_path / "b", data=data, **BRIEFLY)
    collect(SMALL, "greedy", 2, 0, data, name="raw-v0", workers=1)
    with pytest.raises(KSwarmError, match=BOTH):
        train_bc(None, tmp_path / "b", data=data, **BRIEFLY)


def test_the_third_formats_open_and_still_mean_the_same():
    pytest.importorskip("h5py")
    steps, network = read_demonstrations(FIXTURES / "dataset_v3"), load_policy(FIXTURES / "checkpoint_v3.npz")
    assert network.observe == dataset_layout(FIXTURES / "dataset_v3") == Layout((), "compact")
    with np.load(FIXTURES / "checkpoint_v3_logits.npz") as pinned:
        np.testing.assert_allclose(network.logits(steps.observations), pinned["logits"], atol=1e-4)
