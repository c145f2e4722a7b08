import io
import json
import pickle
import zipfile

import gymnasium
import numpy as np
import pytest

import kswarm_env
from kswarm_agents.files.checkpoints import load_policy, read_checkpoint
from kswarm_env import KSwarmError

sb3 = pytest.importorskip("stable_baselines3")


def mlp(algorithm="PPO", env=None, **options):
    return getattr(sb3, algorithm)("MlpPolicy", env or kswarm_env.sb3_vec_env("clutter"), policy_kwargs=options)


def saved(model, folder):
    model.save(folder / "model.zip")
    return folder / "model.zip"


def replace_member(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, change(content) if member == name else content)


def assert_same_actions(torch, model, folder, observations):
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.4 if parameter.ndim == 2 else 0.05)
    # Without this, an activation that is never negative makes one action the best everywhere.
    for layer in model.policy.modules():
        if isinstance(layer, torch.nn.Linear):
            layer.weight.data -= layer.weight.data.mean(dim=1, keepdim=True)
    expected = model.predict(observations, deterministic=True)[0]
    assert len(set(expected)) > 1
    np.testing.assert_array_equal(load_policy(saved(model, folder))(observations), expected)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        ("PPO", {}),
        ("PPO", {"net_arch": []}),
        ("PPO", {"net_arch": {"pi": [30, 50, 21], "vf": [8]}, "share_features_extractor": False}),
        ("A2C", {}),
        ("DQN", {}),
    ],
)
def test_an_mlp_acts_as_it_does_in_sb3(torch, tmp_path, observations, algorithm, options):
    assert_same_actions(torch, mlp(algorithm, **options), tmp_path, observations)


@pytest.mark.parametrize("name", ["ReLU", "LeakyReLU", "ELU", "Sigmoid", "SiLU", "GELU", "Softplus", "Mish"])
def test_the_activation_is_read_from_the_file(torch, tmp_path, observations, name):
    assert_same_actions(torch, mlp(activation_fn=getattr(torch.nn, name)), tmp_path, observations)


def test_our_network_loads_from_a_zip_unless_it_is_newer(torch, scrambled_model, tmp_path, observations):
    assert_same_actions(torch, scrambled_model, tmp_path, observations)
    path = tmp_path / "model.zip"
    np.testing.assert_equal(read_checkpoint(path).weights, scrambled_model.policy.weights())
    np.testing.assert_equal(sb3.PPO.load(path).policy.weights(), scrambled_model.policy.weights())
    replace_member(path, "data", lambda text: text.replace(b'"checkpoint_format": 1', b'"checkpoint_format": 4'))
    with pytest.raises(KSwarmError, match="has format 4"):
        load_policy(path)


def test_the_pickles_in_the_json_are_not_needed(torch, tmp_path, observations):
    path = saved(mlp(activation_fn=torch.nn.ReLU), tmp_path)
    expected = load_policy(path)(observations)

    def without_pickles(text):
        data = json.loads(text)
        return json.dumps(
            {key: part | {":serialized:": ""} if isinstance(part, dict) else part for key, part in data.items()}
        )

    replace_member(path, "data", without_pickles)
    np.testing.assert_array_equal(load_policy(path)(observations), expected)


def test_an_object_among_the_weights_is_refused(torch, tmp_path):
    path, content = saved(mlp(), tmp_path), io.BytesIO()
    torch.save({"action_net": torch.nn.Linear(2, 2)}, content, pickle_module=pickle)
    replace_member(path, "policy.pth", lambda _: content.getvalue())
    with pytest.raises(KSwarmError, match="holds more than weights"):
        load_policy(path)


def test_what_cannot_be_rebuilt_is_refused(torch, tmp_path):
    class Doubled(sb3.common.torch_layers.FlattenExtractor):
        def forward(self, observations):
            return 2 * observations

    cases = {
        "activation.*Hardtanh": mlp(activation_fn=torch.nn.Hardtanh),
        "features extractor": mlp(features_extractor_class=Doubled),
        "maps 4 inputs to 2 actions": mlp(env=gymnasium.make("CartPole-v1")),
        "kswarm's actions": mlp(env=gymnasium.make("Pendulum-v1")),
    }
    for message, model in cases.items():
        with pytest.raises(KSwarmError, match=message):
            load_policy(saved(model, tmp_path))


def test_normalised_observations_are_refused_but_normalised_rewards_are_not(torch, tmp_path, observations):
    def trained(**options):
        return mlp("A2C", sb3.common.vec_env.VecNormalize(kswarm_env.sb3_vec_env("clutter"), **options)).learn(40)

    assert_same_actions(torch, trained(norm_obs=False), tmp_path, observations)
    with pytest.raises(KSwarmError, match="normalised"):
        load_policy(saved(trained(), tmp_path))


def test_a_truncated_or_foreign_zip_is_refused(torch, tmp_path):
    path = saved(mlp(), tmp_path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(KSwarmError, match="truncated"):
        load_policy(path)
    zipfile.ZipFile(path, "w").close()
    with pytest.raises(KSwarmError, match="not a model saved by"):
        load_policy(path)
