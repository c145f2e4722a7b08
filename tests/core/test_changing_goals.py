import os
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from every_view import VIEWS
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test
from support import metric, staged, started

import kswarm_env
from kswarm_cli.main import main
from kswarm_env import KSwarmError, Pilot, load_scenario
from kswarm_env.benchmark import load_results
from kswarm_env.evaluation.episode import load_episode, record_episode
from kswarm_env.evaluation.flight import evaluate

WALL = [{"low": [0.9, -0.5], "high": [1.1, 0.5]}]
PEN = [{"low": [x, y], "high": [x + w, y + 1.1 - w]} for x, y, w in [(3, 3, 1), (3, 4, 1), (3, 3, 0.1), (4, 3, 0.1)]]


def goals_in_turn(episode, uav):
    history = episode.goal_history[:, uav]
    return history[np.append(True, np.diff(history, axis=0).any(axis=1))]


@pytest.mark.parametrize("scenario", ["clutter", "rooms", "mixed"])
def test_the_kth_goal_depends_on_the_seed_alone(scenario):
    scenario = load_scenario(scenario, goals={"renew": True, "min_distance": 1.0, "max_distance": 2.0}, time_limit=90.0)
    episodes = [record_episode(scenario, policy, 4).episode for policy in ("orca", "rvo")]
    for uav in range(scenario.num_uavs):
        one, other = (goals_in_turn(episode, uav) for episode in episodes)
        count = min(len(one), len(other))
        assert count > 1
        np.testing.assert_array_equal(one[:count], other[:count])
        assert (np.abs(np.linalg.norm(np.diff(one, axis=0), axis=1) - 1.5) <= 0.5).all()


@pytest.mark.parametrize("walls", [[], WALL])
def test_waypoints_are_reached_in_order_and_no_change_earns_progress(walls):
    points = [[2, 0, 0], [0, 0, 0], [0, 1, 0]]
    scenario = staged([[0, 0]], walls=walls, **{"goals.waypoints": [points]})
    episode, outcome, *_ = record_episode(scenario, "orca", 0)
    assert goals_in_turn(episode, 0).tolist() == points
    assert (outcome.uavs.success, outcome.uavs.goals_reached) == (True, 3)
    assert outcome.uavs.time_to_goal == pytest.approx(outcome.steps * 0.2)
    assert outcome.uavs.path_efficiency > 0.9
    env = started(scenario)
    pilot = Pilot("orca", env)
    for _ in range(outcome.steps):
        env.step(pilot.actions())
        assert -0.01 < env.reward_terms()["progress"] < 0.21


def test_waypoints_that_renew_are_a_patrol():
    scenario = staged([[0, 0]], time_limit=20.0, **{"goals.waypoints": [[[1, 0], [0, 0]]], "goals.renew": True})
    episode, outcome, *_ = record_episode(scenario, "orca", 0)
    assert goals_in_turn(episode, 0)[:, 0].tolist() == [1, 0, 1, 0, 1]
    assert (outcome.uavs.goals_reached, outcome.uavs.throughput, outcome.uavs.success) == (4, 12, True)


def test_with_renewal_a_collision_stops_the_count_and_standing_still_is_no_success():
    keys = {"time_limit": 20.0, "goals.waypoints": [[[1, 0], [2, 0]]], "goals.renew": True}
    (crashed,) = evaluate(staged([[0, 0]], obstacles=[{"center": [1.5, 0]}], **keys), "greedy", [0])
    (hovered,) = evaluate(staged([[0, 0]], **keys), lambda seen: np.zeros(len(seen), int), [0])
    assert (crashed.uavs.goals_reached, crashed.uavs.success) == (1, False)
    assert (hovered.uavs.stuck, hovered.uavs.success, hovered.uavs.reached) == (True, False, False)


def test_a_formation_moves_along_its_path_and_hovering_earns_nothing():
    env = started("convoy,num_obstacles=0", observe=["goal_velocity"])
    starts = env.worlds.state.poses[0, :, :3].copy()
    for _ in range(250):
        env.step(np.zeros((1, 9)))
        assert not env.reward_terms()["progress"].any()
    view = env.worlds.view(np.ones((1, 9), bool))
    np.testing.assert_allclose(view.goals[0] - starts, [[4, 1, 0]] * 9, atol=1e-9)
    np.testing.assert_allclose(view.goal_velocities[0], [[0, 0.1, 0]] * 9, atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(env.worlds.observations[0, :, -3:], axis=1), 0.25, atol=1e-6)


def test_a_formation_arrives_only_where_it_stops():
    episode, outcome, *_ = record_episode("convoy,num_obstacles=0", "mppi", 0)
    away = np.linalg.norm(episode.poses[..., :3] - episode.goal_history, axis=-1)
    np.testing.assert_allclose(outcome.uavs.tracking_error, away[1:].mean(axis=0))
    assert outcome.uavs.success.all()
    assert (outcome.uavs.time_to_goal >= 64).all()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {"goals.waypoints": [[[1, 2], [3.5, 3.5]]], "walls": PEN},
            "waypoint 1 of UAV 0 cannot be reached.*walled off",
        ),
        ({"goals.waypoints": [[[1, 2], [1, 0]]], "walls": WALL}, "waypoint 1 of UAV 0.* is inside walls.0"),
        ({"goals.waypoints": [[[1, 2], [20, 0]]]}, "waypoint 1.* is outside"),
        ({"goals.waypoints": [[[1, 2]], [[1, 3]]]}, "has 2 lists"),
        ({"goals.waypoints": [[]]}, "at least 1"),
        ({"goals.path": [[0, 0], [1, 1]]}, "path and speed"),
        ({"goals.path": [[0, 0], [9, 1]], "goals.speed": 0.1}, "goals.path.1.* is outside"),
        ({"goals.path": [[0, 0]], "goals.speed": 0.1, "goals.renew": True}, "cannot also renew"),
    ],
)
def test_bad_goals_are_named(keys, cause):
    with pytest.raises(KSwarmError, match=cause):
        started(staged([[0, 0]], **keys))


@pytest.mark.parametrize("view", VIEWS)
def test_every_view_takes_a_new_goal_shows_it_and_pays_nothing_for_it(view):
    driver = view(staged([[0, 0], [0, -3]], walls=WALL))
    kept = driver.reset(seed=0)
    before = kept.copy()
    shown = driver.env.set_goals({"uav_0": [2, 0]})
    first = (shown["uav_0"] if isinstance(shown, dict) else shown).reshape(-1, 110)[0]
    assert first[0] == pytest.approx(0.79, abs=0.01)  # towards the wall's corner
    assert (kept == before).all()
    after, *_ = driver.step(0)
    assert (after == first).all()
    assert driver.terms()["progress"] == 0


def test_goals_come_as_actions_do():
    vector, rows = gymnasium.make_vec("KSwarm-v0", 2), kswarm_env.sb3_vec_env("clutter", 2)
    vector.reset(seed=0)
    rows.reset()
    vector.set_goals([[1, 2], [np.nan, np.nan]])
    rows.env_method("set_goals", np.full((16, 2), 0.5))
    assert (vector.worlds.state.goals == [1, 2, 0]).all(axis=-1).sum(axis=1).tolist() == [1, 0]
    assert (rows.worlds.state.goals == [0.5, 0.5, 0]).all()


def test_a_goal_that_is_not_final_ends_nothing():
    env = started(staged([[0, 0]]))
    env.set_goals([[[0.05, 0]]], final=False)
    assert not env.step([[0]])[2]
    env.set_goals([[[0.05, 0]]])
    assert env.step([[0]])[4]["is_success"]


def test_setting_the_same_goals_disturbs_neither_forecasts_nor_pilots():
    envs = [started("rush", observation="predictive", observe=["forecast"]) for _ in range(2)]
    pilots = [Pilot("smpc-v2", env) for env in envs]
    for _ in range(12):
        plain, _ = (env.step(pilot.actions())[0] for env, pilot in zip(envs, pilots, strict=True))
        np.testing.assert_array_equal(envs[1].set_goals(envs[1].worlds.state.goals), plain)


@pytest.mark.parametrize(
    ("goals", "cause"),
    [
        ([[[1, 1], [1, 0]]], "UAV 1.* touches a wall"),
        ([[[1, 1], [3.5, 3.5]]], "UAV 1.* is walled off"),
        ([[[1, 1], [np.inf, 0]]], "outside the arena"),
        ([[[1, 1], [np.nan, 0]]], "outside the arena"),
        ([[1, 1]] * 3, "shape"),
        ("there", "points"),
        ({"uav_7": [0, 0]}, "unknown agent"),
    ],
)
def test_a_bad_goal_changes_nothing(goals, cause):
    env, twin = (started(staged([[0, 0], [0, -3]], [[2, 0], [2, -2]], walls=WALL + PEN)) for _ in range(2))
    with pytest.raises(KSwarmError, match=cause):
        env.set_goals(goals)
    for mine, theirs in zip(env.step([[2, 1]])[:2], twin.step([[2, 1]])[:2], strict=True):
        np.testing.assert_array_equal(mine, theirs)


@pytest.mark.parametrize(
    "scenario",
    [
        "corridors",
        "warehouse",
        "convoy",
        "sim2real",
        "clutter3d,sensing.ids=false,sensing.false_detections=2,randomize.vehicle.latency=[0,0.6]",
        "swap,num_uavs=2,goals.waypoints=[[[2,0],[1,1]],[[0,1]]]",
        "clutter,goals.path=[[0,0],[1,1]],goals.speed=0.2",
        "clutter,randomize.speed=[0.1,0.3],randomize.num_obstacles=[2,20],randomize.link.loss=[0,0.5]",
    ],
)
def test_the_new_keys_conform(scenario):
    scenario += ",time_limit=5"
    parallel_api_test(kswarm_env.parallel_env(scenario), 40)
    parallel_seed_test(lambda: kswarm_env.parallel_env(scenario))
    check_env(gymnasium.make("KSwarm-v1", scenario=scenario).unwrapped, skip_render_check=True)


@pytest.mark.parametrize(
    "scenario", ["warehouse", "convoy", "sim2real", "mixed,randomize.speed=[0.1,0.15],randomize.turn_rate=[1,2]"]
)
def test_the_audit_agrees_and_the_pictures_are_drawn(scenario, tmp_path):
    assert main(["run", "--scenario", f"{scenario},time_limit=30", "--policy", "rvo", "--out", str(tmp_path)]) == 0
    assert (load_episode(tmp_path).goal_history is None) == scenario.startswith(("mixed", "sim2real"))
    if "KSWARM_AUDIT" not in os.environ:
        pytest.skip("KSWARM_AUDIT names no script")
    subprocess.run([sys.executable, os.environ["KSWARM_AUDIT"], tmp_path], check=True, timeout=120)


def test_throughput_and_tracking_error_get_intervals_and_paired_tests(tmp_path):
    words = ["--scenario", "clutter,goals.renew=true", "--scenario", "convoy,time_limit=30", "--episodes", "10"]
    assert (
        main(["bench", *words, "--policy", "random", "--policy", "orca", "--workers", "1", "--out", str(tmp_path)]) == 0
    )
    _, lifelong, _, convoy = load_results(tmp_path)["rows"]
    for row, name in ((lifelong, "throughput"), (convoy, "tracking_error")):
        assert row[f"{name}_interval"][0] < row[name] < row[f"{name}_interval"][1]
        assert row["paired"][f"{name}_verdict"] == "better"
    assert lifelong["tracking_error"] is convoy["throughput"] is None
    assert "goals a UAV and minute" in (tmp_path / "report.html").read_text()


def test_a_dataset_has_the_goal_of_each_observation(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    from kswarm_agents.datasets import collect, read_team_episodes

    collected = collect("convoy,time_limit=2", "rvo", 1, 0, tmp_path, workers=1)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    np.testing.assert_allclose(
        np.diff(minari.load_dataset(collected.name)[0].infos["goal"][:, 0]), [0.02] * 10, atol=1e-6
    )
    assert len(list(read_team_episodes(tmp_path))) == 1


def test_training_validates_a_lifelong_task_by_its_goals():
    from kswarm_agents.training.history import Spent, validate_policy

    scenario = load_scenario("clutter,goals.renew=true")
    slow, quick = (validate_policy(policy, "", scenario, 32, Spent()).penalty for policy in ("random", "orca"))
    assert 0 < quick < 1 < slow


def test_corridors_has_one_lane_between_neighbouring_rooms():
    boxes = started("corridors").worlds.wall_map.boxes[0]
    assert np.ptp(boxes[:, :, :2], axis=1).prod(axis=1).sum() == pytest.approx(8**2 - 16 * 1.7**2 - 24 * 0.4**2)
    assert metric(evaluate("corridors,num_uavs=1", "smpc-v2", range(4)), "success").all()
