"""What the caller hands in. A wrong shape is a fault of the program, and raises; a wrong value is one of the sensor."""

from typing import Any, NamedTuple

import numpy as np

from kswarm_env.core.state import NOBODY
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array

_ABSURD = 1e9  # m, m/s or rad; the squares of much more would overflow
_MEASURED = [0, 1, 2, 5]  # of a pose


class Detections(NamedTuple):
    """D objects that a sensor reports."""

    positions: Array  # (D, 3) m
    ids: Array  # (D,) int64, negative where the sensor gives none
    radii: Array  # (D,) m

    def only(self, rows: Array | slice) -> "Detections":
        """Return some of them."""
        return Detections(self.positions[rows], self.ids[rows], self.radii[rows])


def numbers(name: str, given: Any, *shape: int | None) -> Array:
    """Return a copy as floats, if it has the `shape`, in which None is any length."""
    try:
        values = np.asarray(given)
    except ValueError:
        raise KSwarmError(f"the rows of {name} differ in length") from None
    if values.dtype.kind not in "fiu":
        raise KSwarmError(f"{name} must be numbers, not {given!r:.40}")
    if values.shape == (0,) and shape[:1] == (None,):
        values = values.reshape(0, *[length or 0 for length in shape[1:]])
    if values.ndim != len(shape) or any(want not in (None, has) for want, has in zip(shape, values.shape, strict=True)):
        raise KSwarmError(f"{name} must have the shape {str(shape).replace('None', 'n')}, not {values.shape}")
    return values.astype(float)


def is_sound(values: Array) -> Any:
    """Say for each row whether all its values could be real."""
    return (np.abs(values) < _ABSURD).all(axis=-1)


def read_motion(pose: Any, velocity: Any, planar: bool) -> tuple[Array, Array]:
    """Return the pose (6,) with no roll or pitch, and the velocity (3,); in a plane, also with no height or climb."""
    level, velocity = np.zeros(6), numbers("velocity", velocity, 3)
    level[_MEASURED] = numbers("pose", pose, 6)[_MEASURED]
    if planar:
        level[2] = velocity[2] = 0.0
    return level, velocity


def read_detections(positions: Any, ids: Any, radii: Any, usual_radius: float, planar: bool) -> Detections:
    """Return the detections that have a position. One without a radius gets the usual one."""
    positions = numbers("detections", () if positions is None else positions, None, 3)
    count = len(positions)
    named = np.full(count, NOBODY, np.int64)
    if ids is not None:
        values = numbers("ids", ids, count)
        known = (values >= 0) & (values < 2.0**63)
        named[known] = np.asarray(ids)[known]  # as floats, large ids would run together
    radii = usual_radius if radii is None else radii
    radii = numbers("radii", np.full(count, radii) if np.isscalar(radii) else radii, count)
    radii[~((radii >= 0) & (radii < _ABSURD))] = usual_radius
    if planar:
        positions[:, 2] = 0.0
    return Detections(positions, named, radii).only(is_sound(positions))
