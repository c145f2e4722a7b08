"""The observation: what one UAV knows, in its body frame, with every entry in [-1, 1].

Lengths are in units of the sensing range and velocities in units of 2 v̄, so the layout means the same everywhere.
"""

import numpy as np

from kswarm_env.arrays import Array, Record, Vector
from kswarm_env.core.grid import rank
from kswarm_env.core.kinematics import Axes, in_body_frame, load_axes, mode_input
from kswarm_env.core.state import State
from kswarm_env.core.vectors import add_scaled, clamp, distance, length, load, subtract
from kswarm_env.jit import inline

OBSERVATION_VERSION = 1
OBSERVED_NEIGHBOURS = 4
OBSERVED_OBSTACLES = 6
BODY_FEATURES = ("present", "x", "y", "z", "nearness", "radius", "vx", "vy", "vz")
BODY_SIZE = len(BODY_FEATURES)

GOAL_DIRECTION, GOAL_DISTANCE, TILT, WALLS, LAST_INPUT, PLANAR, NEIGHBOURS = 0, 3, 5, 7, 13, 19, 20
OBSTACLES = NEIGHBOURS + OBSERVED_NEIGHBOURS * BODY_SIZE
OBSERVATION_SIZE = OBSTACLES + OBSERVED_OBSTACLES * BODY_SIZE
FAR_RANGES = 4.0  # the second goal distance saturates at this many sensing ranges

OBSERVATION_LAYOUT = {
    "goal_direction": slice(GOAL_DIRECTION, GOAL_DISTANCE),
    "goal_distance": slice(GOAL_DISTANCE, TILT),
    "tilt": slice(TILT, WALLS),
    "walls": slice(WALLS, LAST_INPUT),
    "last_input": slice(LAST_INPUT, PLANAR),
    "planar": slice(PLANAR, NEIGHBOURS),
    "neighbours": slice(NEIGHBOURS, OBSTACLES),
    "obstacles": slice(OBSTACLES, OBSERVATION_SIZE),
}


@inline
def _write_vector(row: Array, start: int, vector: Vector, factor: float) -> None:
    row[start] = clamp(vector[0] * factor, -1.0, 1.0)
    row[start + 1] = clamp(vector[1] * factor, -1.0, 1.0)
    row[start + 2] = clamp(vector[2] * factor, -1.0, 1.0)


@inline
def _write_walls(row: Array, position: Vector, uav: Record, rules: Record) -> None:
    """Write the share of the sensing range that can be flown along each body axis, each way."""
    free_axes = 2 if rules.planar else 3  # there is no room up or down in a plane
    for axis in range(free_axes):
        row[WALLS + axis] = row[WALLS + 3 + axis] = 1.0
    for across in range(free_axes):
        for side, room in ((1.0, rules.high[across] - position[across]), (-1.0, position[across] - rules.low[across])):
            if room < rules.range:
                for axis in range(free_axes):
                    closing = side * uav.axes[axis, across]
                    entry = WALLS + axis + (3 if closing < 0.0 else 0)
                    row[entry] = min(row[entry], max(room, 1e-9) * rules.per_range / abs(closing))


@inline
def _write_own(row: Array, uav: Record, axes: Axes, rules: Record) -> None:
    pose, per_range = uav.pose, rules.per_range
    to_goal = in_body_frame(axes, subtract(load(uav.goal), load(pose)))
    _write_vector(row, GOAL_DIRECTION, to_goal, 1.0 / max(uav.goal_distance, 1e-9))
    row[GOAL_DISTANCE] = min(uav.goal_distance * per_range, 1.0)
    row[GOAL_DISTANCE + 1] = min(uav.goal_distance * per_range / FAR_RANGES, 1.0)
    row[TILT], row[TILT + 1] = pose[3] * rules.per_max_tilt, pose[4] * rules.per_max_tilt
    _write_walls(row, load(pose), uav, rules)
    axis, sign = mode_input(uav.action)
    row[LAST_INPUT + axis] = sign
    row[PLANAR] = rules.planar


@inline
def _write_body(row: Array, axes: Axes, offset: Vector, velocity: Vector, radius: float, rules: Record) -> None:
    """Write the `BODY_FEATURES` of a neighbour or an obstacle."""
    per_range, diameter = rules.per_range, 2.0 * rules.uav_radius
    row[0] = 1.0
    _write_vector(row, 1, in_body_frame(axes, offset), per_range)
    row[4] = diameter / (diameter + max(length(offset) - radius - rules.uav_radius, 0.0))
    row[5] = min(radius * per_range, 1.0)
    _write_vector(row, 6, in_body_frame(axes, velocity), 0.5 * rules.per_speed)


@inline
def _write_neighbours(row: Array, world: State, uav: int, axes: Axes) -> None:
    for place in range(min(OBSERVED_NEIGHBOURS, world.uavs[uav].cluster_size)):
        other = world.uavs[world.neighbours[uav, place]]
        offset, velocity = subtract(load(other.pose), load(world.uavs[uav].pose)), load(other.velocity)
        _write_body(row[NEIGHBOURS + place * BODY_SIZE :], axes, offset, velocity, world.rules.uav_radius, world.rules)


@inline
def estimated_position(contact: Record, steps_since: int, rules: Record) -> Vector:
    """Return where a contact should be now, allowing for its age and the sensor's delay."""
    return add_scaled(load(contact.position), load(contact.velocity), (steps_since + rules.delay) * rules.dt)


@inline
def _rank_obstacles(world: State, index: int) -> int:
    """Put the slots of the nearest followed obstacles into `world.nearest`, and return how many there are."""
    rules, uav, count = world.rules, world.uavs[index], 0
    slots = range(max(uav.first_slot, 0), uav.stop_slot)
    uav.first_slot, uav.stop_slot = world.contact_steps.shape[1], 0
    for slot in slots:
        age = world.clock.step - world.contact_steps[index, slot]
        if age <= rules.memory:
            uav.first_slot, uav.stop_slot = min(uav.first_slot, slot), slot + 1
            contact = world.contacts[index, slot]
            apart = distance(estimated_position(contact, age, rules), load(uav.pose))
            if apart <= rules.range:
                count = rank(world.nearest, world.ranking, count, slot, apart - contact.radius)
    return count


@inline
def _write_obstacles(row: Array, world: State, uav: int, axes: Axes) -> None:
    rules = world.rules
    for place in range(min(_rank_obstacles(world, uav), OBSERVED_OBSTACLES)):
        slot = np.uint32(world.nearest[place])
        contact, age = world.contacts[uav, slot], world.clock.step - world.contact_steps[uav, slot]
        offset = subtract(estimated_position(contact, age, rules), load(world.uavs[uav].pose))
        _write_body(row[OBSTACLES + place * BODY_SIZE :], axes, offset, load(contact.velocity), contact.radius, rules)


@inline
def observe(world: State, uav: int, row: Array) -> None:
    """Write a UAV's observation."""
    axes = load_axes(world.uavs[uav].axes)
    for entry in range(OBSERVATION_SIZE):
        row[entry] = 0.0
    _write_own(row, world.uavs[uav], axes, world.rules)
    _write_neighbours(row, world, uav, axes)
    _write_obstacles(row, world, uav, axes)
