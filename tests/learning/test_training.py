import csv
import errno
import os
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import FIXTURES, metric

from kswarm_agents.files.checkpoints import read_checkpoint
from kswarm_agents.training import train_bc, train_dagger, train_ppo
from kswarm_agents.training.history import Validation, best_steps
from kswarm_cli.main import main
from kswarm_env import OBSERVATION_LAYOUT, KSwarmError, load_scenario
from kswarm_env.core.worlds import Worlds
from kswarm_env.evaluation.flight import evaluate

pytest.importorskip("stable_baselines3")

SHORT = "clutter,time_limit=4.0"
TINY = {"rows": 16, "rollout": 8, "batch_size": 64, "epochs": 2, "width": 16, "validation_flights": 8}
ROUND = 16 * 8


@pytest.fixture(autouse=True)
def _no_curves(request, monkeypatch):
    """Drawing would take most of these tests' time."""
    if "command" not in request.node.name:
        monkeypatch.setattr("kswarm_agents.training.run.plot_curve", lambda *_: None)


def success(policy):
    return metric(evaluate("clutter", policy, range(24)), "success").mean()


def weights(path):
    return read_checkpoint(path).weights


def interrupt_at(share):
    def listen(used, rows):
        if used >= share:
            raise KeyboardInterrupt

    return listen


def test_ppo_learns(tmp_path):
    best = train_ppo("clutter", tmp_path, steps=300_000, rows=256, width=64, validations=1, validation_flights=32)
    assert success(best) > 0.7 > success("greedy")


def test_cloning_learns(tmp_path):
    best = train_bc(
        "clutter", tmp_path, steps=24_000, rows=32, rollout=125, width=64, validations=1, validation_flights=32
    )
    assert success(best) > 0.7


def test_cloning_learns_from_a_dataset_of_an_expert_without_costs(tmp_path):
    pytest.importorskip("minari")
    from kswarm_agents.datasets import collect

    empty = "clutter,num_obstacles=0"
    collect(empty, "greedy", 24, 2**62, tmp_path / "data", workers=1)
    train_bc(empty, tmp_path / "run", data=tmp_path / "data", steps=32_000, rollout=16, validation_flights=8)
    # greedy stops at the very edge of the goal, so a clone may stop just short of it.
    assert (metric(evaluate(empty, tmp_path / "run" / "last.npz", range(8)), "formation_error") < 0.15).mean() > 0.9
    assert not (tmp_path / "run" / "labels").exists()


def test_cloning_validates_where_its_data_was_flown(tmp_path):
    pytest.importorskip("minari")
    from kswarm_agents.datasets import collect

    rings, swap = "rings,time_limit=1", load_scenario("swap,time_limit=1")
    for name, scenario in (("a-v0", rings), ("b-v0", rings), ("c-v0", swap)):
        collect(scenario, "greedy", 1, 0, tmp_path / "data", name=name, workers=1)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in TINY.items()]
    for _ in range(2):  # and resumes
        assert main(["train", "bc", f"--data={tmp_path}/data", f"--out={tmp_path}/run", "--steps=1", *flags]) == 0
    history = read_checkpoint(tmp_path / "run" / "last.npz").about["history"]
    assert {row["scenario"] for row in history} == {rings, "swap #2"}


@pytest.mark.parametrize("train", [train_ppo, train_bc, train_dagger])
def test_two_seeded_runs_agree_and_leave_the_global_generators_alone(torch, tmp_path, train):
    before = torch.get_rng_state(), np.random.get_state()[1]  # noqa: NPY002
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        train([SHORT, "clutter3d,time_limit=4.0"], tmp_path / name, seed=seed, steps=4 * ROUND, validations=1, **TINY)
    a, b, c = (weights(tmp_path / name / "last.npz") for name in "abc")
    np.testing.assert_equal(a, b)
    assert not np.allclose(a["trunk.weight"], c["trunk.weight"])
    np.testing.assert_equal((torch.get_rng_state().numpy(), np.random.get_state()[1]), (before[0].numpy(), before[1]))  # noqa: NPY002


def test_a_short_run_draws_its_curve_once_when_it_ends_or_is_interrupted(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr("kswarm_agents.training.run.plot_curve", lambda history, *_: drawn.append(len(history)))
    monkeypatch.setattr("kswarm_agents.training.run._CURVE_SECONDS", np.inf)
    settings = TINY | {"steps": 4 * ROUND, "validations": 4}
    with pytest.raises(KeyboardInterrupt):
        train_ppo(SHORT, tmp_path, on_progress=interrupt_at(0.5), **settings)
    train_ppo(SHORT, tmp_path, **settings)
    assert drawn == [3, 5]

    monkeypatch.setattr("kswarm_agents.training.run._CURVE_SECONDS", -1)
    train_ppo(SHORT, tmp_path / "long", **settings)
    assert drawn[2:] == [1, 2, 3, 4, 5, 5]


def test_a_rollouts_samples_keep_their_observations_with_their_actions(torch, scrambled_model):
    """The buffer orders its samples unlike SB3's, and uses its memory again in the second round."""
    scrambled_model.train = lambda: None
    for _ in range(2):
        scrambled_model.learn(1, reset_num_timesteps=False)
        (samples,) = scrambled_model.rollout_buffer.get()
        with torch.no_grad():
            values, logs, _ = scrambled_model.policy.evaluate_actions(samples.observations, samples.actions)
        np.testing.assert_allclose(logs, samples.old_log_prob, atol=1e-3)
        np.testing.assert_allclose(values[:, 0], samples.old_values, rtol=1e-3, atol=1e-3)


def test_in_dagger_the_learner_flies_and_the_expert_labels(tmp_path):
    def share_following_labels(out, train):
        """Return the share of steps in which the action labelled best was the one flown."""
        train(SHORT, out, expert="greedy", init=FIXTURES / "checkpoint_v1.npz", steps=ROUND, **TINY | {"width": None})
        with np.load(out / "labels" / f"{0:012d}.npz") as labels:
            inputs = labels["observations"][16:, OBSERVATION_LAYOUT["last_input"]]
            chosen = np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])[labels["regrets"][:-16].argmin(axis=1)]
        return (inputs == chosen).all(axis=1).mean()

    assert share_following_labels(tmp_path / "bc", train_bc) == 1
    assert share_following_labels(tmp_path / "dagger", train_dagger) < 0.9


@pytest.mark.parametrize("train", [train_ppo, train_dagger])
def test_training_and_validation_keep_to_their_own_seeds(tmp_path, monkeypatch, train):
    seeds, begin = {False: [], True: []}, Worlds._begin

    def spy(worlds, which, started, observations):
        seeds[bool(worlds.state.rules["tally_distances"][0])] += started.tolist()
        begin(worlds, which, started, observations)

    monkeypatch.setattr(Worlds, "_begin", spy)
    train([SHORT, SHORT], tmp_path, steps=6 * ROUND, validations=1, **TINY)
    training, validation = seeds[False], seeds[True]
    assert len(set(training)) == len(training) > 2
    assert 2**60 <= min(validation) <= max(validation) < 2**62 <= min(training)


@pytest.mark.parametrize("train", [train_ppo, train_dagger])
def test_an_interrupted_run_resumes(tmp_path, train):
    settings = TINY | {"steps": 8 * ROUND, "validations": 2}
    with pytest.raises(KeyboardInterrupt):
        train(SHORT, tmp_path, interrupt_at(5 / 8), **settings)
    stopped = read_checkpoint(tmp_path / "last.npz")
    assert stopped.about["spent"]["steps"] == 5 * ROUND
    with pytest.raises(KeyboardInterrupt):
        train(SHORT, tmp_path, interrupt_at(0), **settings)
    np.testing.assert_equal(vars(read_checkpoint(tmp_path / "last.npz")), vars(stopped))
    train(SHORT, tmp_path, **settings)
    finished = read_checkpoint(tmp_path / "last.npz")
    assert [row["steps"] for row in finished.about["history"]] == [0, 4 * ROUND, 8 * ROUND]
    assert finished.optimizer["trunk.bias/step"] == stopped.optimizer["trunk.bias/step"] * 8 / 5


def test_a_budget_in_minutes_ends_the_run(tmp_path):
    train_ppo(load_scenario(SHORT), tmp_path, minutes=1e-9, **TINY)
    assert read_checkpoint(tmp_path / "last.npz").about["spent"]["steps"] == ROUND


def test_fine_tuning_starts_from_init_and_first_trains_only_the_critic(tmp_path):
    init = FIXTURES / "checkpoint_v1.npz"
    for rounds, untouched in ((2, {"encoder", "trunk", "actor", "action_net"}), (8, set())):
        train_ppo(SHORT, tmp_path, init=init, steps=rounds * ROUND, validations=1, **TINY | {"width": None})
        after = weights(tmp_path / "last.npz")
        assert {
            name.split(".")[0] for name, array in weights(init).items() if (array == after[name]).all()
        } == untouched


def test_the_best_checkpoint_outlives_a_collapse(tmp_path):
    init, settings = FIXTURES / "checkpoint_v1.npz", TINY | {"width": None, "validations": 1}
    best = train_bc("clutter", tmp_path, init=init, expert="random", learning_rate=0.5, steps=4 * ROUND, **settings)
    history = [Validation(**row) for row in read_checkpoint(tmp_path / "last.npz").about["history"]]
    assert history[0].success_rate > history[1].success_rate
    assert best_steps(history) == 0
    np.testing.assert_equal(weights(best), weights(init))


def test_a_full_disk_loses_nothing_saved_earlier(tmp_path, monkeypatch):
    def fill_the_disk(used, rows):
        def no_space(descriptor):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        if used == 0.5:
            monkeypatch.setattr(os, "fsync", no_space)
            before.update({path: path.read_bytes() for path in tmp_path.glob("*.*")})

    before = {}
    with pytest.raises(KSwarmError, match=r"cannot write .*No space left"):
        train_ppo(SHORT, tmp_path, fill_the_disk, steps=4 * ROUND, validations=2, **TINY)
    assert {path: path.read_bytes() for path in tmp_path.glob("*.*")} == before
    assert read_checkpoint(tmp_path / "last.npz").about["spent"]["steps"] == 2 * ROUND


def test_other_work_in_the_folder_is_never_overwritten(tmp_path):
    train_ppo(SHORT, tmp_path, steps=1, **TINY)
    before = (tmp_path / "best.npz").read_bytes()
    with pytest.raises(KSwarmError, match="holds a run with seed 0, not 1"):
        train_ppo(SHORT, tmp_path, steps=1, seed=1, **TINY)
    with pytest.raises(KSwarmError, match="algorithm 'ppo', not 'bc'"):
        train_bc(SHORT, tmp_path, steps=1, **TINY)
    (tmp_path / "last.npz").unlink()
    with pytest.raises(KSwarmError, match=r"holds best\.npz but no last\.npz"):
        train_ppo(SHORT, tmp_path, steps=1, **TINY)
    assert (tmp_path / "best.npz").read_bytes() == before


@pytest.mark.parametrize(
    ("file", "key"),
    [
        ("own.toml", "scenario"),
        ("walk.csv", "scenario"),
        ("init.npz", "init"),
        ("expert.npz", "expert"),
        ("data/clutter-smpc-v0/data/main_data.hdf5", "data"),
    ],
)
def test_a_run_does_not_resume_across_an_edit(tmp_path, monkeypatch, file, key):
    pytest.importorskip("h5py")
    monkeypatch.chdir(tmp_path)
    Path("own.toml").write_text('extends = "clutter"\ntime_limit = 1.0\n[tracks]\nfile = "walk.csv"')
    Path("walk.csv").write_text("t,x,y\n0,0,0\n1,0,0")
    shutil.copytree(FIXTURES / "dataset_v1", "data")
    for name in ("init.npz", "expert.npz"):
        shutil.copy(FIXTURES / "checkpoint_v1.npz", name)
    settings = TINY | {"width": None, "steps": 1, "init": "init.npz", "expert": "expert.npz", "data": "data"}
    train_dagger("own.toml", "run", **settings)
    before = Path(file).read_bytes()
    Path(file).write_bytes(before + b"\nradius = 0.2")
    with pytest.raises(KSwarmError, match=f"whose {key} had other contents"):
        train_dagger("own.toml", "run", **settings)
    Path(file).write_bytes(before)
    Path("init.npz").unlink()
    train_dagger("own.toml", "run", **settings)


def test_the_command_writes_checkpoints_logs_and_a_curve(tmp_path, capsys):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    flags = [f"--{name.replace('_', '-')}={value}" for name, value in TINY.items()]
    assert (
        main(["train", "ppo", "--scenario", SHORT, "--out", str(tmp_path), "--steps=256", "--validations=1", *flags])
        == 0
    )
    pasted = shlex.split(capsys.readouterr().out.partition("score it with: kswarm")[2])
    assert {SHORT, str(tmp_path / "best.npz")} <= set(pasted)
    assert main([*pasted, "--episodes=1", "--no-report"]) == 0
    rows = list(csv.DictReader((tmp_path / "progress.csv").read_text().splitlines()))
    assert [(row["steps"], row["scenario"]) for row in rows] == [("0", SHORT), ("256", SHORT)]
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert [event.step for event in events.Scalars("train/value_loss")] == [128, 256]
    assert [event.step for event in events.Scalars(f"success_rate/{SHORT}")] == [0, 256]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pop"], "did you mean 'ppo'"),
        (["ppo", "--scenario", "cluter"], "did you mean 'clutter'"),
        (["ppo", "--steps", "0"], "steps: input should be greater"),
        (["ppo", "--minutes", "nan"], "minutes: input should be"),
        (["ppo", "--init", "daggr"], "did you mean 'dagger'"),
        (["ppo", "--init", "missing.npz"], "no such file"),
        (["ppo", "--init", "bc", "--width", "8"], "not 8"),
        (["ppo", "--rows", "65536", "--rollout", "4096"], "the limit is 8 GiB"),
        (["dagger", "--expert", "smcp"], "did you mean 'smpc'"),
        (["bc", "--data", "missing"], "missing"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(tmp_path, capsys, arguments, message):
    assert main(["train", *arguments, "--out", str(tmp_path / "run")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "run").exists()
