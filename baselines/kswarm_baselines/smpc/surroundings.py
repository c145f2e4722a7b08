"""Where one UAV expects obstacles and neighbours to be, at the start of its plan and at the end of each stage."""

from typing import NamedTuple

import numpy as np

from kswarm_baselines.smpc.team import Team, stage_airframe
from kswarm_baselines.smpc.tracker import Forecasts
from kswarm_env.core.state import NEVER, NOBODY
from kswarm_env.core.vehicles.airframes import with_step
from kswarm_env.core.vehicles.kinematics import HOVER, Body, advance, body_at
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import add_scaled, load, store, subtract

# A neighbour that shares no plan is taken to fly straight on, and to stray from that at this share of v̄.
_STRAYING = 0.5
_CHANGE_OF_MIND = 1.0  # likewise for one that has shared a plan, over the time since it did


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


@inline
def _planned(plan: Array, stage: int) -> int:
    return plan[stage] if stage < len(plan) else HOVER


@subroutine
def roll_out(team: Team, row: int, body: Body, plan: Array, passed: int, path: Array) -> None:
    """Write where a UAV goes by an input sequence whose first stages have `passed`, (S + 1, 3).

    Only inputs are shared, never trajectories.
    """
    store(path[0], body.position)
    for stage in range(len(plan)):
        body = advance(body, _planned(plan, passed + stage), stage_airframe(team, row, stage))
        store(path[stage + 1], body.position)


@inline
def _step_of_plan(team: Team, row: int, sent: int, last_action: int) -> int:
    """Return the step of the plan that came with a message `sent` then, or NEVER if there was none.

    A UAV whose turn to solve has not come yet stands by the plan of the step before, if it flew that.
    """
    steps, before = team.sent_steps[row], (sent - 1) % team.sent_steps.shape[1]
    if steps[sent % len(steps)] == sent:
        return sent
    return sent - 1 if steps[before] == sent - 1 and team.sent_plans[row, before, 0] == last_action else NEVER


@inline
def _add_neighbour(around: Surroundings, body: int, team: Team, row: int, news: Record) -> None:
    """Carry a neighbour's news forward to now, by its plan or else its velocity, and then on."""
    now, own = team.steps[row // team.size], team.airframes[row % team.size]
    made, stale = _step_of_plan(team, row, now - news.age, news.action), news.age * own.dt
    if made == NEVER:
        for point, time in enumerate(around.times):
            store(around.paths[body, point], add_scaled(load(news.pose), load(news.velocity), stale + time))
            around.errors[body, point] = _STRAYING * own.speed * (stale + time)
        return
    plan, first = team.sent_plans[row, made % team.sent_steps.shape[1]], made // team.stage_steps
    present = body_at(news.pose, load(news.velocity))
    for step in range(now - news.age, now):
        present = advance(present, _planned(plan, step // team.stage_steps - first), with_step(own, own.dt))
    roll_out(team, row, present, plan, now // team.stage_steps - first, around.paths[body])
    around.errors[body] = _CHANGE_OF_MIND * own.speed * stale


@subroutine
def survey(around: Surroundings, team: Team, forecasts: Forecasts, row: int) -> int:
    """Fill `around` with the obstacles that a UAV follows and with its cluster. Return the number of bodies."""
    world, radius, count = row // team.size, team.airframes[row % team.size].radius, 0
    sensor = row % team.size if forecasts.live.shape[1] > 1 else 0
    for stage in range(len(around.times) - 1):
        around.times[stage + 1] = around.times[stage] + stage_airframe(team, row, stage).dt
    for slot in range(forecasts.live.shape[2]):
        if forecasts.live[world, sensor, slot]:
            path, errors = forecasts.paths[world, sensor, slot], forecasts.errors[world, sensor, slot]
            _add_obstacle(around, count, path, errors, forecasts.lags[world], forecasts.period)
            around.contact[count] = radius + forecasts.radii[world, sensor, slot]
            count += 1
    for place, member in enumerate(team.neighbours[row]):
        if member == NOBODY:
            break
        _add_neighbour(around, count, team, world * team.size + member, team.news[row, place])
        around.contact[count] = radius + team.airframes[member].radius
        count += 1
    return count
