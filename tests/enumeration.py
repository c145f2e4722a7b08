"""The published optimal control problem by plain enumeration: the exact solver's slow twin, and its yardstick."""

import numpy as np

from kswarm_baselines.planning.polytope import corner_ratio, facet_normals
from kswarm_baselines.planning.surroundings import empty_surroundings
from kswarm_baselines.smpc.exact import DEPTH_UNIT, Problem, empty_tree, solve_exactly
from kswarm_env.core.vehicles.kinematics import Airframe, action_mask, body_at
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.vectors import load

INPUTS = np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])


def random_problem(rng, planar, dt, nearest=0.15, bodies=None, horizon=4):
    """Return (problem, around, pose, goal), with bodies from `nearest` m away, the first towards the goal."""
    flat = np.array([1, 1, 0 if planar else 1])
    walls = rng.choice([0.2 * dt, 10.0], (2, 3), p=[0.05, 0.95]) * flat
    airframe = Airframe(dt, 0.2, 0.6, np.pi / 3, planar, tuple(-walls[0]), tuple(walls[1]))
    normals = facet_normals(int(rng.choice([4, 8, 16])), planar)
    problem = Problem(airframe, np.flatnonzero(action_mask(planar)), normals, corner_ratio(normals, planar), 0.015)
    pose = np.r_[0, 0, 0, rng.uniform(-np.pi / 3, np.pi / 3, 2) * (not planar), rng.uniform(-np.pi, np.pi)]
    around = empty_surroundings(rng.integers(1, 5) if bodies is None else bodies, horizon)
    around.touching[:] = 0.225
    for path in around.paths:
        direction = rng.normal(size=3) * flat
        start = direction / np.linalg.norm(direction) * rng.uniform(nearest, 0.25 + 0.8 * dt)
        path[:] = start + np.arange(horizon + 1)[:, None] * dt * rng.normal(0, 0.07, 3) * flat
    goal = (around.paths[0, 0] + rng.normal(0, 0.1, 3) * flat) * rng.choice([0.1, 4.0], p=[0.1, 0.9])
    return problem, around, pose, goal


def _next_poses(poses, inputs, airframe):
    """Return every pose under every input, (poses · inputs, 6)."""
    (sr, sp, sy), (cr, cp, cy) = np.sin(poses[:, 3:].T), np.cos(poses[:, 3:].T)
    rates = np.zeros((6, 6, len(poses)))
    rates[:3, :3] = [
        [cp * cy, sr * sp * cy - cr * sy, cr * sp * cy + sr * sy],
        [cp * sy, sr * sp * sy + cr * cy, cr * sp * sy - sr * cy],
        [-sp, sr * cp, cr * cp],
    ]
    rates[3, 3], rates[3:, 4:] = 1, [[sr * sp / cp, cr * sp / cp], [cr, -sr], [sr / cp, cr / cp]]
    moved = (poses[:, None] + airframe.dt * inputs @ rates.T).reshape(-1, 6)
    limit = airframe.max_tilt
    return moved.clip([*airframe.low, -limit, -limit, -np.inf], [*airframe.high, limit, limit, np.inf])


def enumerate_sequences(problem, around, pose, goal):
    """Return the violation and the cost of every sequence, in the order of `itertools.product`."""
    inputs = INPUTS[problem.modes] * np.repeat([problem.airframe.speed, problem.airframe.turn_rate], 3)
    poses, violations, costs = pose[None], np.zeros(1), np.zeros(1)
    for step in range(1, around.paths.shape[1]):
        poses = _next_poses(poses, inputs, problem.airframe)
        violations, costs = violations.repeat(len(inputs)), costs.repeat(len(inputs))
        costs += np.linalg.norm(poses[:, :3] - goal, axis=1)
        for path, touching in zip(around.paths, around.touching, strict=True):
            planes = (problem.normals @ (poses[:, :3] - path[step]).T).max(axis=0)
            violations += np.rint(np.maximum(touching + problem.margin - planes, 0) / DEPTH_UNIT) * DEPTH_UNIT
    return violations, costs


@kernel
def _solve(tree, problem, around, pose, goal, plan):
    return solve_exactly(tree, problem, around, len(around.touching), body_at(pose), load(goal), plan)


def solver_for(problem, around, pose, goal):
    """Return a function that runs branch and bound, and gives ((violation, cost), sequence)."""
    plan = np.zeros(around.paths.shape[1] - 1, np.int64)
    tree = empty_tree(len(plan), len(around.touching), len(problem.normals))
    return lambda: (_solve(tree, problem, around, pose, goal, plan), plan)
