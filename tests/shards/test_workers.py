import sys
from pathlib import Path

import pytest
from shards.user_files import SMALL, start, untimed, wait_for

from kswarm_cli.main import main
from kswarm_env import load_scenario
from kswarm_env.shards import local
from kswarm_env.shards.jobs import split_seeds
from kswarm_env.shards.sources import find_sources

BENCH = ["bench", "--scenario", SMALL, "--episodes", "8", "--seed", "0", "--shard-size", "2", "--no-report"]
BENCH += ["--policy", "own_pilots:Steer", "--policy", "random"]
pytestmark = pytest.mark.usefixtures("user_folder")


def test_two_workers_agree_with_one_even_if_one_is_lost(monkeypatch):
    assert main([*BENCH, "--workers", "1", "--out", "one"]) == 0
    monkeypatch.setenv("TEST_DIE", "once")
    monkeypatch.setenv("TEST_MARK", "died")
    assert main([*BENCH, "--workers", "2", "--out", "two"]) == 0
    assert Path("died").exists()
    assert untimed("two") == untimed("one")


def test_a_policy_that_always_kills_its_worker_fails_alone(monkeypatch, capsys):
    monkeypatch.setenv("TEST_DIE", "always")
    monkeypatch.setenv("TEST_MARK", "died")
    assert main([*BENCH, "--episodes", "2", "--workers", "2", "--out", "out"]) == 1
    assert "seeds 0 to 1: its worker was lost 3 times (exit code 9)" in capsys.readouterr().err
    assert [row["policy"] for row in untimed("out")[0]["rows"]] == ["random"]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_killed_bench_takes_its_workers_along_and_resumes(capsys):
    process = start(*BENCH, "--workers", "2", "--out", "out", TEST_HANG="4", TEST_MARK="hung")
    try:
        wait_for(lambda: len(list(Path().glob("hung*"))) == 2, process)
        assert main([*BENCH, "--out", "out"]) == 1
        assert "another kswarm is writing" in capsys.readouterr().err
    finally:
        process.kill()
        process.wait()
    wait_for(lambda: not any(is_running(mark.name[4:]) for mark in Path().glob("hung*")))
    damaged, *kept = sorted(Path("out/.shards").glob("*.npz"))
    stamps = [path.stat().st_mtime_ns for path in kept]
    damaged.write_bytes(damaged.read_bytes()[:500])
    for folder in ("out", "unbroken"):
        assert main([*BENCH, "--workers", "1", "--out", folder]) == 0
    assert untimed("out") == untimed("unbroken")
    assert len(kept) >= 3
    assert [path.stat().st_mtime_ns for path in kept] == stamps


def test_a_small_run_starts_no_process(monkeypatch):
    monkeypatch.delattr(local, "_start")
    assert (
        main(["bench", "--policy", "greedy", "--scenario", SMALL, "--episodes", "4", "--no-report", "--out", "o"]) == 0
    )


@pytest.mark.parametrize(("name", "count"), [("clutter", 200), ("paper", 200), ("fleet", 3), ("swap", 1)])
def test_shards_cover_each_seed_once(name, count):
    shards = split_seeds(load_scenario(name), range(7, 7 + count))
    assert [seed for shard in shards for seed in shard] == list(range(7, 7 + count))
    assert max(map(len, shards)) - min(map(len, shards)) <= 1


def test_the_modules_of_a_package_are_followed():
    Path("lab/nets").mkdir(parents=True)
    files = {"__init__": "", "pilot": "from .nets import deep", "nets/deep": "from .. import base", "base": ""}
    for name, text in (files | {"unused": ""}).items():
        Path(f"lab/{name}.py").write_text(f"import numpy\n{text}")
    found = find_sources(load_scenario("swap"), "smpc,predictor=lab.pilot:guess")
    assert set(found.modules) == {f"lab/{name}.py" for name in files}


def test_a_user_s_module_may_be_named_like_ours():
    Path("kswarm_policy.py").write_text("import kswarm_env, kswarm_baselines.simple")
    assert set(find_sources(load_scenario("swap"), "kswarm_policy:act").modules) == {"kswarm_policy.py"}
