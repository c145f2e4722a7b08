import importlib

import numpy as np
import pytest
from support import ROOT, metric, staged

from kswarm_env import load_scenario
from kswarm_env.evaluation.flight import Flight
from kswarm_env.evaluation.outcomes import read_outcome


@pytest.fixture
def example(monkeypatch):
    def load(name, rotor=True):
        for module in ("rotorpy", "torch", "torchdiffeq", "roma") if rotor else ():
            pytest.importorskip(module, reason="needs the rotor extra")
        return importlib.import_module(name)

    monkeypatch.syspath_prepend(ROOT / "examples")
    return load


def test_uavs_arrive_without_ids(example, capsys):
    example("without_ids", rotor=False).main(1, "clutter,num_uavs=3")
    assert "100.0% without ids" in capsys.readouterr().out


def test_the_judge_scores_and_senses_given_paths_as_the_simulator_does(example):
    rotor, scenario = example("fly_rotorpy"), load_scenario("plaza,time_limit=8")
    flight, judge = Flight(scenario, "greedy", range(3)), rotor.judge_of(scenario, range(3))
    while not flight.over:
        flight.step()
        rotor.follow(judge, flight.worlds.state.poses, flight.worlds.state.velocities)
    everyone, judged = np.ones((3, 8), bool), [read_outcome(judge, world, np.zeros(8), 0.0) for world in range(3)]
    np.testing.assert_allclose(judge.view(everyone).measurements, flight.worlds.view(everyone).measurements, atol=1e-9)
    assert 0 < metric(judged, "collided").mean() < 1
    for name in ("success", "collided", "time_to_goal", "min_obstacle_distance", "path_length"):
        np.testing.assert_allclose(metric(judged, name), metric(flight.outcomes(), name), atol=1e-9)


def test_the_crazyflies_meet_the_simulators_gusts(example):
    flight, weather = (Flight(load_scenario("clutter,vehicle.gusts=0.1"), "greedy", range(2)).worlds for _ in range(2))
    flight.step(np.zeros(flight.shape, np.int64))
    gusts = example("fly_rotorpy").winds(weather, 1)
    assert gusts.any()
    np.testing.assert_allclose(gusts, flight.state.velocities[:, :1], atol=1e-12)


def test_two_crazyflies_pass_each_other(example):
    scenario = staged([[-1.0, 0.0], [1.0, 0.0]], [[1.0, 0.0], [-1.0, 0.0]], speed=1.0, dt=0.1, time_limit=6.0)
    scenario = load_scenario(scenario, cluster_radius=3.0, goal_tolerance=0.25)
    assert metric(example("fly_rotorpy").fly(scenario, "smpc", range(1)), "success").all()


def test_the_fitted_numbers_are_those_that_the_example_flies_with(example):
    crazyflies = example("crazyflies")
    responses = crazyflies.step_responses(crazyflies.STEPS, crazyflies.TIMES)
    *fitted, error = crazyflies.fit(responses, [0.3, 3.0, 0.1])
    np.testing.assert_allclose(fitted, [*crazyflies.VEHICLE.values(), crazyflies.LATENCY], rtol=0.05)
    assert error < 0.06
