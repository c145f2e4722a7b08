"""Runs the example scripts as a user would. read_dataset.py is run by the tests of `collect`."""

import importlib.util
import runpy
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, metric, staged

from kswarm_agents.files.checkpoints import read_checkpoint
from kswarm_env.benchmark import load_results
from kswarm_env.evaluation.flight import evaluate


def run(folder, script, *arguments, needs=None):
    if needs and not importlib.util.find_spec(needs):
        pytest.skip(f"{script} needs {needs}")
    command = [sys.executable, ROOT / "examples" / script, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout


def test_train_ppo_saves_a_model_that_succeeds(tmp_path):
    run(tmp_path, "train_ppo.py", 200_000, needs="stable_baselines3")
    assert metric(evaluate("clutter", tmp_path / "ppo_clutter.zip", range(32)), "success").mean() > 0.85


@pytest.mark.slow
def test_train_torchrl_updates_its_actor_and_saves_it(tmp_path):
    """A score needs many more rounds than the tests have time for."""
    run(tmp_path, "train_torchrl.py", 2, needs="torchrl")
    torch, path = pytest.importorskip("torch"), tmp_path / "torchrl_clutter.mlp"
    torch.manual_seed(0)
    first, saved = torch.nn.Linear(75, 64).weight.detach().numpy(), np.load(path)["0.weight"]
    assert 0.5 < np.corrcoef(first.ravel(), saved.ravel())[0, 1] < 0.999  # the example's first layer, moved
    assert metric(evaluate("clutter,time_limit=2", path, range(2)), "success").shape == (16,)


def test_benchmark_own_policy_scores_both(tmp_path):
    assert "dodge" in run(tmp_path, "benchmark_own_policy.py", 3)
    expert, own = load_results(tmp_path / "runs" / "dodge")["rows"]
    assert expert["success_rate"] >= own["success_rate"] > 0.5


@pytest.mark.slow
def test_own_ideas_trains_and_is_scored_beside_the_expert(tmp_path):
    assert len((ROOT / "examples" / "own_ideas.py").read_text().splitlines()) < 40
    run(tmp_path, "own_ideas.py", 1, 1, needs="stable_baselines3")
    assert read_checkpoint(tmp_path / "runs/ideas/best.npz").layout.blocks == ("own_ideas:clearance",)
    rows = load_results(tmp_path / "runs/ideas/bench")["rows"]
    assert [row["policy"] for row in rows] == ["smpc", "runs/ideas/best.npz"]


def test_make_crowd_writes_the_shipped_file(tmp_path):
    run(tmp_path, "make_crowd.py")
    assert (tmp_path / "crowd_tracks.csv").read_text() == (ROOT / "examples" / "crowd_tracks.csv").read_text()


def refusal(monkeypatch, script, *arguments):
    """Return the one line with which a script exits."""
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    with pytest.raises(SystemExit) as stopped:
        runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    (line,) = stopped.value.code.splitlines()
    return line


@pytest.mark.parametrize(
    ("script", "extra"),
    [
        ("train_ppo.py", "train"),
        ("own_ideas.py", "train"),
        ("read_dataset.py", "data"),
        ("clone.py", "data,train"),
        ("train_torchrl.py", "torchrl"),
        ("train_benchmarl.py", "benchmarl"),
        ("crazyflies.py", "rotor"),
        ("fly_rotorpy.py", "rotor"),
    ],
)
def test_without_its_extra_an_example_names_it(script, extra, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "crazyflies", raising=False)
    for module in ("torch", "stable_baselines3", "minari"):
        monkeypatch.setitem(sys.modules, module, None)
    assert refusal(monkeypatch, script).endswith(f'pip install ".[{extra}]"')
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("arguments", [(), ("mistyped",)])
def test_read_dataset_asks_for_a_folder_and_makes_none(arguments, monkeypatch, tmp_path):
    pytest.importorskip("minari")
    monkeypatch.chdir(tmp_path)
    assert "FOLDER" in refusal(monkeypatch, "read_dataset.py", *arguments)
    assert not list(tmp_path.iterdir())


def test_the_nmpc_keeps_clear_of_an_obstacle_in_its_way(monkeypatch):
    pytest.importorskip("casadi")
    monkeypatch.syspath_prepend(ROOT / "examples")
    scenario = staged([[0, 0]], [[1.5, 0]], [{"center": [0.75, 0.15]}], vehicle={"response_time": 0.3}, time_limit=15.0)
    assert metric(evaluate(scenario, "nmpc:NMPC", [0]), "success").all()
