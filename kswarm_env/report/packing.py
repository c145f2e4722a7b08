"""Packs episodes small enough that a report can hold hundreds. player.js unpacks them."""

import base64
import zlib
from typing import Any

import numpy as np

from kswarm_env.evaluation.episode import Episode
from kswarm_env.machinery.arrays import Array
from kswarm_env.rendering import style
from kswarm_env.rendering.distances import find_encounters
from kswarm_env.rendering.scene import (
    FROM_ABOVE,
    FROM_THE_SIDE,
    around_action,
    arrivals,
    close_up,
    goals_reached,
    inside,
    stride_of,
    usual_radius,
    walls_in_view,
)

_MAX_FRAMES = 150
_MAX_BODIES = 400  # of each kind, nearest to the middle of the view first
_LEVELS = 1500  # across the view: finer than its pixels
_YAW_LEVELS = 40  # a radian
_PRESENT, _TOUCHING, _COLLIDED, _HOME = 1, 2, 4, 8


def shared_view(episodes: list[Episode]) -> tuple[Array, bool]:
    """Return a box (2, 3) in which to show episodes side by side, and whether it is a close-up of the first."""
    corners = np.concatenate([around_action(episode) for episode in episodes])
    box, first = np.array([corners.min(axis=0), corners.max(axis=0)]), episodes[0]
    if close_up(box, box[0], usual_radius(first.radii)) is None:
        return box, False
    encounters, home = find_encounters(first), arrivals(first)[-1]
    step, uav = encounters.closest_call() if encounters.touching().any() or home.all() else (-1, int(home.argmin()))
    part = close_up(box, first.poses[step, uav, :3], usual_radius(first.radii))
    assert part is not None
    return part, True


def pack(episode: Episode, box: Array) -> dict[str, Any]:
    """Return what of an episode crosses a box.

    `motion` is base64 of deflated int16, shaped (UAVs then obstacles, x y z yaw flags, frames), and differenced
    along frames. Positions count `unit` metres from the box's low corner.
    """
    last = len(episode.actions)
    stride = stride_of(episode, _MAX_FRAMES)
    steps, unit = np.array([*range(0, last, stride), last]), np.ptp(box, axis=0).max() / _LEVELS
    poses, obstacles = episode.poses[steps], episode.obstacles[steps]
    uavs = _crossing(poses[..., :3], box, episode.radii)
    others = _crossing(obstacles, box, episode.obstacle_radii)
    positions = np.concatenate([poses[:, uavs, :3], obstacles[:, others]], axis=1)
    channels = np.zeros((*positions.shape[:2], 5))
    channels[..., :3] = np.nan_to_num((positions - box[0]) / unit).clip(-16_000, 16_000)
    channels[:, : len(uavs), 3] = poses[:, uavs, 5] % (2 * np.pi) * _YAW_LEVELS
    channels[..., 4] = _PRESENT * np.isfinite(positions[..., 0])
    contacts = find_encounters(episode).touching().cumsum(axis=0)
    channels[:, : len(uavs), 4] += _flags(contacts[steps], arrivals(episode)[steps])[:, uavs]
    changes = np.diff(channels.round().transpose(1, 2, 0), prepend=0).astype("<i2")
    return {
        "times": (steps * episode.dt).round(4).tolist(),
        "box": box.round(5).tolist(),
        "walls": episode.bounds.round(5).tolist(),
        "boxes": [  # by view: those that can be passed, and the solid ones
            [walls.round(4).tolist() for walls in walls_in_view(episode.walls, episode.bounds, box, view)]
            for view in ([FROM_ABOVE] if episode.planar else [FROM_ABOVE, FROM_THE_SIDE])
        ],
        "ground": [] if episode.ground is None else np.flatnonzero(episode.ground[uavs]).tolist(),
        "planar": bool(episode.planar),
        "unit": unit,
        "yawUnit": 1 / _YAW_LEVELS,
        "uavs": uavs.tolist(),
        "colours": np.array(style.uav_colours(len(episode.goals)))[uavs].tolist(),
        "goals": [_changes(own) for own in episode.goals_at(steps)[:, uavs].swapaxes(0, 1)],
        "goalsReached": goals_reached(episode, contacts > 0)[steps].tolist() if episode.renew else None,
        "tolerance": episode.goal_tolerance,
        "radii": episode.radii[uavs].tolist() + episode.obstacle_radii[others].round(5).tolist(),
        "motion": base64.b64encode(zlib.compress(changes.tobytes())).decode(),
    }


def _changes(goals: Array) -> list[list[Any]]:
    """Return [frame, point] for the first of a UAV's goals (frames, 3), and for each that is new."""
    frames = np.flatnonzero(np.diff(goals, axis=0, prepend=np.nan).any(axis=1)).tolist()
    return [[frame, goals[frame].round(3).tolist()] for frame in frames]


def _crossing(paths: Array, box: Array, radii: Array | float) -> Array:
    crossing = np.flatnonzero(inside(paths, box, radii).any(axis=0))
    off_centre = np.nanmin(np.linalg.norm(paths[:, crossing] - box.mean(axis=0), axis=-1), axis=0)
    return np.sort(crossing[off_centre.argsort()[:_MAX_BODIES]])


def _flags(contacts: Array, home: Array) -> Array:
    """Return (frames, N), given the steps in collision by each frame. One between two frames shows in the later."""
    touching = np.diff(contacts, axis=0, prepend=0) > 0
    return _TOUCHING * touching + _COLLIDED * (contacts > 0) + _HOME * home
