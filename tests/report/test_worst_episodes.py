"""Which episodes the report replays, and the lines that fly them again."""

import copy
import json
import subprocess
import sys

import pytest

from kswarm_cli.main import main
from kswarm_env.benchmark import make_plan, run_benchmark
from kswarm_env.report import replays_wanted, write_report
from kswarm_env.report.reading import read_scores
from kswarm_env.report.worst import run_line

SCENARIO = 'clutter,time_limit=8,area=[4, 4],name="it\'s $HOME; <b>"'


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    plan = make_plan([SCENARIO], ["random", "greedy"], episodes=6, seed=0)
    return run_benchmark(plan, tmp_path_factory.mktemp("bench"), workers=1, report=False)


@pytest.fixture
def results(flown):
    results = copy.deepcopy(flown)
    for row in results["rows"]:
        row["decision_time"] = 1e-6
    return results


def seeds_of(policy, wanted):
    return [seed for _, name, seed in wanted if name == policy]


def test_the_worst_episodes_come_with_the_reference_on_their_seeds(results):
    results["rows"][1]["per_episode"]["collisions"] = [0, 5, 0, 7, 6, 1]
    wanted = replays_wanted(results)
    assert seeds_of("greedy", wanted) == [3, 4, 1]
    assert {3, 4, 1} <= set(seeds_of("random", wanted))


def test_a_slow_reference_is_not_flown_again(results):
    results["rows"][0]["decision_time"] = 1.0
    assert [policy for _, policy, _ in replays_wanted(results)] == ["greedy"] * 3


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
def test_a_line_survives_the_shell_and_flies_its_episode(results, tmp_path, monkeypatch):
    score = read_scores(results)[1]
    script = "kswarm() { printf '%s\\n' \"$@\"; }; " + run_line(score, 2)
    words = subprocess.run(["sh", "-c", script], capture_output=True, text=True, check=True).stdout.splitlines()
    monkeypatch.chdir(tmp_path)
    assert main([*words, "--no-figures"]) == 0
    metrics = json.loads((tmp_path / words[-1] / "metrics.json").read_text())
    assert min(metrics["min_obstacle_distance"]) == score.obstacle_distances[2]


@pytest.mark.parametrize("rows", [0, 1])
def test_a_report_needs_no_second_policy_nor_a_first(results, tmp_path, rows):
    write_report(results | {"rows": results["rows"][:rows]}, {}, tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count('<td class="name">') == rows
