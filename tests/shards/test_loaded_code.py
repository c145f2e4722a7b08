"""Code that was redefined in a running process never gets the old code's episodes, on any worker."""

import builtins
import importlib
import io
import os
import sys
from pathlib import Path
from types import ModuleType

import pytest

from kswarm_agents.datasets import collect
from kswarm_agents.training import train_bc
from kswarm_env import KSwarmError, load_scenario
from kswarm_env.benchmark import make_plan, run_benchmark
from kswarm_env.shards import cluster, runner
from kswarm_env.shards.fingerprint import Fingerprint
from kswarm_env.shards.jobs import Job
from kswarm_env.shards.serialisation import pack
from kswarm_env.shards.sources import find_sources, installed_code

pytestmark = pytest.mark.usefixtures("user_folder")
SHORT = "swap,time_limit=1"
CELL = """
import functools, types
import numpy as np
MOVE, TABLE, options, calls = 0, np.zeros(2, int), types.SimpleNamespace(move=0), []
def make(move):
    return lambda: move
closed = make(0)
@functools.cache
def helper(move=0):
    return move
class Rule:
    @staticmethod
    def move():
        return 0
def act(rows):
    calls.append(1)
    return [MOVE + TABLE[0] + options.move + closed() + helper() + Rule.move() for _ in rows]
"""


@pytest.fixture
def cell(monkeypatch):
    """Runs code as a notebook does."""
    monkeypatch.setitem(sys.modules, "__main__", ModuleType("__main__"))
    return lambda code: exec(code, vars(sys.modules["__main__"]))


@pytest.fixture
def mine():
    yield Path("mine.py")
    sys.modules.pop("mine", None)


def flown(policy, out="out", workers=1):
    plan = make_plan([SHORT], [policy], 2, shard_size=1)
    return run_benchmark(plan, out, workers, report=False)["rows"][0]["path_length"]


@pytest.mark.parametrize(
    "change",
    [
        "def act(rows): return [1] * len(rows)",
        "MOVE = 1",
        "TABLE[0] = 1",
        "options.move = 1",
        "closed = make(1)",
        "helper = functools.cache(lambda move=1: move)",
        "Rule.move = staticmethod(lambda: 1)",
    ],
)
def test_a_notebook_s_policy_is_reused_only_while_it_is_the_same(change, cell, caplog):
    for code in (CELL, "unrelated = 3", "\n\n" + CELL):
        cell(code)
        assert flown("__main__:act") == 0
    assert caplog.text.count("2 of 2 episodes are reused") == 2
    cell(change)
    with pytest.raises(KSwarmError, match="different run"):
        flown("__main__:act")
    assert flown("__main__:act", "other") > 0


@pytest.mark.parametrize("itself", [False, True])
@pytest.mark.parametrize("key", ["observe", "extra_rewards", "obstacles", "predictor", "policy"])
def test_every_kind_of_code_counts(key, itself, cell):
    def fingerprint(code):
        cell(code)
        own = sys.modules["__main__"].own if itself else "__main__:own"
        if key in ("predictor", "policy"):
            return Fingerprint(load_scenario(SHORT), f"smpc,{key}=__main__:own").text
        return Fingerprint(
            load_scenario(SHORT, **{key: [{"function": own} if key == "obstacles" else own]}), "rvo"
        ).text

    assert fingerprint("own = lambda x: 1") == fingerprint("own = lambda x: 1") != fingerprint("own = lambda x: 2")


def test_a_redefined_expert_does_not_get_the_old_dataset(cell):
    cell(CELL)
    assert collect(SHORT, "__main__:act", 1, 0, "data") == collect(SHORT, "__main__:act", 1, 0, "data")
    cell("MOVE = 1")
    with pytest.raises(KSwarmError, match="different run"):
        collect(SHORT, "__main__:act", 1, 0, "data")


@pytest.mark.parametrize(("change", "key"), [("MOVE = 1", "expert"), ("PAY = 2", "scenario's code")])
def test_training_does_not_resume_across_a_redefinition(change, key, cell, monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setattr("kswarm_agents.training.run.plot_curve", lambda *_: None)
    cell(CELL + "PAY = 1\ndef term(step): return PAY * step.at_goal")
    scenario = load_scenario(SHORT, extra_rewards=sys.modules["__main__"].term)
    settings = {"expert": "__main__:act", "rows": 16, "rollout": 2, "epochs": 1, "validation_flights": 1, "steps": 1}
    assert train_bc(scenario, "run", **settings) == train_bc(scenario, "run", **settings)
    cell(change)
    with pytest.raises(KSwarmError, match=f"whose {key} had other contents"):
        train_bc(scenario, "run", **settings)


def test_a_module_edited_after_its_import_is_flown_as_loaded_until_it_is_reloaded(mine, monkeypatch, caplog):
    monkeypatch.syspath_prepend(".")
    mine.write_text("MOVE = 0\ndef act(rows): return [MOVE] * len(rows)")
    importlib.import_module("mine")
    mine.write_text(mine.read_text().replace("0", "0 + 1"))
    assert flown("mine:act", workers=2) == 0
    assert caplog.text.count("mine:act is flown in this process") == 1
    importlib.reload(sys.modules["mine"])
    with pytest.raises(KSwarmError, match="different run"):
        flown("mine:act")


def test_workers_fly_a_notebook_s_policy(cell, monkeypatch):
    cell(CELL + "def helper(): return 1")
    monkeypatch.delattr(runner, "perform")
    assert flown("__main__:act", workers=2) > 0


def test_the_modules_of_blocks_and_reward_terms_are_sources():
    for name in ("seeing", "paying", "asked"):
        Path(f"{name}.py").touch()
    Path("own_pilots.py").write_text("def act(rows): ...\nact.observe = ['asked:block']")
    scenario = load_scenario(SHORT, observe=["motion", "seeing:Block,size=2"], extra_rewards=["paying:term"])
    assert set(find_sources(scenario, "own_pilots:act").modules) == {
        "seeing.py",
        "paying.py",
        "asked.py",
        "own_pilots.py",
    }


def moves(scenario, policy, seeds):
    return importlib.import_module(policy).MOVE


def test_a_reused_ray_worker_imports_each_run_s_modules_afresh(mine, monkeypatch):
    monkeypatch.setattr(cluster, "_homes", {})
    monkeypatch.setitem(sys.modules, "mine", ModuleType("mine"))  # as if another task had imported it
    packed = pack(Job(None, moves, load_scenario(SHORT), "mine", range(1)))
    for move in (1, 2):
        files = {"mine.py": f"MOVE = {move}".encode()}
        assert cluster._perform_remotely(f"run {move}", packed, files, [], installed_code([])) == move


def test_a_shard_that_ray_kills_for_memory_is_tried_three_times(monkeypatch):
    ray, submitted = pytest.importorskip("ray"), []

    def remote(**options):
        assert options["max_retries"] == 0  # with any other, Ray retries such a task without limit
        return lambda function: type("Task", (), {"remote": lambda *sent: submitted.append(sent) or len(submitted)})

    def get(task):
        raise ray.exceptions.OutOfMemoryError("killed")

    stand_ins = {"is_initialized": lambda: True, "cluster_resources": dict, "put": id, "remote": remote, "get": get}
    for name, stand_in in (stand_ins | {"wait": lambda tasks: (tasks[:1], [])}).items():
        monkeypatch.setattr(ray, name, stand_in)
    (failure,) = run_benchmark(make_plan([SHORT], ["greedy"], 1), "out", ray="auto", report=False)["failures"]
    assert len(submitted) == 3
    assert "lost 3 times (OutOfMemoryError)" in failure["message"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs cgroups")
@pytest.mark.parametrize(
    ("files", "count"),
    [
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu.max": "max 100000"}, 64),
    ],
)
def test_workers_keep_to_a_container_s_cpu_quota(files, count, monkeypatch):
    importlib.import_module("joblib")
    files = {f"/sys/fs/cgroup/{name}": text for name, text in files.items()}
    with monkeypatch.context() as patch:
        patch.setattr(os, "cpu_count", lambda: 64)
        patch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
        patch.setattr(os.path, "exists", files.__contains__)
        patch.setattr(builtins, "open", lambda path: io.StringIO(files[path]))
        found = runner._cores()
    assert found == count
