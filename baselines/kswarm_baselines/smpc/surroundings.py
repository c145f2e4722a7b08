"""Where one UAV expects obstacles and neighbours to be, at the start of its plan and at the end of each stage."""

from typing import NamedTuple

import numpy as np

from kswarm_baselines.smpc.team import Team, stage_airframe
from kswarm_baselines.smpc.tracker import Forecasts
from kswarm_env.core.state import NOBODY
from kswarm_env.core.vehicles.kinematics import advance, body_at
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import add_scaled, load, store, subtract

# A neighbour that shares no plan is taken to fly straight on, and to stray from that at this share of v̄.
_STRAYING = 0.5


class Surroundings(NamedTuple):
    """Room for B bodies over S stages."""

    times: Array  # (S + 1,) s from now
    paths: Array  # (B, S + 1, 3) m
    errors: Array  # (B, S + 1) m that each point may be off
    contact: Array  # (B,) m between centres at which it touches the UAV


def empty_surroundings(bodies: int, stages: int) -> Surroundings:
    points = stages + 1
    return Surroundings(np.zeros(points), np.zeros((bodies, points, 3)), np.zeros((bodies, points)), np.zeros(bodies))


@inline
def _add_obstacle(around: Surroundings, body: int, path: Array, errors: Array, lag: float, period: float) -> None:
    for point in range(len(around.times)):
        ticks = (around.times[point] + lag) / period
        tick = min(int(ticks), len(path) - 2)
        share = ticks - tick
        store(
            around.paths[body, point],
            add_scaled(load(path[tick]), subtract(load(path[tick + 1]), load(path[tick])), share),
        )
        around.errors[body, point] = errors[tick] + share * (errors[tick + 1] - errors[tick])


@subroutine
def roll_out(team: Team, row: int, path: Array) -> None:
    """Write where a UAV's input sequence takes it, (S + 1, 3). Only inputs are shared, never trajectories."""
    body = body_at(team.poses[row])
    store(path[0], body.position)
    for stage in range(team.plans.shape[1]):
        body = advance(body, team.plans[row, stage], stage_airframe(team, row, stage))
        store(path[stage + 1], body.position)


@inline
def _add_neighbour(around: Surroundings, body: int, team: Team, row: int) -> None:
    if team.on_plan[row]:
        roll_out(team, row, around.paths[body])
        around.errors[body] = 0.0
        return
    for point, time in enumerate(around.times):
        store(around.paths[body, point], add_scaled(load(team.poses[row]), load(team.velocities[row]), time))
        around.errors[body, point] = _STRAYING * team.airframe.speed * time


@subroutine
def survey(around: Surroundings, team: Team, forecasts: Forecasts, row: int) -> int:
    """Fill `around` with the obstacles that a UAV follows and with its cluster. Return the number of bodies."""
    world, count = row // team.size, 0
    sensor = row % team.size if forecasts.live.shape[1] > 1 else 0
    for stage in range(len(around.times) - 1):
        around.times[stage + 1] = around.times[stage] + stage_airframe(team, row, stage).dt
    for slot in range(forecasts.live.shape[2]):
        if forecasts.live[world, sensor, slot]:
            path, errors = forecasts.paths[world, sensor, slot], forecasts.errors[world, sensor, slot]
            _add_obstacle(around, count, path, errors, forecasts.lags[world], forecasts.period)
            around.contact[count] = team.radius + forecasts.radii[world, sensor, slot]
            count += 1
    for member in team.neighbours[row]:
        if member == NOBODY:
            break
        _add_neighbour(around, count, team, world * team.size + member)
        around.contact[count] = 2.0 * team.radius
        count += 1
    return count
