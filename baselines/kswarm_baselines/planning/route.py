"""How planners follow the shortest path round walls."""

import math
from typing import NamedTuple

from kswarm_env.core.walls.boxes import offset_from_box, reciprocals, stands_between
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import add_scaled, distance, length, load, scale, subtract

_LOOK_AHEAD = 4.0  # radii; near a corner a UAV already heads for what follows it
_BERTH = 1.0  # radii


class Route(NamedTuple):
    """The `View`'s `waypoints` and `beyond_waypoints` of one UAV."""

    waypoints: Array  # (P, 3)
    beyond: Array  # (P,)
    radius: float


@subroutine
def way_by(route: Route, place: int, point: Vector) -> Vector:
    """Return where the goal seems to be from a point that sees a waypoint: along the route, as far as that is long."""
    aim = load(route.waypoints[place])
    leg = distance(aim, point)
    if route.beyond[place] == 0.0:
        return subtract(aim, point)
    ahead = _LOOK_AHEAD * route.radius - leg
    for later in route.waypoints[place + 1 :]:
        if ahead > 0.0:
            onward = subtract(load(later), aim)
            aim = add_scaled(aim, onward, min(ahead / max(length(onward), 1e-12), 1.0))
            ahead -= length(onward)
    return scale(subtract(aim, point), (leg + route.beyond[place]) / max(distance(aim, point), 1e-12))


@subroutine
def seeming_goal(route: Route, walls: Array, here: Vector) -> Vector:
    """Return the goal, or a point that stands in for it while walls are in the way, for rules that look no further.

    It lies wide of the next corner, where there is room to pass, and is as far away as the route is long.
    """
    corner, outward = load(route.waypoints[0]), (math.inf, 0.0, 0.0)
    if route.beyond[0] == 0.0:
        return corner
    for box in walls:
        offset = offset_from_box(corner, load(box[0]), load(box[1]))
        outward = offset if length(offset) < length(outward) else outward
    aim = subtract(add_scaled(corner, outward, _BERTH), here)
    return add_scaled(here, aim, (distance(corner, here) + route.beyond[0]) / max(length(aim), 1e-12))


@inline
def waypoints_within(route: Route, here: Vector, reach: float) -> int:
    """Return how many corners in a row are within `reach`, and so might be passed."""
    for place in range(len(route.beyond) - 1):
        if route.beyond[place] == 0.0 or distance(here, load(route.waypoints[place])) >= reach:
            return place
    return len(route.beyond) - 1


@inline
def _sees(point: Vector, waypoint: Vector, walls: Array, radius: float) -> bool:
    inverse = reciprocals(subtract(waypoint, point))
    for box in walls:  # noqa: SIM110 (compiled code has no generators)
        if stands_between(point, waypoint, inverse, load(box[0]), load(box[1]), radius):
            return False
    return True


@inline
def goal_offset(route: Route, passed: int, walls: Array, point: Vector) -> Vector:
    """Return the offset at which the goal is, or seems to be, from a point."""
    return (
        subtract(load(route.waypoints[0]), point) if route.beyond[0] == 0.0 else way_from(route, passed, walls, point)
    )


@subroutine
def way_from(route: Route, passed: int, walls: Array, point: Vector) -> Vector:
    """Return `way_by` the furthest waypoint that a point sees past `walls`, if it can have `passed` that many."""
    for place in range(passed, 0, -1):
        if _sees(point, load(route.waypoints[place]), walls, route.radius):
            return way_by(route, place, point)
    return way_by(route, 0, point)
