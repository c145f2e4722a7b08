import json
import os
import shlex
import shutil

import pytest
from support import FIXTURES

from kswarm_cli.main import main
from kswarm_env.benchmark import load_results, make_plan, run_benchmark
from kswarm_env.evaluation.episode import record_episode
from kswarm_env.report import replays_wanted
from kswarm_env.report.page import write_report

MARKUP = '</script><img id="injected" src=x onerror=alert(1)>'
# Chromium would otherwise look up its maker's hosts at every start.
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a report offline. Afterwards there must have been no error, dialog or request but for the file."""
    page, faults = browser.new_page(offline=True), []
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))

    def open_report(path):
        page.goto(path.as_uri())
        page.wait_for_selector(".side .command:not(:empty)")
        return page

    yield open_report
    page.close()
    assert faults == []


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    plan = make_plan(["clutter,time_limit=20"], ["rvo", "greedy"], episodes=4, sweeps=["noise_scale=1,3"])
    run_benchmark(plan, folder, workers=1)
    return folder


def choose_greedy(page):
    page.select_option("#policy", "greedy")
    page.wait_for_selector(".side .title:text-is('greedy')")


def pictures(page):
    return page.eval_on_selector_all(".side canvas:visible", "all => all.map(each => each.toDataURL())")


def test_the_page_has_its_table_and_charts(visit, bench):
    page = visit(bench / "report.html")
    assert page.locator(".scores td.name").all_inner_texts() == ["rvo", "greedy"] * 2
    assert page.locator("h3.table-title").all_inner_texts() == ["Against rvo", "Paths", "Breaking points"]
    assert page.locator(".findings td:text-is('too few episodes')").count() >= 2
    assert page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth > 0)") == [True] * 3
    assert page.text_content("#markdown pre").strip() == (bench / "table.md").read_text().strip()
    assert page.text_content("#latex pre").strip() == (bench / "table.tex").read_text().strip()


def test_both_replays_move_when_scrubbed_or_played(visit, bench):
    page = visit(bench / "report.html")
    choose_greedy(page)
    assert page.locator(".side .title").all_inner_texts() == ["greedy", "rvo (reference)"]
    start = pictures(page)
    page.fill("#scrubber", "8")
    assert [now != before for now, before in zip(pictures(page), start, strict=True)] == [True, True]
    page.fill("#scrubber", "0")
    assert pictures(page) == start
    page.click("#play")
    page.wait_for_selector("#clock:not(:text-is('0.0 s'))")
    assert pictures(page) != start


def test_the_command_under_a_replay_flies_that_episode(visit, bench, tmp_path, monkeypatch):
    page = visit(bench / "report.html")
    choose_greedy(page)
    words = shlex.split(page.locator(".side .command").first.inner_text())
    monkeypatch.chdir(tmp_path)
    assert main([*words[1:], "--no-figures"]) == 0
    metrics = json.loads((tmp_path / words[-1] / "metrics.json").read_text())
    assert sum(metrics["collided"]) == max(load_results(bench)["rows"][1]["per_episode"]["collisions"]) > 0
    summary = page.locator(".side .summary").first.inner_text()
    assert f"least distance {min(metrics['min_obstacle_distance'] + metrics['min_uav_distance']):.3f} m" in summary


def test_a_replay_that_is_not_the_scored_flight_is_marked(visit, bench, tmp_path):
    assert "not the flight that was scored" not in (bench / "report.html").read_text()
    results = load_results(bench)
    results["rows"] = results["rows"][1:2]
    scenario, policy, seed = replays_wanted(results)[0]
    write_report(
        results, {(scenario, policy, seed): record_episode(scenario, "random", seed)}, tmp_path / "report.html"
    )
    assert "not the flight that was scored" in visit(tmp_path / "report.html").inner_text(".mismatch:visible")


def test_names_stay_text_and_failures_and_missing_replays_are_shown(visit, bench, tmp_path):
    results = json.loads((bench / "results.json").read_text().replace('"greedy"', json.dumps(MARKUP)))
    results["failures"] = [{"scenario": MARKUP, "policy": "broken", "seed": 3, "message": "seed 3, raised"}]
    write_report(results, {}, tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    assert page.locator("#injected").count() == 0
    assert MARKUP in page.locator("tbody td.name").all_inner_texts()
    assert f"broken on {MARKUP}" in page.inner_text(".failures")
    assert "No replay is stored" in page.locator(".side .status").first.inner_text()


def test_results_of_format_1_give_a_report(tmp_path):
    results = load_results(FIXTURES / "results_v1.json")
    write_report(results, {}, tmp_path / "report.html")
    assert all(row["policy"] in (tmp_path / "report.html").read_text() for row in results["rows"])
