import numpy as np
import pytest
from support import staged, started

from kswarm_baselines.planning import Planner
from kswarm_env import Pilot, PolicyError


class Spy(Planner):
    """Flies straight on, and lets a test look at each problem."""

    def __init__(self, briefing, look=None, **settings):
        super().__init__(briefing, **settings)
        self.look_at = look

    def plan(self, problem):
        self.look_at(problem)
        return np.ones(len(problem.times) - 1, int)


def fly(scenario, look, steps=1, **keys):
    env = started(scenario, **keys)
    pilot = Pilot(Spy, env, look=look)
    for _ in range(steps):
        env.step(pilot.actions())
    return env


def test_the_rollout_is_what_the_world_then_flies():
    plan, paths = np.array([1, 6, 1, 2, 0, 12, 7, 1, 1, 8]), []
    scenario = staged([[0, 0]], vehicle={"response_time": 0.3})
    fly(scenario, lambda problem: paths.append(problem.rollout([plan])[0]))
    env = started(scenario)
    for stage, action in enumerate(plan, 1):
        env.step([[action]])
        env.step([[action]])
        np.testing.assert_allclose(env.worlds.state.poses[0, 0, :3], paths[0][stage], atol=1e-12)


def test_it_is_given_forecasts_with_radii_and_its_neighbours_plans():
    line, seen = {"motion": "line", "center": [0, 1], "heading": 0.0, "speed": 0.1, "radius": 0.2}, {}
    env = fly(staged([[0, 0], [0, -0.6]], obstacles=[line], noise_scale=1.0), lambda p: seen.update({p.uav: p}), 21)
    problem = seen[0]
    truth = env.worlds.true_future([0], [0], problem.times - 0.2)
    misses = np.linalg.norm(problem.obstacles.paths - truth, axis=-1)
    assert misses.max() < 0.2
    assert (np.diff(problem.obstacles.errors) >= 0).all()
    assert problem.obstacles.errors.min() > 0
    assert problem.obstacles.radii == pytest.approx([0.2])
    np.testing.assert_allclose(seen[1].neighbours.paths[0, :, 0], 0.8 + 0.2 * problem.times)


@pytest.mark.parametrize("scenario", ["rooms", "clutter3d"])
def test_a_point_within_the_half_spaces_touches_nothing(scenario):
    random, inside = np.random.default_rng(0), []

    def look(problem):
        path = problem.rollout([problem.last_plan])[0]
        normals, bounds = problem.half_spaces(path)
        points = path[1:] + random.normal(0, 0.2, (50, *path[1:].shape)) * [1, 1, scenario != "rooms"]
        free = (np.einsum("sbi,nsi->nsb", normals, points) <= bounds).all(axis=-1)
        gaps = [np.linalg.norm(points - points.clip(*box), axis=-1) for box in problem.walls]
        for bodies in (problem.obstacles, problem.neighbours):
            gaps += [np.linalg.norm(points - way[1:], axis=-1) - size for way, _, size in zip(*bodies, strict=True)]
        assert (np.min(gaps, axis=0, initial=1.0)[free] > problem.airframe["radius"]).all() if gaps else free.all()
        inside.append(free.mean())

    fly(scenario, look, 10)
    assert 0.3 < np.mean(inside) < 0.99


def test_the_cost_is_the_experts():
    scenario, costs = staged([[0, 0]], [[3, 0]], [{"center": [0.6, 0.1]}]), []
    env = started(scenario)
    expert = Pilot("smpc-v2,switch_cost=0", env)
    best = expert.actions()[0, 0]
    fly(scenario, lambda problem: costs.extend(problem.cost([expert.policy.message(0, 0), np.ones(10)])))
    assert costs[0] == pytest.approx(expert.policy.action_costs[0, 0, best], abs=1e-3)
    assert costs[1] > costs[0] + 10


@pytest.mark.parametrize(
    "look", [lambda p: p.rollout([[1, 2]]), lambda p: p.cost([[13] * 10]), lambda p: p.half_spaces([0, 0])]
)
def test_bad_plans_and_paths_are_refused(look):
    with pytest.raises(PolicyError, match=r"shape|whole number|reference path"):
        fly("clutter", look)
