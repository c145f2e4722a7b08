import numpy as np
from support import metric, staged

from kswarm_env.evaluation.episode import record_episode
from kswarm_env.evaluation.flight import evaluate


def test_the_papers_experiment_is_safe_and_arrives():
    outcomes = evaluate("paper", "smpc-paper", range(6))
    assert metric(outcomes, "min_obstacle_distance").min() > 0.225
    assert metric(outcomes, "min_uav_distance").min() > 0.225
    assert metric(outcomes, "reached").all()


def test_it_stops_at_the_margin_of_an_obstacle_dead_ahead_and_counts_as_stuck():
    scenario = staged([[0, 0]], [[2, 0]], [{"center": [1, 0]}], dt=0.01, time_limit=20.0)
    uavs = evaluate(scenario, "smpc-paper", [0])[0].uavs
    assert 0.24 - 1e-9 <= uavs.min_obstacle_distance[0] < 0.243
    assert (uavs.stuck[0], uavs.reached[0], uavs.infeasible_steps[0]) == (True, False, 0)


def test_with_no_feasible_sequence_it_flees_and_counts_the_event():
    scenario = staged([[0, 0]], [[2, 0]], [{"center": [0.23, 0]}], dt=0.01, time_limit=0.2)
    episode, outcome, *_ = record_episode(scenario, "smpc-paper", 0)
    assert episode.actions[:4, 0].tolist() == [7] * 4
    assert outcome.uavs.infeasible_steps[0] in (4, 5)


def test_the_first_to_solve_takes_the_gap_and_the_second_gives_way():
    scenario = staged([[0, 0], [0.3, 0]], [[2, 0], [-2, 0]], time_limit=0.2)
    assert np.array_equal(record_episode(scenario, "smpc-paper", 0).episode.actions[0] == [1, 7], [True, False])
