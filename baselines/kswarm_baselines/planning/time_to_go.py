"""How long a UAV that can only fly along its body axes needs to reach a goal, if nothing is in its way."""

import math

from kswarm_env.machinery.arrays import Record, Vector
from kswarm_env.machinery.jit import inline


@inline
def _arctangent(ratio: float) -> float:
    """Return atan of a ratio in [0, 1] to within 0.004 rad, several times quicker than the real one."""
    return ratio * (math.pi / 4 + 0.273 * (1.0 - ratio))


@inline
def _turn_to_face(ahead: float, aside: float) -> float:
    return _arctangent(aside / max(ahead, 1e-12)) if aside <= ahead else math.pi / 2 - _arctangent(ahead / aside)


@inline
def time_to_go(to_goal: Vector, slack: float, airframe: Record) -> float:
    """Return the seconds that it takes to come within `slack` of a goal at `to_goal` in the body frame.

    It is the quickest of flying a staircase along the axes; turning once, then covering the smallest offset apart;
    and turning twice, so that an axis points at the goal. Part of a turn never beats both all of it and none.
    A ground robot has to turn its front or its back to the goal.
    """
    x, y, z = abs(to_goal[0]), abs(to_goal[1]), abs(to_goal[2])
    most, least = max(x, y, z), min(x, y, z)
    middle = x + y + z - most - least
    straight = math.sqrt(x * x + y * y + z * z)
    if straight <= slack:
        return 0.0
    if airframe.ground:
        return (straight - slack) / airframe.speed + _turn_to_face(x, max(y - 0.5 * slack, 0.0)) / airframe.turn_rate
    # A line that misses the goal by less than the slack needs no correction.
    middle, least = max(middle - 0.5 * slack, 0.0), max(least - 0.5 * slack, 0.0)
    metres_per_radian = airframe.speed / airframe.turn_rate
    turn = metres_per_radian * _arctangent(middle / most)
    detour = min(most + middle - math.sqrt(most * most + middle * middle), turn)
    if least > 0.0:
        detour += min(least * (1.0 - 0.5 * least / straight), metres_per_radian * _arctangent(least / straight))
    return (straight - slack + detour) / airframe.speed


@inline
def after_turn(to_goal: Vector, axis: int, sine: float, cosine: float) -> Vector:
    """Return a body-frame vector once the body has turned about its axis 3 (p), 4 (q) or 5 (r)."""
    x, y, z = to_goal
    if axis == 3:
        return x, cosine * y + sine * z, cosine * z - sine * y
    if axis == 4:
        return cosine * x - sine * z, y, cosine * z + sine * x
    return cosine * x + sine * y, cosine * y - sine * x, z
