"""Reads ROS's standard messages, by REP 103 (axes and units) and REP 117 (ranges). A bad one raises a `KSwarmError`."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array


class Odometry(NamedTuple):
    pose: Array  # (6,)
    velocity: Array  # (3,) in the world frame
    rotation: Rotation
    body_frame: str


def stamp_of(message: Any) -> float:
    """Return the time in a message's header, in s."""
    return float(message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec)


def frame_of(message: Any, *known: str) -> str:
    """Return a message's frame, if it is one of the `known`. Nothing is looked up in tf."""
    frame = str(message.header.frame_id).lstrip("/")
    if frame not in known:
        raise KSwarmError(f"it is in the frame {frame!r}, not in {' or '.join(map(repr, filter(None, known)))}")
    return frame


def _finite(name: str, *values: float) -> Array:
    if not all(map(math.isfinite, values)):
        raise KSwarmError(f"its {name} is not finite")
    return np.array(values)


def read_odometry(message: Any, frame: str) -> Odometry:
    """The pose is in the header's frame, and the twist in the child's."""
    frame_of(message, frame)
    point, turn, twist = message.pose.pose.position, message.pose.pose.orientation, message.twist.twist.linear
    quaternion = _finite("orientation", turn.x, turn.y, turn.z, turn.w)
    if abs(math.hypot(*quaternion) - 1.0) > 0.1:
        raise KSwarmError("its orientation is not a unit quaternion")
    rotation, body_frame = Rotation.from_quat(quaternion), str(message.child_frame_id).lstrip("/")
    nose, velocity = rotation.apply([1.0, 0.0, 0.0]), _finite("twist", twist.x, twist.y, twist.z)
    pose = np.append(_finite("position", point.x, point.y, point.z), [0.0, 0.0, math.atan2(nose[1], nose[0])])
    return Odometry(pose, velocity if body_frame == frame else rotation.apply(velocity), rotation, body_frame)


def read_goal(message: Any, frame: str) -> Array:
    frame_of(message, frame)
    return _finite("position", message.pose.position.x, message.pose.position.y, message.pose.position.z)


def read_detections(message: Any, frame: str, own: Odometry) -> Array:
    """Return the points (D, 3) of a `PoseArray` in the world frame or the body's. `Onboard` drops NaN."""
    points = np.reshape([(each.position.x, each.position.y, each.position.z) for each in message.poses], (-1, 3))
    in_world = frame_of(message, frame, own.body_frame) == frame
    return points if in_world else own.pose[:3] + points @ own.rotation.as_matrix().T


def read_scan(message: Any, frame: str, rays: int) -> Array:
    """Return for each of a policy's rays the range of the beam nearest to it; no echo where the scan does not reach."""
    frame_of(message, frame)
    ranges, step = np.array(message.ranges, float), message.angle_increment
    if not (len(ranges) and math.isfinite(message.angle_min + step) and step):
        raise KSwarmError("it has no ranges, or no angles")
    ranges[np.isfinite(ranges) & (ranges < message.range_min)] = np.nan
    ranges[ranges > message.range_max] = np.inf
    offsets = message.angle_min + step * np.arange(len(ranges)) - math.tau * np.arange(rays)[:, None] / rays
    offsets = np.abs((offsets + math.pi) % math.tau - math.pi)
    return np.where(offsets.min(axis=1) <= abs(step), ranges[offsets.argmin(axis=1)], np.inf)
