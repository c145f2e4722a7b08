"""What Windows does differently, tried with stand-ins, and the versions of Numba that are let in."""

import _thread
import os
import re
import subprocess
import sys
import threading
import tomllib
from pathlib import Path, PureWindowsPath

import pytest
from packaging.requirements import Requirement
from support import ROOT

from kswarm_agents.training.history import Validation, plot_curve, write_csv
from kswarm_cli.main import main
from kswarm_env import load_scenario
from kswarm_env.inputs import files
from kswarm_env.inputs.shell import command_line, quote
from kswarm_env.machinery.pipeline import NEWEST_NUMBA
from kswarm_env.machinery.pipes import start_child
from kswarm_env.shards import cluster, local
from kswarm_env.shards.jobs import Job
from kswarm_env.shards.sources import find_sources

ROW = Validation(0, 0.0, 0.0, "swap", 1.0, 0.0, 3.0, 0.1)
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX system")


@pytest.fixture
def held(tmp_path, monkeypatch):
    """Files that another program has open, with the number of tries for which it keeps each."""
    tries, replace = {}, os.replace

    def as_on_windows(source, target):
        if tries.get(name := Path(target).name):
            tries[name] -= 1
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.chdir(tmp_path)
    return tries


def test_a_file_that_is_held_for_a_moment_is_still_written(held):
    held["best.npz"] = 2
    files.write_text(Path("best.npz"), "new")
    assert Path("best.npz").read_text() == "new"


@pytest.mark.parametrize(
    ("name", "write"), [("progress.csv", write_csv), ("curve.png", lambda rows, path: plot_curve(rows, "", path))]
)
def test_training_goes_on_while_its_record_is_open(name, write, held, caplog):
    path, spare, later = Path(name), Path(name.replace(".", ".new.")), [ROW, ROW._replace(steps=9)]
    write([ROW], path)
    first, held[name] = path.read_bytes(), 100
    write(later, path)
    held[spare.name] = 100
    write(later, path)
    assert path.read_bytes() == first != (newest := spare.read_bytes())
    assert caplog.text.count(f"{spare} takes its place") == 1
    held.clear()
    write(later, path)
    assert (path.read_bytes(), os.listdir()) == (newest, [name])


def test_a_benchmark_whose_csv_is_open_says_so_and_loses_nothing(held, capsys, caplog):
    bench = ["bench", "--scenario", "swap,time_limit=1", "--policy", "greedy", "--episodes", "1", "--no-report"]
    held["episodes.csv"] = 100
    assert main([*bench, "--out", "out"]) == 1
    assert re.search("episodes.csv.*another program has it open", capsys.readouterr().err)
    assert Path("out/table.md").exists()
    held.clear()
    assert main([*bench, "--out", "out"]) == 0
    assert "1 of 1 episodes are reused" in caplog.text


@pytest.mark.parametrize(("platform", "session", "flags"), [("linux", True, 0), ("win32", False, 0x200)])
def test_children_are_kept_from_ctrl_c(platform, session, flags, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(subprocess, "Popen", lambda command, **options: options)
        patch.setattr(sys, "platform", platform)
        options = start_child("any", {})
    assert (options["start_new_session"], options["creationflags"]) == (session, flags)


def test_ctrl_c_is_noticed_during_a_shard_even_if_it_wakes_no_wait(monkeypatch):
    stopped, waiting, ended, wait = threading.Event(), threading.Event(), [], local.wait

    def perform(worker, job, request):
        waiting.wait()
        _thread.interrupt_main()  # as on Windows, this only sets a flag
        ended.append(stopped.wait(30))  # the limit is only so that a fault is not a hang

    monkeypatch.setattr(local, "wait", lambda *given, **named: waiting.set() or wait(*given, **named))
    monkeypatch.setattr(local._Worker, "perform", perform)
    monkeypatch.setattr(local._Worker, "stop", lambda worker: stopped.set())
    pool = local.Processes(1)
    with pytest.raises(KeyboardInterrupt):
        list(pool.run(iter([Job(None, print, load_scenario("swap"), "greedy", range(1))])))
    pool.close()
    assert ended == [True]


@posix_only  # where a backslash can be part of a file's name
@pytest.mark.parametrize(
    ("file", "spelt", "sent"),
    [
        (r"runs\w.npy", r"runs\w.npy", "runs/w.npy"),
        (r"runs\w.npy", r'"runs\\w.npy"', "runs/w.npy"),
        (r"C:\lab\w.npy", r"C:\lab\w.npy", r"sent/\w+/w.npy"),
        (r"\lab\w.npy", r"\lab\w.npy", r"sent/\w+/w.npy"),
        (r"..\w.npy", r"..\w.npy", r"sent/\w+/w.npy"),
    ],
)
def test_ray_is_sent_paths_that_any_node_reads(file, spelt, sent, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster, "PurePath", PureWindowsPath)
    Path(file).write_bytes(b"far")
    Path("w.npy").write_bytes(b"near")
    scenario = load_scenario("swap", observe=[f"forecast,predictor={spelt}"])
    job = Job(None, print, scenario, f"smpc,near=w.npy,far={spelt}", range(1))
    moved, contents = cluster._move(job, find_sources(scenario, job.policy))
    (name,) = contents.keys() - {"w.npy"}
    assert re.fullmatch(sent, name)
    assert contents == {"w.npy": b"near", name: b"far"}
    assert moved.policy.replace('"', "") == f"smpc,near=w.npy,far={name}"
    assert moved.scenario.observe[0].replace('"', "") == f"forecast,predictor={name}"


@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_an_ordinary_command_is_the_same_on_every_system(platform, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        line = command_line(["kswarm", "runs/a.npz", "my runs/a.npz", "rush,area=[5, 5]", "Bob's", ""])
    assert line == '''kswarm runs/a.npz "my runs/a.npz" "rush,area=[5, 5]" "Bob's" ""'''


def test_quoting_on_windows(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        quoted = [quote(word) for word in (r"C:\my runs\a.npz", "runs\\", 'a="b&c"', r"a\"b")]
    assert quoted == [r'"C:\my runs\a.npz"', r'"runs\\"', '"a=""b&c"""', r'"a\\""b"']


@posix_only
def test_any_word_survives_sh():
    words = ["", "a b", 'a="b"', "it's", "$HOME", "`x`", "a\\", "~", "*", "{a,b}", "#", "a;b&c", "é", "50%", "!"]
    script = command_line(["printf", r"%s\n", *words])
    assert subprocess.run(["sh", "-c", script], capture_output=True).stdout.decode().splitlines() == words


def test_no_numba_is_let_in_that_is_newer_than_the_one_tested():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    (allowed,) = (each.specifier for each in map(Requirement, project["dependencies"]) if each.name == "numba")
    pinned = re.search(r"^numba==(.*)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)[1]
    major, minor = NEWEST_NUMBA
    assert pinned.startswith(f"{major}.{minor}.")
    assert pinned in allowed
    assert f"{major}.{minor + 1}.0" not in allowed
