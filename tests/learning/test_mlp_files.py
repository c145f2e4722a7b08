import shutil

import numpy as np
import pytest

from kswarm_agents.files.archives import read_archive, write_archive
from kswarm_agents.files.mlp import load_mlp, save_mlp
from kswarm_agents.pretrained import SHIPPED
from kswarm_env import BatchEnv, KSwarmError, Layout

torch = pytest.importorskip("torch")
nn = torch.nn


def around(*between, inputs=110, outputs=13):
    return nn.Sequential(nn.Linear(inputs, 16), *between, nn.Linear(16, outputs, bias=False))


@pytest.mark.parametrize("activation", [nn.Tanh(), nn.ReLU(inplace=True), nn.LeakyReLU(inplace=True), nn.GELU()])
def test_a_file_chooses_as_torch_does_within_the_masks(activation, tmp_path):
    torch.manual_seed(0)
    env, network = BatchEnv("mixed", 8), around(activation, inputs=BatchEnv("mixed").observation_layout.size)
    observations, info = env.reset(seed=0)
    save_mlp(tmp_path / "actor.mlp", network, env.observation_layout)
    logits = np.where(info["action_masks"], network(torch.tensor(observations)).detach(), -np.inf)
    chosen = load_mlp(tmp_path / "actor.mlp")(observations, info["action_masks"])
    np.testing.assert_array_equal(chosen, logits.argmax(axis=-1))


@pytest.mark.parametrize(
    ("name", "network", "cause"),
    [
        ("a.pt", around(nn.ReLU()), "suffix"),
        ("a.mlp", around(nn.LeakyReLU(0.3)), "default settings"),
        ("a.mlp", around(nn.LayerNorm(16), nn.ReLU()), "LayerNorm"),
        ("a.mlp", around(nn.ReLU(), nn.Linear(16, 16), nn.Tanh()), "one of"),
        ("a.mlp", around(nn.ReLU(), inputs=111), "do not lead"),
        ("a.mlp", around(nn.ReLU(), outputs=1), "do not lead"),
    ],
)
def test_what_a_file_cannot_hold_is_refused(name, network, cause, tmp_path):
    with pytest.raises(KSwarmError, match=cause):
        save_mlp(tmp_path / name, network, Layout())
    assert not list(tmp_path.iterdir())


def test_a_damaged_file_is_refused(tmp_path):
    path = tmp_path / "actor.mlp"
    save_mlp(path, around(nn.ReLU()), Layout())
    arrays = read_archive(path)
    for weights, cause in ((np.zeros((13, 99)), "do not lead"), (np.full((13, 16), np.nan), "not finite")):
        write_archive(path, arrays | {"1.weight": weights})
        with pytest.raises(KSwarmError, match=cause):
            load_mlp(path)
    with pytest.raises(KSwarmError, match="save_mlp"):
        load_mlp(shutil.copy(SHIPPED["ppo"], path))
