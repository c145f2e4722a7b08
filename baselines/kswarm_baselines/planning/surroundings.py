"""Where one UAV expects obstacles, neighbours and walls to be, now and at the end of each stage of its plan."""

from typing import NamedTuple

import numpy as np

from kswarm_baselines.planning.forecasts import Forecasts, forecast_at, lag_of
from kswarm_baselines.planning.team import Team, first_mode, planned_command, stage_airframe
from kswarm_env.core.state import NEVER, NOBODY
from kswarm_env.core.vehicles.airframes import with_step
from kswarm_env.core.vehicles.body import Body, body_of
from kswarm_env.core.vehicles.kinematics import apply_command
from kswarm_env.core.walls.boxes import approach_to_box, clearance, offset_from_box
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import ZERO, add_scaled, closest_approach, distance, load, scale, store, subtract

# A neighbour that shares no plan is taken to fly straight on, and to stray from that at this share of v̄.
_STRAYING = 0.5
_WALL_SIGHT = 1.25  # horizons of flight


class Surroundings(NamedTuple):
    """Room for B bodies over S stages. A body is a box with rounded edges: a sphere has no sides, a wall no radius."""

    times: Array  # (S + 1,) s from now
    paths: Array  # (B, S + 1, 3) m
    errors: Array  # (B, S + 1) m that each point may be off
    touching: Array  # (B,) m between centres at which it touches the UAV
    lasting: Array  # (B,) bool: it will not soon go away by itself
    halves: Array  # (B, 3) m, half of each side
    walls: Array  # (walls, 2, 3) the low and high corners of the walls among the bodies, which come first
    wall_count: Array  # (1,)
    weights: Array  # (B,) of the cost of passing near it
    priorities: Array  # (B,) that came with a neighbour's plan, or 0


def empty_surroundings(bodies: int, stages: int, walls: int = 0) -> Surroundings:
    """Return room for so many round bodies, and walls besides."""
    points, bodies = stages + 1, bodies + walls
    each = np.zeros((bodies, points, 3)), np.zeros((bodies, points)), np.zeros(bodies), np.ones(bodies, bool)
    boxes = np.zeros((bodies, 3)), np.zeros((walls, 2, 3)), np.zeros(1, np.int64)
    return Surroundings(np.zeros(points), *each, *boxes, np.ones(bodies), np.zeros(bodies, np.int64))


@inline
def offset_from(halves: Vector, offset: Vector) -> Vector:
    """Return an offset from a body's centre as one from its nearest point, leaving its radius aside."""
    return offset_from_box(offset, scale(halves, -1.0), halves)


@inline
def nearest_pass(halves: Vector, before: Vector, after: Vector) -> Vector:
    """Return the shortest `offset_from` a body along a straight flight between two offsets."""
    if halves[0] + halves[1] + halves[2] == 0.0:
        return closest_approach(before, after)
    return approach_to_box(before, after, scale(halves, -1.0), halves)


@inline
def planning_reach(around: Surroundings, airframe: Record) -> float:
    """Return how far from a UAV a wall can matter to its plan."""
    return _WALL_SIGHT * airframe.speed * around.times[-1] + 3.0 * airframe.radius


@inline
def _add_walls(around: Surroundings, walls: Array, here: Vector, airframe: Record) -> int:
    count, reach = 0, planning_reach(around, airframe)
    for box in walls:
        low, high = load(box[0]), load(box[1])
        if clearance(here, low, high) <= reach + airframe.radius:
            store(around.walls[count, 0], low)
            store(around.walls[count, 1], high)
            store(around.halves[count], scale(subtract(high, low), 0.5))
            for point in around.paths[count]:
                store(point, add_scaled(low, subtract(high, low), 0.5))
            around.errors[count], around.touching[count], around.lasting[count] = 0.0, airframe.radius, True
            count += 1
    for body in range(count, around.wall_count[0]):
        store(around.halves[body], ZERO)
    around.wall_count[0] = count
    return count


@inline
def _add_obstacle(around: Surroundings, body: int, path: Array, errors: Array, lag: float, period: float) -> None:
    for point in range(len(around.times)):
        there, around.errors[body, point] = forecast_at(path, errors, (around.times[point] + lag) / period)
        store(around.paths[body, point], there)


@subroutine
def roll_out(team: Team, row: int, body: Body, plan: Array, passed: int, path: Array) -> None:
    """Write where a UAV goes by an input sequence whose first stages have `passed`, (S + 1, 3).

    Only inputs are shared, never trajectories.
    """
    store(path[0], body.position)
    for stage in range(len(plan)):
        body = apply_command(body, planned_command(plan, passed + stage), stage_airframe(team, row, stage))
        store(path[stage + 1], body.position)


@inline
def _step_of_plan(team: Team, row: int, sent: int, last_action: int) -> int:
    """Return the step of the plan that came with a message `sent` then, or NEVER if there was none.

    A UAV whose turn to solve has not come yet stands by the plan of the step before, if it flew that.
    """
    steps, before = team.sent_steps[row], (sent - 1) % team.sent_steps.shape[1]
    if steps[sent % len(steps)] == sent:
        return sent
    return sent - 1 if steps[before] == sent - 1 and first_mode(team.sent_plans[row, before]) == last_action else NEVER


@inline
def _add_neighbour(around: Surroundings, body: int, team: Team, row: int, known: Record) -> None:
    """Carry a neighbour's last message forward to now, by its plan or else its velocity, and then on."""
    now, own = team.steps[row // team.size], team.airframes[row % team.size]
    made, stale = _step_of_plan(team, row, now - known.age, known.action), known.age * own.dt
    around.priorities[body] = 0 if made == NEVER else team.sent_priorities[row, made % team.sent_steps.shape[1]]
    if made == NEVER or not team.assumptions.share_plans:
        for point, time in enumerate(around.times):
            store(around.paths[body, point], add_scaled(load(known.pose), load(known.velocity), stale + time))
            around.errors[body, point] = _STRAYING * own.speed * (stale + time)
        return
    plan, first = team.sent_plans[row, made % team.sent_steps.shape[1]], made // team.stage_steps
    present = body_of(known)
    for step in range(now - known.age, now):
        command = planned_command(plan, step // team.stage_steps - first)
        present = apply_command(present, command, with_step(own, own.dt))
    roll_out(team, row, present, plan, now // team.stage_steps - first, around.paths[body])
    around.errors[body] = team.assumptions.plan_error * own.radius + team.assumptions.change_of_mind * own.speed * stale


@subroutine
def gather_surroundings(around: Surroundings, team: Team, forecasts: Forecasts, row: int) -> int:
    """Fill `around` with the walls near a UAV, the obstacles that it follows and its cluster. Count them."""
    world, airframe = row // team.size, team.airframes[row % team.size]
    sensor = row % team.size if forecasts.live.shape[1] > 1 else 0
    for stage in range(len(around.times) - 1):
        around.times[stage + 1] = around.times[stage] + stage_airframe(team, row, stage).dt
    count = _add_walls(around, team.walls[world], load(team.states[row].pose), airframe)
    for slot in range(forecasts.live.shape[2]):
        if forecasts.live[world, sensor, slot]:
            path, errors = forecasts.paths[world, sensor, slot], forecasts.errors[world, sensor, slot]
            _add_obstacle(around, count, path, errors, lag_of(forecasts, world, sensor, slot), forecasts.period)
            around.touching[count] = airframe.radius + forecasts.radii[world, sensor, slot]
            moves = distance(load(around.paths[count, 0]), load(around.paths[count, -1]))
            around.lasting[count] = moves <= team.assumptions.lasting_speed * airframe.speed * around.times[-1]
            count += 1
    for place, member in enumerate(team.neighbours[row]):
        if member == NOBODY:
            break
        _add_neighbour(around, count, team, world * team.size + member, team.neighbour_states[row, place])
        around.touching[count], around.lasting[count] = airframe.radius + team.airframes[member].radius, True
        count += 1
    around.weights[:count] = 1.0
    return count
