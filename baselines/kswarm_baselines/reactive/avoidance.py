"""One UAV's decision: list the half-spaces of all that it knows of, and solve."""

import math
from typing import NamedTuple, Self

from kswarm_baselines.planning.route import Route, seeming_goal
from kswarm_baselines.planning.steering import steer, swung_right, velocity_towards
from kswarm_baselines.reactive.half_spaces import Encounter, barrier_half_space, orca_half_space
from kswarm_baselines.reactive.solver import UP, Problem, nearest_velocity
from kswarm_env.core.perception.view import View
from kswarm_env.core.state import NOBODY
from kswarm_env.core.vehicles.body import Body, body_of
from kswarm_env.core.vehicles.frames import in_world_frame
from kswarm_env.core.vehicles.inertia import lag_of, resting_point
from kswarm_env.core.walls.boxes import offset_from_box
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, kernel, subroutine
from kswarm_env.machinery.vectors import add_scaled, distance, distance_squared, length, load, scale, store, subtract


class Known(NamedTuple):
    """The `View`'s arrays of the same names."""

    active: Array
    states: Array
    waypoints: Array
    beyond_waypoints: Array
    walls: Array
    neighbours: Array
    neighbour_states: Array
    obstacle_estimates: Array
    obstacle_velocities: Array
    obstacle_radii: Array

    @classmethod
    def of(cls, view: View) -> Self:
        return cls(*(getattr(view, name) for name in cls._fields))


class Tuning(NamedTuple):
    """The settings of the same names, after the method, and the metres from the goal at which a UAV stops."""

    barrier: bool
    slack: float
    margin: float
    uav_margin: float
    wall_margin: float
    horizon: float
    uav_horizon: float
    wall_horizon: float
    recovery: float
    share: float
    keep_right: float
    lead: float
    lag_margin: float
    stale_margin: float
    preview: float = 0.0


class Decisions(NamedTuple):
    """Each is (W, N, ...)."""

    actions: Array  # if `filtering`, they come filled in
    infeasible: Array
    filtering: bool


@inline
def dead_reckoning(sent: Record, sender: Record, dt: float, stale_margin: float) -> tuple[Vector, float]:
    """Return where a neighbour is by now if it has kept its velocity, and the margin for its message's age, in m."""
    position = add_scaled(load(sent.pose), load(sent.velocity), sent.age * dt)
    return position, stale_margin * sender.speed * sent.age * dt


@inline
def _put(space: Record, normal: Vector, bound: float, firm: bool, speed: float) -> bool:
    """Write a half-space, and say whether it rules out any velocity."""
    store(space.normal, normal)
    space.bound, space.firm = bound, firm
    return bound > -speed


@subroutine
def _put_body(space: Record, meeting: Encounter, tuning: Tuning, horizon: float, preview: float, own: Record) -> bool:
    """With inertia, both are taken to be where they will be when a command has had its effect."""
    unit, lag = own.radius / own.speed, lag_of(own)
    offset = add_scaled(meeting.offset, subtract(meeting.velocity, meeting.own_velocity), tuning.lead * lag)
    reach, recovery = meeting.reach + tuning.lag_margin * own.speed * lag, max(tuning.recovery * unit, own.dt)
    ahead, time = Encounter(offset, meeting.own_velocity, meeting.velocity, reach, meeting.share), horizon * unit
    if tuning.barrier:
        normal, bound = barrier_half_space(ahead, max(time, own.dt), recovery, preview * unit)
    else:
        normal, bound = orca_half_space(ahead, max(time, own.dt), recovery)
    return _put(space, normal, bound, False, own.speed)


@inline
def _list_walls(spaces: Array, walls: Array, body: Body, tuning: Tuning, own: Record) -> int:
    """Both methods give a wall the same half-space: close the gap no sooner than in `wall_horizon`."""
    here, count = resting_point(body.position, body.velocity, own), 0
    time, reach = max(tuning.wall_horizon * own.radius / own.speed, own.dt), own.radius * (1.0 + tuning.wall_margin)
    for box in walls:
        offset = offset_from_box(here, load(box[0]), load(box[1]))
        apart = length(offset)
        if apart > 0.0:
            count += _put(spaces[count], scale(offset, 1.0 / apart), min(reach - apart, 0.0) / time, True, own.speed)
    for axis in range(2 if own.planar else 3):  # the arena's sides do no harm, but there is no escape through them
        inward = 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)
        count += _put(spaces[count], inward, min(own.low[axis] - here[axis], 0.0) / own.dt, True, own.speed)
        count += _put(
            spaces[count], scale(inward, -1.0), min(here[axis] - own.high[axis], 0.0) / own.dt, True, own.speed
        )
    return count


@inline
def _list_spaces(spaces: Array, known: Known, airframes: Array, tuning: Tuning, world: int, uav: int) -> int:
    body, own = body_of(known.states[world, uav]), airframes[uav]
    count = _list_walls(spaces, known.walls[world], body, tuning, own)
    for slot, radius in enumerate(known.obstacle_radii[world, uav]):
        offset = subtract(load(known.obstacle_estimates[world, uav, slot]), body.position)
        if not math.isnan(offset[0]):
            velocity = load(known.obstacle_velocities[world, uav, slot])
            reach = radius + own.radius * (1 + tuning.margin)
            meeting = Encounter(offset, body.velocity, velocity, reach, 1.0)
            count += _put_body(spaces[count], meeting, tuning, tuning.horizon, tuning.preview, own)
    for place, other in enumerate(known.neighbours[world, uav]):
        if other == NOBODY:
            break
        sent, theirs = known.neighbour_states[world, uav, place], airframes[other]
        there, doubt = dead_reckoning(sent, theirs, own.dt, tuning.stale_margin)
        reach = theirs.radius + own.radius * (1.0 + tuning.uav_margin) + doubt
        meeting = Encounter(subtract(there, body.position), body.velocity, load(sent.velocity), reach, tuning.share)
        count += _put_body(spaces[count], meeting, tuning, tuning.uav_horizon, 0.0, own)
    return count


@inline
def _head_for_goal(action: Array, spaces: Array, body: Body, goal: Vector, tuning: Tuning, own: Record) -> bool:
    """The more that a UAV is held back, the further to the right it aims, which resolves symmetric deadlocks."""
    wanted = velocity_towards(subtract(goal, resting_point(body.position, body.velocity, own)), tuning.slack, own)
    dimensions = 2 if own.planar else 3
    feasible, velocity = nearest_velocity(spaces, Problem(wanted, own.speed, dimensions, UP))
    angle = tuning.keep_right * min(distance(velocity, wanted) / own.speed, 1.0)
    if feasible and angle != 0.0:
        feasible, velocity = nearest_velocity(spaces, Problem(swung_right(wanted, angle), own.speed, dimensions, UP))
    steer(action, body, velocity, own)
    return feasible


@inline
def _filter(action: Array, spaces: Array, body: Body, own: Record) -> bool:
    """Keep the turn of an action, and as much of its velocity as is safe. Wheels can only roll along their heading."""
    wanted, turn = scale(in_world_frame(body.axes, load(action)), own.speed), action[3]
    dimensions, axis = (1, body.axes[0]) if own.ground else (2 if own.planar else 3, UP)
    feasible, velocity = nearest_velocity(spaces, Problem(wanted, own.speed, dimensions, axis))
    if distance_squared(velocity, wanted) > 1e-20:
        steer(action, body, velocity, own)
        action[3] = turn
    return feasible


@kernel
def decide(rows: Array, known: Known, airframes: Array, tuning: Tuning, spaces: Array, decisions: Decisions) -> None:
    """Write the decisions of the listed rows. `spaces` is scratch."""
    for row in rows:
        world, uav = divmod(row, len(airframes))
        body, own, action = body_of(known.states[world, uav]), airframes[uav], decisions.actions[world, uav]
        listed, feasible = spaces[: _list_spaces(spaces, known, airframes, tuning, world, uav)], True
        if not decisions.filtering:
            route = Route(known.waypoints[world, uav], known.beyond_waypoints[world, uav], own.radius)
            goal = seeming_goal(route, known.walls[world], body.position)
            feasible = _head_for_goal(action, listed, body, goal, tuning, own)
        if decisions.filtering or own.ground:
            feasible = _filter(action, listed, body, own)
        decisions.infeasible[world, uav] = not feasible
