import csv
from pathlib import Path

import pytest
from support import FIXTURES, metric

from kswarm_cli.main import main
from kswarm_env import KSwarmError
from kswarm_env.benchmark import load_results, make_plan, plan, tables
from kswarm_env.benchmark.findings import with_findings
from kswarm_env.evaluation.flight import evaluate

pytestmark = pytest.mark.usefixtures("user_folder")


def bench(*options):
    return main(
        ["bench", "--scenario=clutter", "--policy=rvo", "--policy=greedy", "--workers=1", "--out=out", *options]
    )


def test_a_real_difference_is_marked_in_every_table(capsys):
    assert bench("--episodes=10") == 0
    printed, paired = capsys.readouterr().out, load_results("out")["rows"][1]["paired"]
    assert (paired["episodes_better"], paired["episodes_worse"], paired["success_p"]) == (0, 10, 2**-9)
    assert (paired["collision_verdict"], paired["time_to_goal_verdict"]) == ("worse", "better")
    texts = [printed, *(Path("out", name).read_text() for name in ("table.md", "table.tex", "report.html"))]
    for text, mark in zip(texts, ("] *", "] *", "{]} {*}", " *</strong>"), strict=True):
        assert "worse than rvo" in text
        assert mark in text
    assert max(map(len, printed.splitlines())) <= 120


def test_clean_arrivals_leave_out_collisions_after_arrival():
    assert bench("--episodes=60", "--no-report") == 0
    flown, row = evaluate("clutter", "rvo", range(10**6, 10**6 + 60)), load_results("out")["rows"][0]
    assert row["success_rate"] < row["clean_arrival_rate"] == metric(flown, "clean_arrival").mean()
    lines = list(csv.DictReader(Path("out/episodes.csv").read_text().splitlines()))[:60]
    assert [float(line["clean_arrival_rate"]) for line in lines] == [each.uavs.clean_arrival.mean() for each in flown]


def test_a_sweep_has_breaking_points_and_few_episodes_call_nothing(capsys):
    assert bench("--episodes=4", "--no-report", "--sweep=num_obstacles=0,12", "--sweep=end_on_collision=false") == 0
    points, printed = load_results("out")["breaking_points"], capsys.readouterr().out
    assert [point["status"] for point in points] == ["never falls", "already below", "not numeric", "not numeric"]
    for text in (printed, Path("out/table.md").read_text(), Path("out/table.tex").read_text()):
        assert all(words in text for words in ("holds to 12", "already below at 0", "too few episodes"))
    assert "fewer than 7 episodes" in printed


def test_holm_s_family_is_the_whole_table():
    results = load_results(FIXTURES / "results_v1.json")
    assert tables.cells(results)[1][tables.HEADER.index("verdict on success")] == "not tested"

    def verdicts(*p_values):
        row = results["rows"][1] | {"episodes": 50}
        tests = ({"success_p": p, "collision_p": 1, "time_to_goal_p": 1} for p in p_values)
        rows = [row | {"scenario": str(test), "paired": row["paired"] | test} for test in tests]
        return [each["paired"]["success_verdict"] for each in with_findings(results | {"rows": rows})["rows"]]

    assert verdicts(0.03, 0.001) == ["worse", "worse"]
    assert verdicts(0.03, 0.001, 0.5) == ["no clear difference", "worse", "no clear difference"]


def test_a_suite_is_one_entry(monkeypatch):
    monkeypatch.setitem(plan.SUITES, "mine-v1", plan.Suite({"swap": 7, "rings": 9}, ("greedy", "rvo"), "rvo"))
    whole, part = make_plan(suite="mine-v1"), make_plan(["rings"], suite="mine-v1")
    assert (whole.suite, whole.policies, whole.reference) == ("mine-v1", ["greedy", "rvo"], "rvo")
    assert [len(course.seeds) for course in whole.courses + part.courses] == [7, 9, 9]
    assert part.suite is None
    with pytest.raises(KSwarmError, match="did you mean 'standard-v1'"):
        make_plan(suite="standard")


def test_a_mixed_fleet_is_read_by_group(capsys):
    groups = '[[uavs]]\nname = "big"\ncount = 1\nradius = 0.2\n[[uavs]]\nname = "small"\ncount = 7\nradius = 0.1'
    Path("fleet.toml").write_text(f'extends = "clutter"\n{groups}')
    assert main(["bench", "--scenario=fleet.toml", "--policy=greedy", "--episodes=6", "--workers=1", "--out=out"]) == 0
    results, flown = load_results("out"), evaluate("fleet.toml", "greedy", range(10**6, 10**6 + 6))
    row, collided = results["rows"][0], metric(flown, "collided").reshape(6, 8)
    rates = {label: group["collision_rate"] for label, group in row["groups"].items()}
    assert rates == {"big": collided[:, 0].mean(), "small": collided[:, 1:].mean()}
    assert results["scenarios"]["fleet.toml"]["safety_distance"]["uav_range"] == pytest.approx([0.2, 0.3])
    assert (row["histograms"]["edges"][-1], row["wall_collision_rate"]) == (1.6, 0)
    texts = [Path("out", name).read_text() for name in ("table.md", "table.tex", "report.html")]
    assert all("big" in text for text in (capsys.readouterr().out, *texts))


def test_the_challenge_suite_is_as_published():
    chosen = plan.make_plan(suite="challenge-v1")
    assert (chosen.suite, chosen.reference) == ("challenge-v1", "smpc-v2")
    courses = {course.label: course for course in chosen.courses}
    assert list(courses) == ["rush", "thicket", "fog", "plaza", "rooms", "mixed"]
    assert {course.seeds for course in courses.values()} == {range(1_000_000, 1_000_100)}
    fog = "spawn_gap=0.2,noise_scale=4,sensing.dropout=0.5,sensing.delay=0.4,link.delay=0.4,link.loss=0.3"
    spelt = {
        "rush": "obstacles.0.speed=[0.22,0.35],spawn_gap=0.4",
        "thicket": "num_obstacles=48",
        "fog": f"num_obstacles=20,{fog}",
    }
    for name, keys in spelt.items():
        scenario = courses[name].scenario
        assert scenario == plan.load_scenario(f"clutter,{keys}", name=name, description=scenario.description)
