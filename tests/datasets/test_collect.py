import json
import runpy
import shutil
import sys
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import minari
import numpy as np
import pytest
from shards.user_files import SMALL, start, wait_for
from support import FIXTURES, ROOT

from kswarm_agents.datasets import collect, read_demonstrations
from kswarm_cli.main import main
from kswarm_env import KSwarmError, Pilot, parallel_env
from kswarm_env.evaluation.flight import evaluate

COLLECT = ["collect", "--scenario", SMALL, "--policy", "own_pilots:Steer", "--episodes", "12", "--shard-size", "2"]
COLLECT += ["--random-actions", "0.2", "--workers", "1"]
pytestmark = pytest.mark.usefixtures("user_folder")


def opened(out):
    return minari.MinariDataset(next(Path(out).glob("[!.]*/data")).absolute())


def contents(out):
    dataset = opened(out)
    return [vars(each) for each in dataset], list(dataset.storage.get_episode_metadata(range(len(dataset))))


def test_actions_replay_to_observations_and_labels_are_the_expert_s(monkeypatch):
    made = collect(SMALL, "smpc", 3, 7, "out", random_actions=0.25, workers=1)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path("out").absolute()))
    dataset = minari.load_dataset(made.name)
    about, episodes = dataset.storage.metadata["kswarm"], list(dataset)
    heads = list(dataset.storage.get_episode_metadata(range(9)))
    assert [(head["seed"] - 2**62, head["options"]["uav"]) for head in heads] == [
        (seed, uav) for seed in (7, 8, 9) for uav in range(3)
    ]
    for first in (0, 3, 6):
        env = parallel_env(about["scenario"])
        observations, _ = env.reset(seed=heads[first]["seed"])
        team, expert = dict(zip(env.agents, episodes[first:], strict=False)), Pilot(about["policy"], env)
        for step in range(len(episodes[first])):
            assert expert.act() == {name: each.infos["expert_action"][step] for name, each in team.items()}
            costs = [each.infos["action_costs"][step] for each in team.values()]
            np.testing.assert_array_equal(costs, expert.policy.action_costs[0].astype(np.float32))
            np.testing.assert_array_equal([each.observations[step] for each in team.values()], [*observations.values()])
            observations, *signals, infos = env.step({name: each.actions[step] for name, each in team.items()})
            for name, each in team.items():
                stored = [each.rewards[step], each.terminations[step], each.truncations[step]]
                assert stored == [signal[name] for signal in signals]
                assert each.infos["cost"][step + 1] == infos[name]["cost"]
        assert not env.agents
        np.testing.assert_array_equal([each.observations[-1] for each in team.values()], [*observations.values()])
    found, flown = read_demonstrations("out"), np.concatenate([each.actions for each in episodes])
    assert 0.17 < np.mean(found.expert_actions != flown) < 0.26  # a seventh of the draws hit the expert's action
    np.testing.assert_array_equal(found.observations[found.episode == 4], episodes[4].observations[:-1])
    np.testing.assert_array_equal(found.action_costs[found.episode == 4], episodes[4].infos["action_costs"][:-1])


def test_only_successes_are_kept():
    made = collect(SMALL, "greedy", 12, 0, "out", successes_only=True, workers=1)
    expected = sum(each.uavs.success.sum() for each in evaluate(SMALL, "greedy", range(2**62, 2**62 + 12)))
    assert 0 < made.episodes == expected < 36
    assert all(each.infos["success"][-1] and not each.infos["cost"].any() for each in opened("out"))
    assert read_demonstrations(made.folder).action_costs is None


@pytest.mark.slow
def test_kills_at_several_moments_lose_nothing():
    assert main([*COLLECT, "--workers", "2", "--out", "unbroken"]) == 0
    kept = {}
    moments = [("*/run.json", "0"), ("*/1.npz", "4"), ("*/*3.npz", "8"), ("*/dataset/data/main_data.hdf5", "")]
    for sign, hang in moments:  # on starting, between shards, within a shard's write, within Minari's
        process = start(*COLLECT, "--out", "out", TEST_HANG=hang, TEST_MARK="hung")
        try:
            wait_for(lambda sign=sign: any(Path("out").glob(sign)), process)
        finally:
            process.kill()
            process.wait()
        if not any(Path("out").glob("[!.]*")):  # on a busy machine the last kill may come too late
            now = {path: path.stat().st_mtime_ns for path in Path("out").glob("*/[!.]*.npz")}
            assert kept.items() <= now.items()
            kept = now
            with pytest.raises(KSwarmError, match="not finished"):
                read_demonstrations("out")
    assert len(kept) >= 3
    assert main([*COLLECT, "--out", "out"]) == 0
    np.testing.assert_equal(contents("out"), contents("unbroken"))
    assert len(list(Path("out").iterdir())) == 1


@pytest.mark.slow
def test_memory_does_not_grow_with_the_episodes():
    peaks = []
    for episodes in (2, 4, 20):
        tracemalloc.start()
        collect("swap,num_uavs=2", "random", episodes, 0, f"out{len(peaks)}", workers=1, shard_size=2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_other_data_is_never_overwritten(capsys, caplog):
    assert main([*COLLECT, "--episodes", "2", "--out", "out"]) == 0
    before = contents("out")
    assert main([*COLLECT, "--episodes", "2", "--out", "out"]) == 0
    assert caplog.text.count("reused") == caplog.text.count("2 of 2 episodes are reused from out") == 1
    for change in (["--seed", "1"], ["--policy", "greedy"], ["--successes-only"]):
        assert main([*COLLECT, "--episodes", "2", *change, "--out", "out"]) == 1
        assert "holds a different run" in capsys.readouterr().err
    np.testing.assert_equal(contents("out"), before)
    assert main([*COLLECT, "--episodes", "1", "--name", "more-v0", "--out", "out"]) == 0
    assert set(read_demonstrations("out").episode) == set(range(9))


def test_only_stored_shards_block_a_mended_policy_and_their_folder_is_named(monkeypatch, capsys):
    def attempt(code, name):
        Path("mine.py").write_text(code)
        sys.modules.pop("mine", None)
        return main([*COLLECT, "--policy", "mine:act", "--episodes", "6", "--name", name, "--out", "out"])

    monkeypatch.setitem(sys.modules, "mine", None)  # to have it forgotten afterwards
    mended = "from own_pilots import steer as act"
    assert (attempt("def act(:", "a-v0"), attempt(mended, "a-v0")) == (1, 0)
    assert (attempt("from own_pilots import Picky as act", "b-v0"), attempt(mended, "b-v0")) == (1, 1)
    assert f"{Path('out/.b-v0.unfinished')} holds a different run" in capsys.readouterr().err


def test_weights_replaced_during_a_run_stop_it():
    def retrain(done, total):
        np.save("weights.npy", np.arange(13) * (done < 1))

    retrain(0, 0)
    with pytest.raises(KSwarmError, match=r"weights\.npy changed during the run"):
        collect(
            SMALL, "own_pilots:Steer,weights=weights.npy", 2, 0, "out", workers=1, shard_size=1, on_progress=retrain
        )
    assert len(list(Path("out").glob("*/*.npz"))) == 1


@pytest.mark.parametrize("moment", ["shard", "dataset"])
def test_a_full_disk_keeps_the_shards(moment, monkeypatch, capsys):
    def save(path, save=np.savez, **arrays):
        if path.name.endswith("2.npz"):
            raise OSError(28, "the disk is full")
        save(path, **arrays)

    with monkeypatch.context() as full:
        if moment == "shard":
            full.setattr(np, "savez", save)
        full.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0))
        assert main([*COLLECT, "--out", "out"]) == 1
    assert "the disk is full" in capsys.readouterr().err
    assert len(list(Path("out").glob("*/*.npz"))) == (2 if moment == "shard" else 6)
    assert main([*COLLECT, "--out", "out"]) == 0
    assert len(opened("out")) == 36


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--random-actions", "nan"], "from 0 to 1"),
        (["--name", "../x-v0"], "a dataset's name"),
        (["--episodes", "0"], "number of episodes"),
        (["--policy", "own_pilots:Picky"], f"seed {2**62 + 5}, step 3, raised RuntimeError"),
    ],
)
def test_bad_input_names_its_cause(options, cause, capsys):
    assert main([*COLLECT, *options, "--out", "out"]) == 1
    assert cause in capsys.readouterr().err.splitlines()[-1]


def test_a_missing_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "minari", None)
    assert main([*COLLECT, "--out", "out"]) == 1
    assert 'pip install ".[data]"' in capsys.readouterr().err


def test_the_stored_dataset_opens_here_and_in_the_example(monkeypatch, capsys):
    assert read_demonstrations(FIXTURES / "dataset_v1").action_costs.shape == (5, 13)
    monkeypatch.setenv("MINARI_DATASETS_PATH", "")  # to have it restored
    monkeypatch.setattr(sys, "argv", ["read_dataset.py", str(FIXTURES / "dataset_v1")])
    runpy.run_path(str(ROOT / "examples" / "read_dataset.py"))
    assert "clutter-smpc-v0: 1 episodes, 5 steps" in capsys.readouterr().out


@pytest.mark.parametrize("fault", ["main_data.hdf5", "metadata.json", "upgrade", "another observation layout"])
def test_a_dataset_that_cannot_be_trusted_is_refused(fault):
    data = Path(shutil.copytree(FIXTURES / "dataset_v1", "copy"), "clutter-smpc-v0", "data")
    about = json.loads((data / "metadata.json").read_text())
    about["kswarm_format"] += 3 * (fault == "upgrade")
    about["kswarm"]["observation_layout"]["version"] += "layout" in fault
    (data / "metadata.json").write_text(json.dumps(about))
    if (data / fault).exists():
        (data / fault).write_bytes((data / fault).read_bytes()[:-100])
    with pytest.raises(KSwarmError, match=f"{fault} is truncated" if "." in fault else fault):
        read_demonstrations("copy")
