import re
import runpy
from pathlib import Path

import pytest
from click.testing import CliRunner
from support import ROOT

import kswarm_env

pytestmark = pytest.mark.usefixtures("user_folder")


def tune(*options):
    fixed = ["--policy=rvo", "--scenario=clutter", "--settings=3", "--episodes=6", "--rounds=2", "--log=log.jsonl"]
    return CliRunner().invoke(runpy.run_path(str(ROOT / "benchmarks/tuning.py"))["main"], [*fixed, *options])


def test_the_search_finds_the_best_setting_and_resumes():
    assert tune("--vary=weight=0,0.001,5").output.endswith("Best: rvo,weight=5\n")
    log = Path("log.jsonl").read_text()
    Path("log.jsonl").write_text(log[:-9])  # as a kill would leave it
    assert tune("--vary=weight=0,0.001,5").output.endswith("Best: rvo,weight=5\n")
    assert Path("log.jsonl").read_text().count("\n") == log.count("\n") + 1 == 5


def test_a_bad_range_and_a_floor_out_of_reach_are_errors():
    assert "key=low:high" in tune("--vary=weight=1").output
    assert "has 90% in clutter" in tune("--vary=weight=0,0.001", "--floor=90").output


def test_the_tuned_margin_is_in_radii_unless_metres_are_given():
    def margin(policy):
        return kswarm_env.Pilot(policy, kswarm_env.BatchEnv("clutter,uav_radius=0.2")).policy.settings.margin

    assert margin("smpc-paper-tuned") == pytest.approx(0.08)
    assert margin("smpc-paper-tuned,margin_radii=1") == pytest.approx(0.2)
    assert margin("smpc-paper-tuned,margin=0.03") == 0.03


def test_generations_close_in_on_what_works():
    output = tune("--vary=weight=0.001:10:log", "--settings=8", "--generations=3", "--rounds=1", "--episodes=2").output
    first, *_, last = (
        re.findall(r"weight=([\d.]+)", table) for table in output.split("Best")[0].split("settings,")[1:]
    )
    assert min(map(float, first)) < 0.01 < min(map(float, last))
