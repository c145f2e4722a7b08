import json
import os
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test
from support import metric, staged, started

import kswarm_env
from kswarm_baselines.shield import shielded
from kswarm_cli.main import main
from kswarm_env import KSwarmError, Pilot, PolicyError
from kswarm_env.benchmark import load_results
from kswarm_env.evaluation.episode import load_episode, record_episode
from kswarm_env.evaluation.flight import Flight, evaluate
from kswarm_env.onboard.fleet import Fleet

BOX = gymnasium.spaces.Box(-1, 1, (4,))
HALF = 0.04 / np.sqrt(2)


@pytest.mark.parametrize(
    ("keys", "action", "change"),
    [
        ({}, [0.5, -0.25, 0, 0.5], [0.02, -0.01, 0, 0, 0, 0.06]),
        ({}, [7, np.inf, 1, -3], [HALF, HALF, 0, 0, 0, -0.12]),
        ({"planar": False}, [0, 1, 1, 0], [0, HALF, HALF, 0, 0, 0]),
        ({"planar": False, "uavs": [{"kind": "ground"}]}, [-1, 1, 1, 1], [-0.04, 0, 0, 0, 0, 0.12]),
    ],
)
def test_a_velocity_is_clipped_cut_to_the_vehicle_and_scaled(keys, action, change):
    env = started(staged([[0, 0]], control="velocity", **keys))
    observations, *_ = env.step([[action]])
    assert env.worlds.state.poses[0, 0] == pytest.approx(change)
    assert observations[0, 0, env.observation_layout["last_input"]] == pytest.approx(
        np.divide(change, [0.04] * 3 + [0.12] * 3)
    )


def test_the_views_conform():
    keys = {"scenario": "mixed", "control": "velocity", "time_limit": 4.0}
    parallel_api_test(kswarm_env.parallel_env(**keys), 30)
    api_test(kswarm_env.env(**keys), 30)
    check_env(gymnasium.make("KSwarm-v1", **keys).unwrapped, skip_render_check=True)
    assert kswarm_env.parallel_env(**keys).action_space("uav_0") == BOX


def flown_by_each_view(actions):
    """Yield each view, and a function that gives every learner of it these actions (..., 4)."""
    keys = {"scenario": "clutter", "control": "velocity"}
    env = kswarm_env.parallel_env(**keys)
    yield env, lambda: env.step(dict.fromkeys(env.agents, actions))
    env = kswarm_env.env(**keys)
    yield env, lambda: [env.step(actions) for _ in range(8)]
    env = gymnasium.make("KSwarm-v0", **keys).unwrapped
    yield env, lambda: env.step(actions)
    env = gymnasium.make_vec("KSwarm-v0", 2, teammates="orca", **keys)
    yield env, lambda: env.step([actions] * 2)
    env = kswarm_env.BatchEnv(**keys)
    yield env, lambda: env.step([[actions] * 8])
    env = kswarm_env.sb3_vec_env(**keys)
    yield env, lambda: env.step(np.array([actions] * 8))


def test_every_view_flies_the_same_velocity():
    poses = []
    for env, step in flown_by_each_view([0.3, -0.6, 0.0, 0.9]):
        env.worlds.reset(env.worlds.seeds_from(3)) if hasattr(env, "seed") else env.reset(seed=3)
        step()
        poses.append(env.worlds.state.poses[0, 0].copy())
        assert env.worlds.state.uavs["command"][0, 0].tolist() == [0.3, -0.6, 0, 0, 0, 0.9]
    assert (np.array(poses) == poses[0]).all()


@pytest.mark.parametrize(
    ("bad", "words"), [([0, np.nan, 0, 0], "nan"), ([0, 0, 0], "shape"), (3, "shape"), ("abcd", "shape|four")]
)
def test_a_bad_velocity_leaves_the_world_as_it_was(bad, words):
    for env, step in flown_by_each_view(bad):
        env.reset()
        before = env.worlds.state.uavs.tobytes()
        with pytest.raises(KSwarmError, match=words):
            step()
        assert env.worlds.state.uavs.tobytes() == before


def test_torchrl_has_a_bounded_spec():
    checks = pytest.importorskip("torchrl.envs.utils")
    env = kswarm_env.torchrl_env("clutter", 2, control="velocity")
    checks.check_env_specs(env)
    assert env.rollout(3)["agents", "action"].shape == (2, 3, 8, 4)


@pytest.mark.parametrize("control", ["modes", "velocity"])
@pytest.mark.parametrize("policy", ["smpc", "orca"])
def test_a_pilot_of_either_kind_flies_a_view_of_either_kind(control, policy):
    scenario = "clutter3d,time_limit=4"
    expected = record_episode(scenario, policy, 1).episode.poses[-1]
    parallel, batch = kswarm_env.parallel_env(scenario, control=control), started(scenario, seed=1, control=control)
    parallel.reset(seed=1)
    pilots = Pilot(policy, parallel), Pilot(policy, batch)
    for _ in range(19):
        parallel.step(pilots[0].act())
        batch.step(pilots[1].actions())
    np.testing.assert_array_equal(batch.worlds.state.poses, parallel.worlds.state.poses)
    parallel.step(pilots[0].act())
    np.testing.assert_array_equal(parallel.worlds.state.poses[0], expected)


def test_a_learner_and_teammates_of_different_kinds_share_a_step():
    env = kswarm_env.parallel_env("clutter", control="velocity")
    env.reset(seed=0)
    env.step(Pilot("greedy", env).act() | {"uav_0": [0.5, 0, 0, 0]})
    assert np.abs(env.worlds.state.uavs["command"][0]).sum(axis=1).tolist() == [0.5] + [1] * 7
    learner = shielded(gymnasium.make("KSwarm-v0", teammates="orca"))
    learner.reset(seed=0)
    learner.step(1)
    assert learner.unwrapped.worlds.state.uavs["command"][0, 1:, :2].all()


def test_what_needs_modes_says_so(tmp_path, capsys):
    env = kswarm_env.BatchEnv("clutter", control="velocity")
    with pytest.raises(KSwarmError, match="cbf,policy=P"):
        shielded(env)
    with pytest.raises(KSwarmError, match='control = "velocity"'):
        env.scenario = "rush"
    with pytest.raises(PolicyError, match='control = "velocity"'):
        evaluate("clutter", lambda seen: np.zeros((len(seen), 4)), [0])
    assert main(["train", "ppo", "--scenario", "clutter,control=velocity", "--steps", "100", "--out", str(tmp_path)])
    assert "SAC" in capsys.readouterr().err


@pytest.mark.parametrize(("policy", "scenario"), [("orca", "mixed"), ("mppi", "clutter"), ("cbf", "plaza")])
def test_onboard_flies_velocities_as_the_batch_does(policy, scenario):
    scenario += ",time_limit=3,wall_margin=5"
    flight, worlds = Flight(scenario, policy, [0]), started(scenario).worlds
    fleet = Fleet(policy, worlds)
    while not flight.over:
        commands = fleet.tick().values()
        for uav, command in enumerate(commands):
            assert command.mode is None
            assert command.velocity == pytest.approx(
                command.action[:3] * worlds.briefing.airframes["speed"][uav], abs=1e-9
            )
        worlds.step(np.array([[command.action for command in commands]]))
        flight.step()
    np.testing.assert_allclose(worlds.state.poses, flight.worlds.state.poses, atol=1e-4)


def test_the_usual_metrics_are_those_of_the_recorded_poses():
    episode, outcome, *_ = record_episode("clutter", "mppi", 0)
    paths, steps = episode.poses[..., :3], np.rint(outcome.uavs.time_to_goal / episode.dt).astype(int)
    assert outcome.uavs.success.all()
    for uav, step in enumerate(steps):
        moves = np.diff(paths[: step + 1, uav], axis=0)
        first, last = np.linalg.norm(paths[[0, step], uav] - episode.goals[uav], axis=1)
        accelerations = np.linalg.norm(np.diff(moves, axis=0, prepend=0), axis=1) / episode.dt**2
        assert outcome.uavs.path_efficiency[uav] == pytest.approx((first - last) / np.linalg.norm(moves, axis=1).sum())
        assert outcome.uavs.mean_acceleration[uav] == pytest.approx(accelerations.mean())
    assert (outcome.makespan, outcome.flowtime) == pytest.approx((steps.max() * episode.dt, steps.sum() * episode.dt))
    assert np.isnan(evaluate("clutter", "greedy", [0])[0].makespan)
    assert np.isnan(metric([outcome], "mode_switches")).all()


def test_both_kinds_meet_in_one_table(tmp_path):
    words = ["--scenario", "clutter", "--policy", "rvo", "--policy", "orca", "--episodes", "12", "--workers", "1"]
    assert main(["bench", *words, "--out", str(tmp_path)]) == 0
    modes, velocity = load_results(tmp_path)["rows"]
    assert (modes["control"], velocity["control"]) == ("modes", "velocity")
    assert velocity["paired"]["mean_acceleration_verdict"] == velocity["paired"]["path_efficiency_verdict"] == "better"
    assert 0 < velocity["makespan"] < velocity["flowtime"]
    assert "velocity" in (tmp_path / "table.md").read_text()


@pytest.mark.parametrize(("policy", "scenario"), [("orca", "mixed"), ("cbf", "rooms"), ("mppi", "plaza")])
def test_a_run_stores_its_commands_and_the_audit_agrees(policy, scenario, tmp_path):
    assert main(["run", "--scenario", scenario, "--policy", policy, "--no-figures", "--out", str(tmp_path)]) == 0
    episode = load_episode(tmp_path)
    assert episode.commands.shape == (*episode.actions.shape, 4)
    assert json.loads((tmp_path / "metrics.json").read_text())["control"] == "velocity"
    if "KSWARM_AUDIT" not in os.environ:
        pytest.skip("KSWARM_AUDIT names no script")
    subprocess.run([sys.executable, os.environ["KSWARM_AUDIT"], tmp_path], check=True, timeout=120)
