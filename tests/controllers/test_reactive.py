from functools import partial

import numpy as np
import pytest
from scipy import optimize, sparse
from support import metric, staged, started

from kswarm_baselines.reactive.policies import CBF
from kswarm_baselines.reactive.solver import HALF_SPACE, UP, Problem, nearest_velocity
from kswarm_env import KSwarmError, Pilot
from kswarm_env.evaluation.flight import evaluate
from kswarm_env.machinery.records import filled
from kswarm_env.policies.registry import make_policy

PLAIN = {"margin": 0, "uav_margin": 0, "keep_right": 0, "recovery": 0, "share": 0.5}
SPEED, RADIUS, DT = 0.2, 0.1125, 0.2


def states_on_the_way(scenario, steps=60, **keys):
    """Yield views of UAVs that fly carelessly, so that some have no way out, with the velocities that they want."""
    env = started(scenario, control="velocity", wall_margin=50.0, **keys)
    careless, random = Pilot("orca", env, horizon=0.5, uav_horizon=0.5, **PLAIN), np.random.default_rng(0)
    for _ in range(steps):
        view = env.worlds.view(np.ones(env.worlds.shape, bool))
        to_goal = (view.goals - view.poses[..., :3])[0]
        away = np.linalg.norm(to_goal, axis=1, keepdims=True)
        yield view, to_goal / away * np.clip((away - 0.05) / DT, 0, SPEED)
        env.step(careless.actions() + random.normal(0, 0.3, (*env.worlds.shape, 4)))


def decided(name, view, **settings):
    policy = make_policy(name, view.briefing, **PLAIN, **settings)
    return SPEED * np.einsum("nij,nj->ni", view.states["rotation"][0], policy.act(view)[0, :, :3]), policy.infeasible[0]


def test_orca_agrees_with_pyrvo():
    pyrvo, horizon, worst, infeasible = pytest.importorskip("pyrvo"), 4.0, 0.0, 0
    for view, wanted in states_on_the_way("clutter", num_uavs=40, num_obstacles=0, area=[3.0, 3.0]):
        theirs = pyrvo.RVOSimulator()
        theirs.set_time_step(DT)
        for pose, velocity, wish in zip(view.poses[0], view.velocities[0], wanted, strict=True):
            agent = theirs.add_agent(
                tuple(pose[:2]), 0.9, 64, horizon * RADIUS / SPEED, 1, RADIUS, SPEED, tuple(velocity[:2])
            )
            theirs.set_agent_pref_velocity(agent, tuple(wish[:2]))
        theirs.do_step()
        expected = [(each.x, each.y) for each in map(theirs.get_agent_velocity, range(40))]
        ours, failed = decided("orca", view, uav_horizon=horizon)
        worst, infeasible = max(worst, np.linalg.norm(ours[:, :2] - expected, axis=1).max()), infeasible + failed.sum()
    print(f"worst {worst / SPEED:.2g} of the speed; {infeasible} infeasible")
    assert worst < 0.001 * SPEED
    assert infeasible > 20


def by_osqp(normals, bounds, wanted):
    """OSQP has no ball, so tangents are added until its solution is inside."""
    osqp = pytest.importorskip("osqp")
    while True:
        solver, rows = osqp.OSQP(), sparse.csc_matrix(np.reshape(normals, (-1, 3)))
        options = {"eps_abs": 1e-10, "eps_rel": 1e-10, "verbose": False, "max_iter": 100_000}
        solver.setup(
            sparse.csc_matrix(np.eye(3)), -wanted, rows, np.array(bounds), np.full(len(bounds), np.inf), **options
        )
        found = solver.solve(raise_error=False)
        if "infeasible" in found.info.status:
            return None
        if (speed := np.linalg.norm(found.x)) <= SPEED * (1 + 1e-8):
            return found.x
        normals, bounds = [*normals, -found.x / speed], [*bounds, -SPEED]


@pytest.mark.parametrize(
    ("scenario", "area"), [("thicket", [4.0, 4.0]), ("clutter3d,num_obstacles=60", [3.0, 3.0, 2.0])]
)
def test_cbf_agrees_with_osqp(scenario, area):
    worst, constrained, time = 0.0, 0, 2.0 * RADIUS / SPEED
    for view, wanted in states_on_the_way(scenario, 40, area=area):
        ours, failed = decided("cbf", view, horizon=2.0, uav_horizon=2.0, preview=0)
        for uav, (pose, own) in enumerate(zip(view.poses[0], view.velocities[0], strict=True)):
            seen, cluster = ~np.isnan(view.obstacle_estimates[0, uav, :, 0]), view.neighbours[0, uav]
            bodies = [
                (*pair, 1.0)
                for pair in zip(
                    view.obstacle_estimates[0, uav, seen], view.obstacle_velocities[0, uav, seen], strict=True
                )
            ]
            bodies += [(view.poses[0, other, :3], view.velocities[0, other], 0.5) for other in cluster[cluster >= 0]]
            low, high = view.briefing.airframe.low[2], view.briefing.airframe.high[2]
            normals, bounds = [np.array(UP), -np.array(UP)], [(low - pose[2]) / DT, (pose[2] - high) / DT]
            for position, velocity, share in bodies:
                apart = np.linalg.norm(pose[:3] - position)
                normals.append((pose[:3] - position) / apart)
                barrier = (apart - 2 * RADIUS) / (time if apart > 2 * RADIUS else DT)
                bounds.append(normals[-1] @ (share * velocity + (1 - share) * own) - share * barrier)
            expected = by_osqp(normals, bounds, wanted[uav])
            assert (expected is None) == failed[uav]
            if expected is not None:
                worst = max(worst, np.linalg.norm(ours[uav] - expected))
                constrained += np.linalg.norm(expected - wanted[uav]) > 0.01
    print(f"worst {worst / SPEED:.2g} of the speed; {constrained} constrained")
    assert worst < 0.001 * SPEED
    assert constrained > 50


@pytest.mark.parametrize("seed", range(10))
def test_without_a_solution_the_worst_violation_is_the_least_possible(seed):
    random = np.random.default_rng(seed)
    normals, bounds = random.normal(size=(30, 3)), np.append([-0.1, 0.0], random.uniform(0.2, 1.0, 28))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    firm = np.arange(30) < 2
    spaces = filled(HALF_SPACE, 30, {"normal": normals, "bound": bounds, "firm": firm}).view(np.recarray)
    found, velocity = nearest_velocity(spaces, Problem((0.0, 0.0, 0.0), 100.0, 3, UP))
    least = optimize.linprog([0, 0, 0, 1], -np.c_[normals, ~firm], -bounds, bounds=(None, None)).fun
    assert not found
    assert (bounds - normals @ velocity)[~firm].max() == pytest.approx(least, abs=1e-6)
    assert (bounds - normals @ velocity)[firm].max() < 1e-9


@pytest.mark.parametrize("policy", ["orca", "cbf", "mppi"])
@pytest.mark.parametrize(("scenario", "least"), [("clutter", 0.93), ("mixed", 0.93), ("rooms", 0.93), ("swap", 0.95)])
def test_the_velocity_baselines_arrive(policy, scenario, least):
    assert metric(evaluate(scenario, policy, range(4)), "success").mean() >= least


def test_mppi_copes_with_inertia_and_takes_any_predictor():
    assert metric(evaluate("plaza", "mppi,predictor=kalman", range(3)), "success").mean() > 0.85


def test_an_episode_of_mppi_does_not_depend_on_its_batch():
    alone, together = (evaluate("rush,time_limit=8", "mppi", seeds)[-1] for seeds in ([2], [0, 1, 2]))
    np.testing.assert_array_equal(alone.uavs.path_length, together.uavs.path_length)


def straight_on(observations):
    return np.pad(observations[:, :3] * np.minimum(observations[:, 3:4] * 30, 1), ((0, 0), (0, 1)))


straight_on.control = "velocity"


def test_cbf_filters_any_velocity_policy_and_only_where_it_must():
    bare, filtered = (evaluate("clutter", each, range(6)) for each in (straight_on, partial(CBF, policy=straight_on)))
    assert metric(bare, "collided").mean() > 0.6 > 0.1 > metric(filtered, "collided").mean()
    assert metric(filtered, "overridden_steps").sum() > 0
    (alone,) = evaluate(staged([[0, 0]]), partial(CBF, policy=straight_on), [0])
    assert (alone.uavs.success, alone.uavs.overridden_steps) == (True, 0)


def test_a_qp_without_a_solution_is_counted():
    (outcome,) = evaluate("rush", "cbf", [0])
    assert outcome.uavs.infeasible_steps.sum() > 0


@pytest.mark.parametrize(
    ("policy", "way_out"), [("shield,policy=orca", "cbf,policy=orca"), ("cbf,policy=rvo", "shield,policy=rvo")]
)
def test_each_filter_names_the_other(policy, way_out):
    with pytest.raises(KSwarmError, match=way_out):
        evaluate("clutter", policy, [0])
