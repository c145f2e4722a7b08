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
    walls: Array | None = None  # (B, 2, 3)
    uav_radii: Array | None = None  # (N,), like the next, for a mixed fleet
    ground: Array | None = None
    goals_reached: int | None = None  # by all, where goals renew


def headings(poses: Array) -> Array:
    """Return the direction (..., 3) in which each UAV's nose points."""
    pitch, yaw = poses[..., 4], poses[..., 5]
    return np.stack([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), -np.sin(pitch)], axis=-1)


def chassis(poses: Array, radii: Array, view: list[int]) -> Array:
    """Return the corners (N, 4, 3) of the squares that frame ground robots in a view. From above they turn."""
    angles = poses[:, 5, None] * (view == FROM_ABOVE) + np.pi * np.array([0.25, 0.75, 1.25, 1.75])
    corners = np.repeat(poses[:, None, :3], 4, axis=1)
    corners[..., view] += 1.6 * radii[:, None, None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return corners


def name_of(episode: Episode, uav: int) -> str:
    """Return what a caption calls a vehicle."""
    return f"{'ground robot' if episode.ground is not None and episode.ground[uav] else 'UAV'} {uav}"


def walls_in_view(walls: Array | None, bounds: Array, box: Array, view: list[int]) -> tuple[Array, Array]:
    """Return the walls over a box, (B, 2, 3) each: those that a UAV can pass in front of or behind, and the others."""
    walls = np.zeros((0, 2, 3)) if walls is None else walls
    walls = walls[((walls[:, 0, :2] <= box[1, :2]) & (walls[:, 1, :2] >= box[0, :2])).all(axis=1)]
    depth = 3 - sum(view)
    solid = (walls[:, 0, depth] <= bounds[0, depth]) & (walls[:, 1, depth] >= bounds[1, depth])
    return walls[~solid], walls[solid]


def arrivals(episode: Episode) -> Array:
    """Return (T + 1, N) bool: which UAVs have reached their last goals by each pose."""
    last = np.isclose(episode.goals_at(slice(None)), episode.goals, rtol=0).all(axis=-1) & (not episode.renew)
    return np.logical_or.accumulate(_at_goals(episode) & last)


def _at_goals(episode: Episode) -> Array:
    return np.linalg.norm(episode.poses[..., :3] - episode.goals_at(slice(None)), axis=-1) <= episode.goal_tolerance


def goals_reached(episode: Episode, collided: Array) -> Array:
    """Return (T + 1,) how many renewed goals count by each pose, given who has `collided` (T + 1, N) by then."""
    return np.append(0, (_at_goals(episode) & ~collided)[1:].sum(axis=1).cumsum())


def frame_stride(uav_radius: float | Array, speed: float | Array, dt: float) -> int:
    """Return the steps between frames in which a UAV flies about a third of its radius, which looks smooth."""
    return max(1, round(float(np.min(0.355 * uav_radius / speed / dt))))


def stride_of(episode: Episode, most_frames: int) -> int:
    """Return the steps between the frames of an episode."""
    speeds = episode.speed if episode.speeds is None else episode.speeds
    return max(frame_stride(episode.radii, speeds, episode.dt), -(-len(episode.actions) // most_frames))


def usual_radius(radii: Array) -> float:
    """Return the UAV radius by which a picture is scaled."""
    return float(np.median(radii))


def around_walls(bounds: Array, uav_radius: float) -> Array:
    """Return a box (2, 3) that shows the whole of a UAV at any wall."""
    return bounds + np.array([[-2.0], [2.0]]) * uav_radius


def around_action(episode: Episode) -> Array:
    """Return a box (2, 3) around all that moved, and around the whole arena if that has walls in it.

    It follows obstacles a little way out of the arena, no further.
    """
    beyond = 0.15 * np.ptp(episode.bounds, axis=0).max()
    obstacles = episode.obstacles.reshape(-1, 3).clip(episode.bounds[0] - beyond, episode.bounds[1] + beyond)
    arena = episode.bounds[: 0 if episode.walls is None else 2]
    uavs, goals = episode.poses[..., :3].reshape(-1, 3), episode.goals_at(slice(None)).reshape(-1, 3)
    points = np.concatenate([uavs, goals, obstacles, arena])
    box = np.array([np.nanmin(points, axis=0), np.nanmax(points, axis=0)])
    box[:, 2] = min(box[0, 2], episode.bounds[0, 2]), max(box[1, 2], episode.bounds[1, 2])
    half = np.ptp(box, axis=0) / 2 + min(episode.obstacle_radii.max(initial=0), beyond) + 2 * episode.radii.max()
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
