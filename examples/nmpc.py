"""A nonlinear MPC over free velocities, on the expert's forecasts and half-spaces. Needs `pip install casadi`.

This is the kind of controller that the paper sets switching against. It is local, so it stops for good before an
obstacle that stands dead ahead. From this folder:

    kswarm bench --scenario clutter --policy smpc-v2 --policy nmpc:NMPC --episodes 5 --out runs/nmpc
"""

import casadi
import numpy as np

from kswarm_baselines.planning import Planner
from kswarm_env.core.vehicles.inertia import lag_of

PLANES = 6  # the most restrictive half-spaces of each stage
SMOOTHING, VIOLATION, FADE = 0.05, 100.0, 0.75  # the weights, and the share of the second that outlives a stage
MARGINS = {"margin": 0.3, "error_margin": 0.8, "max_error_margin": 1.5}


def make_solver(stages):
    """Return IPOPT's solver. Lengths are from the UAV, in seconds of flight, and speeds are shares of its top speed."""
    actions, slacks = casadi.SX.sym("actions", 4, stages), casadi.SX.sym("slacks", stages)
    start, goal, durations = casadi.SX.sym("start", 4), casadi.SX.sym("goal", 3), casadi.SX.sym("durations", stages)
    turn_rate, lag = casadi.SX.sym("turn_rate"), casadi.SX.sym("lag")
    normals, bounds = casadi.SX.sym("normals", 3, PLANES * stages), casadi.SX.sym("bounds", PLANES * stages)

    position, velocity, yaw, cost, limits = casadi.SX.zeros(3), start[:3], start[3], 0, []
    for stage in range(stages):
        (u, v, w, r), duration = casadi.vertsplit(actions[:, stage]), durations[stage]
        command = casadi.vertcat(
            u * casadi.cos(yaw) - v * casadi.sin(yaw), u * casadi.sin(yaw) + v * casadi.cos(yaw), w
        )
        error, decay = command - velocity, casadi.exp(-duration / lag)
        position = position + duration * command - lag * (1 - decay) * error
        velocity, yaw = command - decay * error, yaw + duration * turn_rate * r
        to_go = casadi.sqrt(casadi.sumsqr(position + lag * velocity - goal) + 0.01)
        cost += (
            to_go / stages + SMOOTHING * (casadi.sumsqr(error) + 0.1 * r**2) + VIOLATION * FADE**stage * slacks[stage]
        )
        own = slice(PLANES * stage, PLANES * (stage + 1))
        limits += [normals[:, own].T @ position - bounds[own] - slacks[stage], u**2 + v**2 + w**2 - 1]

    given = casadi.vertcat(start, goal, durations, turn_rate, lag, casadi.vec(normals), bounds)
    problem = {"x": casadi.vertcat(casadi.vec(actions), slacks), "p": given, "f": cost, "g": casadi.vertcat(*limits)}
    options = {"print_level": 0, "sb": "yes", "max_iter": 40, "tol": 1e-3, "mu_init": 1e-2}
    return casadi.nlpsol("nmpc", "ipopt", problem, {"ipopt": options, "print_time": False})


class NMPC(Planner):
    """Minimises the distance to the goal within the half-spaces about its last plan, which is also its warm start."""

    control = "velocity"

    def __init__(self, briefing, **settings):
        super().__init__(briefing, **MARGINS | settings)
        self.solver = make_solver(self.settings.stages)
        self.lags = [max(lag_of(airframe), 1e-6) for airframe in briefing.airframes.view(np.recarray)]

    def plan(self, problem):
        last, airframe, here = problem.last_plan, problem.airframe, problem.state["pose"][:3]
        stages, speed = len(last), airframe["speed"]
        path = problem.rollout([last])[0]
        normals, bounds = problem.half_spaces(path)  # (stages, bodies, 3) and (stages, bodies)
        room = bounds - np.einsum("sbi,si->sb", normals, path[1:])
        if (room >= 0).all() and np.linalg.norm(path - problem.goal, axis=1).max() < self.objective.slack:
            return last  # it is at its goal, and nothing is coming

        nearest, spare = room.argsort(axis=1)[:, :PLANES], max(PLANES - room.shape[1], 0)
        normals = np.pad(np.take_along_axis(normals, nearest[..., None], axis=1), ((0, 0), (0, spare), (0, 0)))
        bounds = np.pad(np.take_along_axis(bounds, nearest, axis=1), ((0, 0), (0, spare)), constant_values=1.0)
        given = [problem.state["velocity"] / speed, problem.state["pose"][5], (problem.goal - here) / speed]
        given += [np.diff(problem.times), airframe["turn_rate"], self.lags[problem.uav]]
        given += [normals.ravel(), (bounds - normals @ here).ravel() / speed]
        most = np.tile([1.0, not airframe["ground"], not airframe["planar"], airframe["ground"]], stages)
        solution = self.solver(
            x0=np.append(last, np.zeros(stages)),
            p=np.hstack(given),
            lbx=np.append(-most, np.zeros(stages)),
            ubx=np.append(most, np.full(stages, np.inf)),
            ubg=0,
        )
        return np.array(solution["x"])[: 4 * stages].reshape(stages, 4)
