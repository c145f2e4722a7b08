"""How planners follow the guide round walls."""

from typing import NamedTuple

from kswarm_env.core.walls.boxes import reciprocals, stands_between
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import add_scaled, distance, length, load, scale, subtract

_LOOK_AHEAD = 4.0  # radii; near a corner a UAV already heads for what follows it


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


@inline
def seeming_goal(route: Route, here: Vector) -> Vector:
    """Return the goal, or the point that stands in for it while walls are in the way."""
    return load(route.waypoints[0]) if route.beyond[0] == 0.0 else add_scaled(here, way_by(route, 0, here), 1.0)


@inline
def _sees(point: Vector, waypoint: Vector, walls: Array, radius: float) -> bool:
    inverse = reciprocals(subtract(waypoint, point))
    for box in walls:  # noqa: SIM110 (compiled code has no generators)
        if stands_between(point, waypoint, inverse, load(box[0]), load(box[1]), radius):
            return False
    return True


@subroutine
def way_from(route: Route, passed: int, walls: Array, point: Vector) -> Vector:
    """Return `way_by` the furthest waypoint that a point sees past `walls`, if it can have `passed` that many."""
    for place in range(passed, 0, -1):
        if _sees(point, load(route.waypoints[place]), walls, route.radius):
            return way_by(route, place, point)
    return way_by(route, 0, point)
