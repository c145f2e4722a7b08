import json
import os
import subprocess
import sys

import numpy as np
import pytest
from support import FIXTURES, ROOT

from kswarm_cli.main import main
from kswarm_env import KSwarmError, builtin_scenarios
from kswarm_env.evaluation.episode import load_episode, record_episode, save_recording
from kswarm_env.shards.folder import read_shard

PILLARS = "num_obstacles=2,walls=[{low=[-2,-2],high=[2,2],count=12}]"
OWN_POLICIES = """
import numpy as np
from kswarm_env import Policy

def forward(observations):
    return np.ones(len(observations), int)

def crash(observations):
    return 1 / 0

def short(observations):
    return [1]

class Fixed(Policy):
    def __init__(self, briefing, action=0):
        super().__init__(briefing)
        self.action = action

    def act(self, view):
        return np.full(view.active.shape, self.action)
"""


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    (tmp_path / "own_policies.py").write_text(OWN_POLICIES)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    sys.modules.pop("own_policies", None)


def run(scenario, policy):
    return main(["run", "--scenario", scenario, "--policy", policy, "--out", "out", "--no-figures"])


def test_an_independent_audit_agrees_on_every_scenario(tmp_path):
    auditor = os.environ.get("KSWARM_AUDIT")
    if not auditor:
        pytest.skip("set KSWARM_AUDIT to a script that recomputes a run's motion and metrics")
    scenarios = [name.replace("fleet", "fleet,time_limit=4") for name in builtin_scenarios()]
    scenarios += ["rooms,vehicle.gusts=0.2", "plaza,vehicle.gusts=0.5", f"mixed,{PILLARS},vehicle.response_time=0.5"]
    folders, wall_hits = [], {"random": 0, "greedy": 0}
    for scenario in [*scenarios, str(ROOT / "examples" / "crowd.toml")]:
        for policy in ("random", "greedy"):
            folders.append(tmp_path / str(len(folders)))
            recording = record_episode(scenario, policy, 7)
            save_recording(recording, folders[-1])
            uavs = recording.outcome.uavs
            wall_hits[policy] += (uavs.hit_wall & ~uavs.hit_obstacle & ~uavs.hit_uav).sum()
    assert all(wall_hits.values())  # the audit sees only `collided`, so some must owe that to a wall alone
    assert subprocess.run([sys.executable, auditor, *folders], capture_output=True, text=True).stdout == "agrees\n"


@pytest.mark.parametrize(("policy", "action"), [("own_policies:forward", 1), ("own_policies:Fixed,action=8", 8)])
def test_a_users_policy_is_found_in_the_working_directory(own_module, tmp_path, policy, action):
    assert run("swap,time_limit=1", policy) == 0
    assert (load_episode("out").actions == action).all()
    metrics = json.loads((tmp_path / "out" / "metrics.json").read_text())
    assert metrics["min_obstacle_distance"] == metrics["time_to_goal"] == [None] * 16


def test_a_policy_that_now_flies_differently_is_not_mixed_into_its_folder(own_module, capsys):
    assert run("swap,time_limit=1", "own_policies:forward") == 0
    sys.modules["own_policies"].forward = lambda observations: [2] * len(observations)
    assert run("swap,time_limit=1", "own_policies:forward") == 1
    assert "holds a different run (another flight" in capsys.readouterr().err
    assert (load_episode("out").actions == 1).all()


@pytest.mark.parametrize(
    ("scenario", "policy", "message"),
    [
        ("ring", "greedy", "did you mean 'rings'"),
        ("rings", "greddy", "did you mean 'greedy'"),
        ("rings", "greedy,fast=1", "unknown setting"),
        ("rings", "best.zip", "no such checkpoint"),
        ("rings", "nowhere:act", "no module 'nowhere'"),
        ("rings", "own_policies:forwrd", "did you mean 'forward'"),
        ("rings", "own_policies:np", "neither"),
        ("rings", "own_policies:short", "shape (1,), but (4,) is needed"),
        ("rings", "own_policies:Fixed,action=13", "on rings, seed 0, step 0, returned bad actions"),
        ("rings,dt=-1", "greedy", "dt"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(own_module, tmp_path, capsys, scenario, policy, message):
    assert run(scenario, policy) == 1
    lines = [line for line in capsys.readouterr().err.splitlines() if "compiling" not in line]
    assert len(lines) == 1
    assert message in lines[0]
    assert not (tmp_path / "out").exists()


def test_an_exception_in_the_users_policy_keeps_its_traceback(own_module, capsys):
    assert run("rings", "own_policies:crash") == 1
    printed = capsys.readouterr().err
    assert "return 1 / 0" in printed
    assert "own_policies:crash on rings, seed 0, step 0, raised ZeroDivisionError" in printed


@pytest.mark.parametrize(("arguments", "message"), [(["bnech"], "did you mean 'bench'"), (["run", "--sed"], "--seed")])
def test_mistyped_commands_and_flags(capsys, arguments, message):
    assert main(arguments) != 0
    assert message in capsys.readouterr().err


def test_list_names_everything(capsys):
    assert main(["list"]) == 0
    printed = capsys.readouterr().out
    assert {*builtin_scenarios(), "smpc", "smpc-paper", "rvo", "koopman", "gp"} <= set(printed.split())
    assert "cannot be loaded" not in printed
    assert printed.index("\nsmpc-v3 ") < printed.index("kept for old scores") < printed.index("\nsmpc-v2 ")


def test_an_episode_of_format_1_opens_whole():
    episode = load_episode(FIXTURES / "episode_v1.npz")
    assert (episode.scenario, episode.policy, episode.seed, episode.dt) == ("rings", "greedy", 1, 0.2)
    assert (episode.poses.shape, episode.actions.shape, episode.obstacles.shape) == ((6, 4, 6), (5, 4), (6, 8, 3))
    assert episode.poses[0, 0, :3].tolist() == [3.5, 0, 0]


def test_truncated_and_newer_episodes_are_refused(tmp_path):
    (tmp_path / "cut.npz").write_bytes((FIXTURES / "episode_v1.npz").read_bytes()[:900])
    np.savez(tmp_path / "new.npz", format=2)
    with pytest.raises(KSwarmError, match="not a whole kswarm episode"):
        load_episode(tmp_path / "cut.npz")
    with pytest.raises(KSwarmError, match="has format 2"):
        load_episode(tmp_path / "new.npz")


@pytest.mark.parametrize(("whole", "damaged"), [(b"), }", b"), ("), (b"'<f8'", b"',f8'")])
def test_damage_to_the_header_of_an_array_is_refused_in_an_episode_and_flown_again_in_a_shard(tmp_path, whole, damaged):
    path = tmp_path / "episode.npz"
    np.savez(path, **dict(np.load(FIXTURES / "episode_v1.npz")) | {"poses": np.zeros((600, 4, 6))})
    before, name, after = path.read_bytes().partition(b"poses.npy")
    path.write_bytes(before + name + after.replace(whole, damaged, 1))
    with pytest.raises(KSwarmError, match="not a whole kswarm episode"):
        load_episode(path)
    assert read_shard(path) is None
