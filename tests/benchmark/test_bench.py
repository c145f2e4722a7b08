import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from shards.user_files import SMALL
from support import FIXTURES, ROOT, metric

from kswarm_cli.main import main
from kswarm_env import KSwarmError, load_scenario
from kswarm_env.benchmark import load_results, make_plan, run_benchmark, tables
from kswarm_env.evaluation.flight import evaluate

pytestmark = pytest.mark.usefixtures("user_folder")


def bench(*options, policies=("greedy",), scenario=SMALL):
    chosen = [word for policy in policies for word in ("--policy", policy)]
    fixed = ["--scenario", scenario, "--episodes", "8", "--seed", "0", "--workers", "1", "--out", "out", "--no-report"]
    return main(["bench", *fixed, *chosen, *options])


def read_csv():
    with open("out/episodes.csv", newline="") as file:
        return list(csv.DictReader(file))


def test_the_figures_are_the_evaluator_s():
    assert bench("--seed", "40", "--shard-size", "3", policies=("greedy", "own_pilots:steer")) == 0
    results = load_results("out")
    row, course = results["rows"][1], results["scenarios"][SMALL]
    own, reference = (evaluate(SMALL, policy, range(40, 48)) for policy in ("own_pilots:steer", "greedy"))
    success, times = metric(own, "success"), metric(own, "time_to_goal")
    both = success & metric(reference, "success")
    assert 0 < both.sum() < success.sum() < len(success)
    assert row["success_rate"] == success.mean()
    assert row["collision_rate"] == metric(own, "collided").mean()
    assert row["time_to_goal"] == pytest.approx(times[success].mean())
    assert row["min_uav_distance"] == metric(own, "min_uav_distance").min()
    assert row["paired"]["success_rate"] == pytest.approx(success.mean() - metric(reference, "success").mean())
    assert row["paired"]["time_to_goal"] == pytest.approx((times - metric(reference, "time_to_goal"))[both].mean())
    assert sum(row["histograms"]["min_obstacle_distance"]) == 24
    assert load_scenario(course["definition"]) == load_scenario(SMALL)
    lines = read_csv()[8:]
    assert [int(line["seed"]) for line in lines] == list(range(40, 48))
    assert [float(line["path_length"]) for line in lines] == pytest.approx([o.uavs.path_length.mean() for o in own])


def test_a_sweep_s_labels_name_its_scenarios_and_a_report_is_written():
    assert bench("--sweep", "num_uavs=1,4", "--episodes", "2", "--report") == 0
    rows = load_results("out")["rows"]
    assert [load_scenario(row["scenario"]).num_uavs for row in rows] == [1, 4]
    assert (rows[0]["base_scenario"], rows[0]["sweep"]) == (SMALL, {"key": "num_uavs", "value": 1})
    assert rows[0]["min_uav_distance"] is None
    assert "kswarm run --scenario" in Path("out/report.html").read_text()


def test_an_upper_bound_is_marked(capsys):
    assert bench("--episodes", "1", policies=("greedy", "smpc,predictor=true-future")) == 0
    assert [row["upper_bound"] for row in load_results("out")["rows"]] == [False, True]
    assert "true-future (UPPER BOUND)" in capsys.readouterr().out


def test_the_standard_suite():
    plan = make_plan()
    assert (plan.suite, plan.reference) == ("standard-v1", "smpc")
    assert [len(course.seeds) for course in plan.courses] == [200] * 5 + [3]
    assert [course.scenario.version for course in plan.courses] == [1] * 6, "a changed scenario needs a new suite"
    assert {course.seeds[0] for course in plan.courses} == {1_000_000}
    assert make_plan(seed=0).suite is None
    capped = make_plan(policies=["rvo", "smpc"], episodes=100, max_flights=2048)
    assert (capped.suite, capped.reference) == (None, "smpc")
    assert [len(course.seeds) for course in capped.courses] == [100] * 5 + [2]


def test_the_command_s_default_seeds_are_the_suite_s():
    assert (
        main(["bench", "--scenario", SMALL, "--policy", "greedy", "--episodes", "1", "--out", "out", "--no-report"])
        == 0
    )
    assert load_results("out")["rows"][0]["first_seed"] == 1_000_000


def test_failing_policies_are_reported_and_the_others_kept(capsys):
    assert bench(policies=("own_pilots:Picky", "greedy", "own_pilots:wrong_shape")) == 1
    results, printed = load_results("out"), capsys.readouterr().err
    assert [(row["policy"], row["paired"]) for row in results["rows"]] == [("greedy", None)]
    assert [failure["seed"] for failure in results["failures"]] == [5, 0]
    assert f"own_pilots:Picky on {SMALL}, seed 5, step 3, raised RuntimeError: not this one" in printed
    assert f"own_pilots:wrong_shape on {SMALL}, seed 0, step 0, returned bad actions" in printed
    assert 'own_pilots.py", line' in printed


@pytest.mark.parametrize("fault", ["def act(:", "from own_pilots import Picky as act"])
def test_a_mended_policy_is_flown_afresh_beside_the_others_shards(fault, monkeypatch):
    def attempt(code):
        Path("mine.py").write_text(code)
        sys.modules.pop("mine", None)
        return bench("--shard-size", "4", policies=("greedy", "mine:act"))

    monkeypatch.setitem(sys.modules, "mine", None)  # to have it forgotten afterwards
    assert attempt(fault) == 1
    before = load_results("out")["rows"]
    assert attempt("def act(rows): return [0] * len(rows)") == 0
    greedy, mine = load_results("out")["rows"]
    assert ([greedy], mine["path_length"]) == (before, 0)  # even its timing is the stored one
    assert attempt("def act(rows): return [0] * len(rows)") == 0
    for shard in Path("out/.shards").glob("*.npz"):
        shard.unlink()
    assert attempt("from own_pilots import steer as act") == 1


def test_the_same_command_gives_the_same_files_again_and_says_so(caplog):
    assert bench() == 0
    assert "reused" not in caplog.text
    before = Path("out/results.json").read_bytes()
    assert bench() == 0
    assert "8 of 8 episodes are reused from out" in caplog.text
    assert Path("out/results.json").read_bytes() == before


@pytest.mark.parametrize(
    "changed", ["own_helper.py", "crowd.toml", "crowd_tracks.csv", "weights.npy", "notes.txt", "--seed", "--episodes"]
)
def test_a_different_run_is_refused(changed, capsys):
    for name in ("crowd.toml", "crowd_tracks.csv"):
        shutil.copy(ROOT / "examples" / name, name)
    np.save("weights.npy", np.arange(13))
    Path("notes.txt").touch()
    keys = {"scenario": "crowd.toml,time_limit=1", "policies": ["own_pilots:Steer,weights=weights.npy"]}
    assert bench("--include", "notes.txt", **keys) == 0
    before, options = Path("out/results.json").read_bytes(), [changed, "3"] if changed[0] == "-" else []
    if not options:
        with open(changed, "a") as file:
            file.write("\nstart = 1.0\n" if changed == "crowd.toml" else "\n")
    assert bench("--include", "notes.txt", *options, **keys) == 1
    assert "holds a different run" in capsys.readouterr().err
    assert Path("out/results.json").read_bytes() == before


@pytest.mark.parametrize("same", [True, False])
def test_weights_replaced_during_a_run_never_share_a_row(same):
    def retrain(done, total):
        np.save("weights.npy", np.arange(13) * (same or done < 2))

    retrain(0, 0)
    plan = make_plan([SMALL], ["own_pilots:Steer,weights=weights.npy", "greedy"], 4, shard_size=2)
    results = run_benchmark(plan, "out", workers=1, report=False, on_progress=retrain)
    assert len(results["rows"]) == 1 + same
    assert same or "weights.npy changed during the run" in results["failures"][0]["message"]


def test_someone_else_s_results_are_not_overwritten():
    Path("out").mkdir()
    Path("out/episodes.csv").write_text("mine")
    assert bench() == 1
    assert [path.read_text() for path in Path("out").iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--seed", str(2**60 - 7)], "below 2**60"),
        (["--seed", "-1"], "the seed"),
        (["--episodes", "0"], "number of episodes"),
        (["--workers", "0"], "number of workers"),
        (["--ray", "auto"], "not both"),
        (["--policy", "gredy"], "did you mean 'greedy'"),
        (["--policy", "smpc,beem=3"], "did you mean 'beam'"),
        (["--reference", "rvo"], "one of the policies"),
        (["--sweep", "noise_scale"], "key=a,b,c"),
        (["--sweep", "noise_scal=1,2"], "did you mean 'noise_scale'"),
        (["--sweep", "noise_scale=1,1"], "twice"),
        (["--include", "nothing"], "no such file"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(options, cause, capsys):
    assert bench(*options) == 1
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "compiling" not in line]
    assert cause in line
    assert not Path("out").exists()


def test_names_stay_text():
    name = r"=1+2|<b>_&%$\input{x}.toml"
    Path(name).write_text('extends = "swap"\ntime_limit = 1.0')
    assert bench(scenario=name) == 0
    assert read_csv()[0]["scenario"] == f"'{name}"
    assert r"| =1+2\|\<b\>\_\&%\$\\input{x}.toml |" in Path("out/table.md").read_text()
    escaped = r"=1+2\textbar{}\textless{}b\textgreater{}\_\&\%\$\textbackslash{}input\{x\}.toml &"
    assert escaped in Path("out/table.tex").read_text()


def test_stored_results_open_and_newer_ones_are_refused():
    results = load_results(FIXTURES / "results_v1.json")
    assert [line[:3] for line in tables.cells(results)] == [["rings", "smpc", "3"], ["rings", "greedy", "3"]]
    results["rows"][0] |= {"success_rate": 0.9997, "collision_rate": 0.0003}
    assert [cell.split()[0] for cell in tables.cells(results)[0][3:5]] == ["99.97", "0.03"]
    Path("results.json").write_text(json.dumps(results | {"format": 2}))
    with pytest.raises(KSwarmError, match="upgrade"):
        load_results(".")
