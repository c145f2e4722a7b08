"""What boxes hide from one point, in its own level, by bearing. On a large map, nearly every corner is hidden."""

import math

from kswarm_env.core.walls.boxes import clearance
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, subroutine

BEARINGS = 2048  # `shadows` has for each the squared distance beyond which all is hidden
_INSET = 1e-6  # m; a line that only grazes a box is not hidden


@inline
def _bearing(x: float, y: float) -> float:
    """Return a number from 0 to `BEARINGS` that rises with the angle, and is quicker to find."""
    slope = y / (abs(x) + abs(y) + 1e-12)
    return (BEARINGS / 4) * (2.0 + math.copysign(1.0 - slope, -x))


@inline
def is_hidden(shadows: Array, move: Vector) -> bool:
    x, y, z = move
    return (z == 0.0) & (x * x + y * y > shadows[int(_bearing(x, y)) % BEARINGS])


@subroutine
def cast_shadow(shadows: Array, start: Vector, low: Vector, high: Vector, margin: float) -> None:
    """Add the bearings that lie wholly behind a box, grown by `margin` as far as that leaves `start` outside."""
    margin = min(margin, clearance(start, low, high)) - _INSET
    if margin <= 0.0 or not low[2] <= start[2] <= high[2]:
        return
    middle = _bearing(0.5 * (low[0] + high[0]) - start[0], 0.5 * (low[1] + high[1]) - start[1])
    first, last, furthest = middle, middle, 0.0
    for x in (low[0] - margin - start[0], high[0] + margin - start[0]):
        for y in (low[1] - margin - start[1], high[1] + margin - start[1]):
            bearing = middle + (_bearing(x, y) - middle + BEARINGS / 2) % BEARINGS - BEARINGS / 2
            first, last, furthest = min(first, bearing), max(last, bearing), max(furthest, x * x + y * y)
    for whole in range(math.ceil(first), math.floor(last)):
        shadows[whole % BEARINGS] = min(shadows[whole % BEARINGS], furthest)
