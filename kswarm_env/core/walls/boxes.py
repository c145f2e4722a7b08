"""The geometry of one axis-aligned box, given by its `low` and `high` corner."""

from kswarm_env.machinery.arrays import Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import add_scaled, clamp, dot, subtract

HAIR = 1e-9  # m; a box is this much larger to a ray, so that one along the floor meets it


@inline
def offset_from_box(point: Vector, low: Vector, high: Vector) -> Vector:
    """Return the vector to a point from the nearest point of the box; 0 inside it."""
    x, y, z = point
    return x - clamp(x, low[0], high[0]), y - clamp(y, low[1], high[1]), z - clamp(z, low[2], high[2])


@inline
def clearance(point: Vector, low: Vector, high: Vector) -> float:
    """Return by how much the box could grow on all sides before it held the point."""
    x, y, z = offset_from_box(point, low, high)
    return max(abs(x), abs(y), abs(z))


@subroutine
def approach_to_box(start: Vector, end: Vector, low: Vector, high: Vector) -> Vector:
    """Return `offset_from_box` at the instant of a straight flight when it is shortest.

    The slope of its squared length rises, and is linear between the instants at which a face's plane is crossed.
    """
    move = subtract(end, start)
    early, late = 0.0, 1.0
    falling, rising = dot(offset_from_box(start, low, high), move), dot(offset_from_box(end, low, high), move)
    if falling >= 0.0 or rising <= 0.0:
        return offset_from_box(start if falling >= 0.0 else end, low, high)
    for axis in range(3):
        for face in (low[axis], high[axis]):
            crossing = (face - start[axis]) / move[axis]
            if early < crossing < late:
                slope = dot(offset_from_box(add_scaled(start, move, crossing), low, high), move)
                if slope < 0.0:
                    early, falling = crossing, slope
                else:
                    late, rising = crossing, slope
    nearest = early + (late - early) * falling / (falling - rising)
    return offset_from_box(add_scaled(start, move, nearest), low, high)


@inline
def reciprocal(component: float) -> float:
    """Return 1 / a ray's component, kept finite so that no NaN comes of a ray along a face."""
    return 1.0 / (component if abs(component) > 1e-30 else 1e-30)


@inline
def reciprocals(direction: Vector) -> Vector:
    return reciprocal(direction[0]), reciprocal(direction[1]), reciprocal(direction[2])


@inline
def passage(start: Vector, inverse: Vector, low: Vector, high: Vector, margin: float) -> tuple[float, float]:
    """Return when the line start + t · direction enters and leaves the box grown by `margin`; it misses if in ≥ out.

    `inverse` is `reciprocals(direction)`.
    """
    x0, x1 = (low[0] - margin - start[0]) * inverse[0], (high[0] + margin - start[0]) * inverse[0]
    y0, y1 = (low[1] - margin - start[1]) * inverse[1], (high[1] + margin - start[1]) * inverse[1]
    z0, z1 = (low[2] - margin - start[2]) * inverse[2], (high[2] + margin - start[2]) * inverse[2]
    return max(min(x0, x1), min(y0, y1), min(z0, z1)), min(max(x0, x1), max(y0, y1), max(z0, z1))


@inline
def crosses(start: Vector, inverse: Vector, low: Vector, high: Vector, margin: float) -> bool:
    """Say whether the line of `passage` is in the box at some t from 0 to 1."""
    enters, leaves = passage(start, inverse, low, high, margin)
    return max(enters, 0.0) < min(leaves, 1.0)


@inline
def stands_between(start: Vector, end: Vector, inverse: Vector, low: Vector, high: Vector, margin: float) -> bool:
    """Say whether a flight comes within `margin` of the box, and nearer than either of its ends already is."""
    if not crosses(start, inverse, low, high, margin):
        return False
    room = min(clearance(start, low, high), clearance(end, low, high)) - HAIR
    return room >= margin or (room > 0.0 and crosses(start, inverse, low, high, room))
