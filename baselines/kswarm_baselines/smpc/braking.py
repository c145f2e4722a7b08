"""Safe braking, which keeps UAVs off each other and off walls by construction; docs/controllers.md has the argument.

A UAV's braking path is the segment along which it would come to rest if it hovered from now on. Two neighbours work out
the same plane midway between their braking paths, and each flies only modes that leave its next one on its own side.
"""

from kswarm_baselines.planning.team import Team
from kswarm_env.core.state import NOBODY
from kswarm_env.core.vehicles.body import body_of
from kswarm_env.core.vehicles.inertia import resting_point
from kswarm_env.core.vehicles.kinematics import HOVER, advance, effective_action, mode_input, moved
from kswarm_env.core.walls.boxes import approach_to_box, clearance
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, kernel, subroutine
from kswarm_env.machinery.vectors import ZERO, add_scaled, clamp, distance, dot, length, load, store, subtract

_SPARE, _ROUNDING = 1e-6, 1e-13  # m, and m²


@inline
def _braking_path(state: Record, airframe: Record) -> tuple[Vector, Vector]:
    return load(state.pose), resting_point(load(state.pose), load(state.velocity), airframe)


@inline
def _share_nearest(start: Vector, way: Vector, point: Vector) -> float:
    return clamp(dot(subtract(point, start), way) / max(dot(way, way), 1e-30), 0.0, 1.0)


@subroutine
def nearest_points(start: Vector, end: Vector, other_start: Vector, other_end: Vector) -> tuple[Vector, Vector]:
    """Return the points at which two segments are nearest to each other."""
    way, other_way, apart = subtract(end, start), subtract(other_end, other_start), subtract(start, other_start)
    along, other_squared = dot(way, other_way), dot(other_way, other_way)
    skew = dot(way, way) * other_squared - along * along
    share = (along * dot(other_way, apart) - other_squared * dot(way, apart)) / skew if skew > 1e-30 else 0.0
    theirs = add_scaled(
        other_start, other_way, _share_nearest(other_start, other_way, add_scaled(start, way, clamp(share, 0.0, 1.0)))
    )
    return add_scaled(start, way, _share_nearest(start, way, theirs)), theirs


@inline
def _keep_off_neighbours(team: Team, row: int, reach: float, ends: Array, safe: Array) -> None:
    own = team.airframes[row % team.size]
    here, resting = _braking_path(team.states[row], own)
    for place, member in enumerate(team.neighbours[row]):
        if member == NOBODY:
            break
        known, other = team.neighbour_states[row, place], team.airframes[member]
        there, rests = _braking_path(known, other)
        mine, theirs = nearest_points(here, resting, there, rests)
        apart = distance(mine, theirs)
        room = 0.5 * max(apart - own.radius - other.radius - _SPARE, 0.0)
        for action in range(len(safe) if room < reach else 0):
            for point in ends[action]:
                safe[action] &= dot(subtract(load(point), mine), subtract(theirs, mine)) <= room * apart + _ROUNDING


@inline
def _clearance_of(here: Vector, ends: Array, box: Array) -> float:
    low, high, after = load(box[0]), load(box[1]), load(ends[0])
    return min(
        length(approach_to_box(here, after, low, high)), length(approach_to_box(after, load(ends[1]), low, high))
    )


@inline
def _keep_off_walls(team: Team, row: int, reach: float, ends: Array, safe: Array) -> None:
    """A UAV that wind or noise has brought too near to a wall may fly whatever takes it no nearer than braking does."""
    own, here = team.airframes[row % team.size], load(team.states[row].pose)
    for box in team.walls[row // team.size]:
        if clearance(here, load(box[0]), load(box[1])) < reach + own.radius:
            least = min(own.radius + _SPARE, _clearance_of(here, ends[HOVER], box))
            for action in range(len(safe)):
                safe[action] = safe[action] and _clearance_of(here, ends[action], box) >= least


@inline
def _overshoot(point: Vector, airframe: Record) -> float:
    """Return how far beyond the arena's edge a point is. A braking path that met the edge would bend."""
    return distance(point, moved(point, ZERO, 0.0, airframe))


@kernel
def find_safe_modes(team: Team, rows: Array, ends: Array, safe: Array) -> None:
    """Write `safe` (R, 13) for the rows. `ends` (13, 2, 3) is room for the braking path after each mode."""
    for row in rows:
        own, body, reach = team.airframes[row % team.size], body_of(team.states[row]), 0.0
        safe[row] = True
        for action in range(len(ends)):  # a turn brakes too
            flown = effective_action(action, own.planar, own.ground)
            after = advance(body, flown if mode_input(flown)[0] < 3 else HOVER, own)
            resting = resting_point(after.position, after.velocity, own)
            store(ends[action, 0], after.position)
            store(ends[action, 1], resting)
            safe[row, action] = _overshoot(resting, own) <= _overshoot(load(ends[HOVER, 1]), own)
            reach = max(reach, distance(body.position, after.position) + distance(after.position, resting))
        _keep_off_neighbours(team, row, 2.0 * reach, ends, safe[row])
        _keep_off_walls(team, row, reach, ends, safe[row])
        safe[row, HOVER] = True  # whatever rounding says
