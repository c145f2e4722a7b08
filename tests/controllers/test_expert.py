import numpy as np
import pytest
from support import metric, random_actions, staged, started

from kswarm_baselines.planning.team import Turns
from kswarm_baselines.planning.time_to_go import time_to_go
from kswarm_baselines.smpc import distributed
from kswarm_env import KSwarmError, Pilot, load_scenario
from kswarm_env.core.blueprint import airframe_of
from kswarm_env.evaluation.episode import record_episode
from kswarm_env.evaluation.flight import evaluate
from kswarm_env.machinery.threads import limit_threads

POCKET = [[0, 0], [0, 0.3], [-0.1, 0.6], [-0.4, 0.7], [-0.7, 0.7], [0, -0.3], [-0.1, -0.6], [-0.4, -0.7], [-0.7, -0.7]]


@pytest.mark.parametrize(
    ("scenario", "episodes"), [("paper", 2), ("rings", 8), ("clutter", 8), ("clutter3d", 3), ("swap", 2)]
)
def test_it_arrives_without_collisions(scenario, episodes):
    assert metric(evaluate(scenario, "smpc", range(episodes)), "success").all()


def test_it_copes_with_dropout_and_delay():
    outcomes = evaluate("clutter,sensing.dropout=0.3,sensing.delay=0.4", "smpc", range(6))
    assert metric(outcomes, "success").mean() > 0.93


@pytest.mark.parametrize(("policy", "arrives"), [("smpc", True), ("smpc,patience=1000", False)])
def test_the_way_out_of_jams_is_what_frees_it_from_a_pocket(policy, arrives):
    scenario = staged([[-2, 0]], [[2, 0]], [{"center": center} for center in POCKET], noise_scale=1.0)
    assert evaluate(scenario, policy, [0])[0].uavs.success[0] == arrives


def test_at_its_goal_it_steps_aside_and_comes_back():
    passing = {"motion": "line", "center": [-1.4, 0], "heading": 0.0, "speed": 0.15}
    scenario = staged([[0, 0], [4, -4]], [[0, 0], [4, 4]], [passing], time_limit=25.0, noise_scale=1.0)
    episode, outcome, *_ = record_episode(scenario, "smpc", 0)
    assert np.linalg.norm(episode.poses[:, 0, :3], axis=1).max() > 0.225
    assert outcome.uavs.success[0]
    assert outcome.uavs.formation_error[0] < 0.1
    assert (episode.actions[-10:, 0] == 0).all()


def test_it_turns_instead_of_flying_a_staircase():
    uavs = evaluate(staged([[0, 0]], [[2, 2]]), "smpc", [0])[0].uavs
    assert uavs.time_to_goal[0] < (8**0.5 - 0.1) / 0.2 + np.pi / 4 / 0.6 + 0.5  # a staircase takes 19.3 s
    assert uavs.mode_switches[0] <= 3


def test_time_to_go_of_cases_worked_by_hand():
    airframe = airframe_of(load_scenario("clutter"))
    assert time_to_go((0.0, -2.0, 0.0), 0.0, airframe) == pytest.approx(10)
    assert time_to_go((2.0, 2.0, 0.0), 0.0, airframe) == pytest.approx(8**0.5 / 0.2 + np.pi / 4 / 0.6)
    assert time_to_go((0.1, 0.1, 0.0), 0.0, airframe) == pytest.approx(1)  # this near, the staircase wins
    assert time_to_go((0.03, 0.0, 0.03), 0.07, airframe) == 0


def test_it_decides_the_same_whichever_way_the_scene_faces():
    def actions(angle):
        ahead = np.array([np.cos(angle), np.sin(angle)])
        scenario = staged([[0, 0]], [(3 * ahead).tolist()], [{"center": (1.21 * ahead).tolist()}])
        return record_episode(
            load_scenario(scenario, starts={"yaw": angle}), "smpc,predictor=static", 0
        ).episode.actions

    for angle in (0.7, 2.0, -2.9):
        np.testing.assert_array_equal(actions(angle), actions(0.0))


def test_with_nothing_feasible_it_flees_and_says_so():
    env = started(staged([[0, 0]], [[2, 0]], [{"center": [0.23, 0]}]))
    pilot = Pilot("smpc", env)
    assert pilot.actions().tolist() == [[7]]
    assert pilot.policy.infeasible.tolist() == [[True]]


def test_margins_widen_with_the_predictors_error():
    def passing_distance(noise):
        scenario = staged([[-2, 0]], [[2, 0]], [{"center": [0, 0.1]}], sensing={"noise": noise}, noise_scale=1.0)
        return metric(evaluate(scenario, "smpc", range(4)), "min_obstacle_distance").mean()

    assert passing_distance(0.04) > passing_distance(0.0) + 0.05


@pytest.mark.parametrize("scenario", ["clutter", "clutter3d", "paper"])
def test_it_labels_states_that_another_policy_led_to(scenario):
    env = started(scenario, 2, time_limit=4.0)
    pilot, kept = Pilot("smpc", env), []
    for actions in random_actions(30, 2, env.num_uavs):
        labels, costs = pilot.actions(), pilot.policy.action_costs
        assert np.isfinite(costs).all()
        np.testing.assert_array_equal(costs.argmin(axis=-1), labels)
        kept.append(costs)
        env.step(actions)
    assert not np.array_equal(kept[0], kept[-1])


def test_action_costs_are_seconds_lost():
    env = started(staged([[0, 0]], [[3, 0]]))
    pilot = Pilot("smpc", env)
    pilot.actions()
    costs = pilot.policy.action_costs[0, 0]
    assert costs[0] - costs[1] == pytest.approx(0.4, abs=0.05)  # a stage of waiting
    assert costs[7] - costs[1] == pytest.approx(0.8, abs=0.05)  # a stage of flying back
    assert costs[3] == costs[0]


@pytest.mark.parametrize("policy", ["smpc", "smpc-paper"])
def test_solving_groups_at_once_equals_solving_in_sequence(policy, monkeypatch):
    scenario = load_scenario("fleet", num_uavs=300, num_obstacles=100, area=[20.0, 20.0], time_limit=3.0)
    with limit_threads(3):
        at_once = record_episode(scenario, policy, 0).episode.actions

    def one_after_another(neighbours, size, solving):
        return Turns(np.flatnonzero(solving), np.array([0, solving.sum()]))

    monkeypatch.setattr(distributed, "take_turns", one_after_another)
    np.testing.assert_array_equal(record_episode(scenario, policy, 0).episode.actions, at_once)


@pytest.mark.parametrize("predictor", ["koopman-paper", "constant-velocity", "static", "true-future"])
def test_any_predictor_plugs_in_and_only_the_true_future_is_an_upper_bound(predictor):
    recording = record_episode("rings", f"smpc,predictor={predictor}", 0, intentions=True)
    assert recording.outcome.uavs.success.all()
    assert recording.upper_bound == (predictor == "true-future")
    np.testing.assert_array_equal(recording.intentions[5].plans[:, 0], recording.episode.poses[5, :, :3])


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("smpc,baem=3", "did you mean 'beam'"),
        ("smpc,stages=0", "stages: input should be greater"),
        ("smpc,margin=nan", "finite"),
        ("smpc,predictor=kopman", "did you mean 'koopman'"),
        ("smpc-paper,horizon=30", "horizon: input should be less"),
        ("rvo,share=0", "share: input should be greater"),
    ],
)
def test_bad_settings_are_named(policy, message):
    with pytest.raises(KSwarmError, match=message):
        Pilot(policy, started("clutter"))
