"""What the caller hands in. A wrong shape is a fault of the program, and raises; a wrong value is one of the sensor."""

from typing import Any, NamedTuple

import numpy as np

from kswarm_env.core.state import NOBODY
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.settings import validate
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario.tables import Walls

_ABSURD = 1e9  # m, m/s or rad; the squares of much more would overflow
_MEASURED = {6: [0, 1, 2, 5], 2: [0, 1]}  # of a pose, by its length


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


def read_points(name: str, given: Any, planar: bool, *rows: int | None) -> Array:
    """Return points (*rows, 3). In a plane z may be left out, and is taken to be 0 anyway."""
    points = numbers(name, given, *rows, 2 if planar and _width(given) == 2 else 3)
    return np.concatenate([points[..., :2], np.zeros_like(points[..., :1])], axis=-1) if planar else points


def _width(given: Any) -> int:
    """Return the length of the last axis, or 0 if there is none."""
    try:
        return np.shape(given)[-1]
    except (ValueError, IndexError):
        return 0


def is_sound(values: Array) -> Any:
    """Say for each row whether all its values could be real."""
    return (np.abs(values) < _ABSURD).all(axis=-1)


def read_motion(pose: Any, velocity: Any, planar: bool) -> tuple[Array, Array]:
    """Return the pose (6,) with no roll or pitch, and the velocity (3,); in a plane, also with no height or climb.

    There a pose may be just x and y. Three numbers are refused, since the third could be a height or a yaw.
    """
    level, length = np.zeros(6), 2 if planar and _width(pose) == 2 else 6
    level[_MEASURED[length]] = numbers("pose", pose, length)[_MEASURED[length]]
    if planar:
        level[2] = 0.0
    return level, read_points("velocity", velocity, planar)


def read_walls(walls: Any, planar: bool) -> list[Walls]:
    """Return boxes (B, 2, 3), or (B, 2, 2) of full height, as a scenario's. In a plane, each is in the way."""
    boxes = numbers("walls", walls, None, 2, 2 if _width(walls) == 2 else 3)
    if not is_sound(boxes).all():
        raise KSwarmError("walls must be finite")
    entries = [
        validate(Walls, {"low": low, "high": high}, f"walls.{index}")
        for index, (low, high) in enumerate(boxes.tolist())
    ]
    return [Walls(low=entry.low[:2], high=entry.high[:2]) for entry in entries] if planar else entries


def read_detections(positions: Any, ids: Any, radii: Any, usual_radius: float, planar: bool) -> Detections:
    """Return the detections that have a position. One without a radius gets the usual one."""
    positions = read_points("detections", () if positions is None else positions, planar, None)
    count = len(positions)
    named = np.full(count, NOBODY, np.int64)
    if ids is not None:
        values = numbers("ids", ids, count)
        known = (values >= 0) & (values < 2.0**63)
        named[known] = np.asarray(ids)[known]  # as floats, large ids would run together
    radii = usual_radius if radii is None else radii
    radii = numbers("radii", np.full(count, radii) if np.isscalar(radii) else radii, count)
    radii[~((radii >= 0) & (radii < _ABSURD))] = usual_radius
    return Detections(positions, named, radii).only(is_sound(positions))


NOTHING_SEEN = read_detections(None, None, None, 0.0, False)  # stands for a step at which the sensor was not read
