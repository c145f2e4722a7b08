"""A vehicle's state, declared once: as the value that kernels pass round, and as the fields that records embed."""

from typing import Any, NamedTuple

from kswarm_env.core.vehicles.frames import Axes, body_to_world, load_axes, store_axes
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.records import VECTOR
from kswarm_env.machinery.vectors import ZERO, load, store

BODY: dict[str, Any] = {
    "rotation": ("f8", (3, 3)),  # R_v, whose columns are the body's axes
    "velocity": VECTOR,  # in the world frame
    "pose": ("f8", (6,)),  # x, y, z, roll, pitch, yaw
}


class Body(NamedTuple):
    """A pose and a velocity. The rotation is kept so that flying straight needs no trigonometry."""

    position: Vector
    attitude: Vector
    axes: Axes
    velocity: Vector = ZERO  # compiled code must give it, as Numba fills in no defaults


@inline
def body_at(pose: Array, velocity: Vector = ZERO) -> Body:
    attitude = pose[3], pose[4], pose[5]
    return Body(load(pose), attitude, body_to_world(attitude), velocity)


@inline
def body_of(record: Record) -> Body:
    """Return the state in a record that has the fields of `BODY`."""
    pose = record.pose
    return Body(load(pose), (pose[3], pose[4], pose[5]), load_axes(record.rotation), load(record.velocity))


@inline
def store_body(record: Record, body: Body) -> None:
    store(record.pose, body.position)
    record.pose[3], record.pose[4], record.pose[5] = body.attitude
    store_axes(record.rotation, body.axes)
    store(record.velocity, body.velocity)
