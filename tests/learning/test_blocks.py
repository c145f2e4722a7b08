"""Datasets, checkpoints and training take their layout from the environment."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import FIXTURES, metric, started

import kswarm_env
from kswarm_agents.datasets import collect, dataset_layout, read_action_masks, read_demonstrations
from kswarm_agents.files.checkpoints import load_policy, read_checkpoint
from kswarm_agents.inference.forward import Network
from kswarm_agents.training import train_bc, train_dagger, train_ppo
from kswarm_cli.main import main
from kswarm_env import KSwarmError, Pilot, load_scenario
from kswarm_env.evaluation.flight import evaluate
from kswarm_env.shards.sources import find_sources

sb3 = pytest.importorskip("stable_baselines3")
minari = pytest.importorskip("minari")

PLAIN = "clutter,time_limit=2"
CUED = f"{PLAIN},observe=cues:cue"
TINY = {"rows": 16, "rollout": 8, "batch_size": 64, "epochs": 2, "validation_flights": 8, "validations": 1}
BOTH_NAMED = r"layout \[raw \(110\) \+ cues:cue \(4\)\], but here it is \[raw \(110\)\]"
CUES = """
import numpy as np
MOVES, TABLE = np.array([1, 2, 7, 8]), np.random.default_rng(0).integers(4, size=(400, 8))
def cue(view): return 100 * np.eye(4)[TABLE[view.steps]]
def obeyed(step): return 2.0 * (step.actions == MOVES[TABLE[step.steps - 1]])
def obey(rows): return MOVES[rows[:, -4:].argmax(axis=1)]
def fixed(view): return np.tile([0.5, -30.0], (*view.active.shape, 1))
"""


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("kswarm_agents.training.run.plot_curve", lambda *_: None)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("cues.py").write_text(CUES)


def obedience(policy):
    """Return how often a policy flies the cued move, in a scenario that does not show the cue."""
    env = started(f"{PLAIN},extra_rewards=cues:obeyed", 16)
    pilot, shares = Pilot(policy, env), []
    for _ in range(9):
        env.step(pilot.actions())
        shares.append(env.reward_terms()["cues:obeyed"].mean() / 2)
    return np.mean(shares)


@pytest.mark.slow
def test_ppo_learns_a_task_that_only_its_block_and_its_reward_term_reveal():
    settings = TINY | {"rows": 128, "batch_size": 256, "steps": 40_000, "gamma": 0.5, "width": 64}
    for name, scenario in (("seeing", CUED), ("blind", PLAIN)):
        train_ppo(f"{scenario},extra_rewards=cues:obeyed", name, **settings)
    assert obedience("seeing/last.npz") > 0.9
    assert obedience("blind/last.npz") < 0.45


def test_a_dataset_holds_blocks_and_extra_rewards_and_can_be_cloned(monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", "data")
    made = collect(f"{CUED},extra_rewards=cues:obeyed", "cues:obey", 8, 0, "data", workers=1)
    dataset = minari.load_dataset(made.name)
    assert (dataset.storage.metadata["kswarm_format"], dataset.observation_space.shape) == (2, (114,))
    assert np.median(dataset[0].rewards) > 1.5
    train_bc(None, "run", data="data", **TINY | {"steps": 4000, "epochs": 4, "width": 64})
    assert obedience("run/last.npz") > 0.9
    with pytest.raises(KSwarmError, match=f"data has the observation {BOTH_NAMED}"):
        train_bc(PLAIN, "other", data="data", **TINY)
    collect(PLAIN, "greedy", 1, 0, "data", name="a-v0", workers=1)
    assert json.loads(Path("data/a-v0/data/metadata.json").read_text())["kswarm_format"] == 1
    with pytest.raises(KSwarmError, match=BOTH_NAMED):
        read_demonstrations("data")


def test_dagger_resumes_with_blocks_unless_their_code_has_changed():
    for steps in (384, 512):
        best = train_dagger(
            [CUED, "clutter3d,time_limit=1,observe=cues:cue"], "run", expert="greedy", steps=steps, **TINY
        )
    assert read_checkpoint("run/last.npz").about["spent"]["steps"] == 512
    assert "cues.py" in find_sources(load_scenario(PLAIN), str(best)).modules
    Path("cues.py").write_text(CUES + "\n")
    with pytest.raises(KSwarmError, match="other contents"):
        train_dagger([CUED, "clutter3d,time_limit=1,observe=cues:cue"], "run", expert="greedy", steps=640, **TINY)


def test_a_mix_of_layouts_is_refused():
    with pytest.raises(KSwarmError, match=BOTH_NAMED):
        train_ppo([PLAIN, CUED], "run", **TINY)
    assert not Path("run").exists()


def test_init_gives_new_blocks_no_weight_and_never_drops_one():
    from kswarm_agents.training.network import widened

    train_dagger(CUED, "cued", init="dagger", expert="greedy", steps=256, **TINY)
    with pytest.raises(KSwarmError, match=BOTH_NAMED):
        train_ppo(PLAIN, "plain", init="cued/last.npz", **TINY)
    env = started(load_scenario(PLAIN, observe=["cues:fixed", "cues:cue"]), 4)
    rows, layout = env.worlds.observations, env.worlds.layout
    for path, columns in ((FIXTURES / "checkpoint_v1.npz", np.r_[:110]), ("cued/last.npz", np.r_[:110, 112:116])):
        wider = Network(widened(read_checkpoint(path), layout, path).weights, layout=layout)
        np.testing.assert_allclose(wider.logits(rows), load_policy(path).logits(rows[..., columns]), atol=1e-4)


@pytest.mark.parametrize("policy", ["dagger", FIXTURES / "checkpoint_v1.npz"])
def test_a_released_policy_flies_alike_whatever_the_scenario_shows(policy):
    plain, cued = (metric(evaluate(scenario, policy, range(2)), "formation_error") for scenario in (PLAIN, CUED))
    np.testing.assert_array_equal(plain, cued)


@pytest.mark.parametrize("own_network", [False, True])
def test_an_sb3_file_brings_its_blocks(torch, own_network):
    from kswarm_agents.training.ppo import make_ppo

    env = kswarm_env.sb3_vec_env(CUED, 8)
    model = make_ppo(env) if own_network else sb3.PPO("MlpPolicy", env, n_steps=2)
    model.learn(1)
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.2)
    model.save("model.zip")
    expected = model.predict(started(CUED, 8).worlds.observations.reshape(64, -1), deterministic=True)[0]
    np.testing.assert_array_equal(Pilot("model.zip", started(PLAIN, 8)).actions().ravel(), expected)


def test_a_checkpoint_whose_block_has_changed_width_is_refused():
    best = train_ppo(CUED, "run", steps=1, **TINY)
    with np.load(best) as arrays:
        assert arrays["format"] == 2
        np.savez("other.npz", **dict(arrays) | {"blocks": json.dumps([["cues:fixed", 4]])})
    with pytest.raises(KSwarmError, match=r"cues:fixed \(4\)\], but here it is .* cues:fixed \(2\)"):
        evaluate(PLAIN, "other.npz", [0])
    with np.load(train_ppo(PLAIN, "plain", steps=1, **TINY)) as arrays:
        assert (arrays["format"], "blocks" in arrays) == (1, False)


def test_the_second_formats_open_and_still_mean_the_same():
    steps, network = read_demonstrations(FIXTURES / "dataset_v2"), load_policy(FIXTURES / "checkpoint_v2.npz")
    assert network.observe == dataset_layout(FIXTURES / "dataset_v2")
    assert network.observe.blocks == ("motion",)
    assert read_action_masks(FIXTURES / "dataset_v2").sum(axis=1).tolist() == [13, 5]
    with np.load(FIXTURES / "checkpoint_v2_logits.npz") as pinned:
        np.testing.assert_allclose(network.logits(steps.observations), pinned["logits"], atol=1e-4)


def test_list_shows_blocks(capsys):
    assert main(["list"]) == 0
    assert "motion" in capsys.readouterr().out.partition("\nblock")[2]
