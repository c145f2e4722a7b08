"""What a picture shows, and through which windows. Lengths are in m."""

from typing import NamedTuple

import numpy as np

from kswarm_env.evaluation.episode import Episode
from kswarm_env.machinery.arrays import Array
from kswarm_env.policies.base import Intentions

FROM_ABOVE, FROM_THE_SIDE = [0, 1], [0, 2]  # the axes that a view shows
_LARGE_WORLD = 160  # UAV radii across; in a wider one a UAV is a dot, so pictures add a close-up
_CLOSE_UP = 64  # UAV radii across


class Scene(NamedTuple):
    """One instant of a world."""

    time: float  # s
    poses: Array  # (N, 6)
    goals: Array  # (N, 3)
    obstacles: Array  # (M, 3); NaN while absent
    obstacle_radii: Array  # (M,)
    trails: Array  # (points, N, 3) where the UAVs have been
    reached: Array  # (N,) bool, by now
    collided: Array  # (N,) bool, by now
    touching: Array  # (N,) bool, in the last step
    intentions: Intentions | None = None


def headings(poses: Array) -> Array:
    """Return the direction (..., 3) in which each UAV's nose points."""
    pitch, yaw = poses[..., 4], poses[..., 5]
    return np.stack([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), -np.sin(pitch)], axis=-1)


def arrivals(episode: Episode) -> Array:
    """Return (T + 1, N) bool: which UAVs have reached their goals by each pose."""
    home = np.linalg.norm(episode.poses[..., :3] - episode.goals, axis=-1) <= episode.goal_tolerance
    return np.logical_or.accumulate(home)


def frame_stride(uav_radius: float, speed: float, dt: float) -> int:
    """Return the steps between frames in which a UAV flies about a third of its radius, which looks smooth."""
    return max(1, round(0.355 * uav_radius / speed / dt))


def around_walls(bounds: Array, uav_radius: float) -> Array:
    """Return a box (2, 3) that shows the whole of a UAV at any wall."""
    return bounds + np.array([[-2.0], [2.0]]) * uav_radius


def around_action(episode: Episode) -> Array:
    """Return a box (2, 3) around all that moved. It follows obstacles a little way beyond the walls, no further."""
    beyond = 0.15 * np.ptp(episode.bounds, axis=0).max()
    obstacles = episode.obstacles.reshape(-1, 3).clip(episode.bounds[0] - beyond, episode.bounds[1] + beyond)
    points = np.concatenate([episode.poses[..., :3].reshape(-1, 3), episode.goals, obstacles])
    box = np.array([np.nanmin(points, axis=0), np.nanmax(points, axis=0)])
    box[:, 2] = min(box[0, 2], episode.bounds[0, 2]), max(box[1, 2], episode.bounds[1, 2])
    half = np.ptp(box, axis=0) / 2 + min(episode.obstacle_radii.max(initial=0), beyond) + 2 * episode.uav_radius
    half[:2] = np.maximum(half[:2], 0.5 * half.max())  # a sliver has no room for labels
    return box.mean(axis=0) + np.array([-half, half])


def close_up(box: Array, centre: Array, uav_radius: float) -> Array | None:
    """Return the part of a box around a point, if the whole is too large to make out a UAV."""
    if np.ptp(box, axis=0).max() <= _LARGE_WORLD * uav_radius:
        return None
    half = _CLOSE_UP * uav_radius / 2
    part = centre + np.array([[-half], [half]])
    part[:, 2] = part[:, 2].clip(*box[:, 2])
    return part


def inside(points: Array, box: Array, margin: float | Array = 0.0) -> Array:
    """Return which points (..., 3) lie over a box, seen from above. An absent one does not."""
    outside_by = np.maximum(box[0, :2] - points[..., :2], points[..., :2] - box[1, :2]).max(axis=-1)
    return outside_by <= margin
