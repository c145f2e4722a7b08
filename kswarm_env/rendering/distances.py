"""The swept distances of a recorded episode, step by step. Their minima are those of metrics.json."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from kswarm_env.evaluation.episode import Episode
from kswarm_env.machinery.arrays import Array
from kswarm_env.rendering.wall_distances import sweep_walls

_POINTS_PER_TREE = 20_000
_FIRST_CANDIDATES = 4


class Nearest(NamedTuple):
    """Each is (T, N): for a step and a UAV, the nearest of the obstacles, of the other UAVs, or of the walls."""

    distance: Array  # m, centre to centre or to a wall's face, at the step's closest instant; inf if there is none
    other: Array  # its index
    touching: Array  # the UAV collided with one of them; where radii differ, not always with the nearest

    def closest(self) -> tuple[int, int] | None:
        """Return the step and the UAV of the least distance, if there is one."""
        step, uav = np.unravel_index(self.distance.argmin(), self.distance.shape)
        return (int(step), int(uav)) if np.isfinite(self.distance[step, uav]) else None


class _Bodies(NamedTuple):
    obstacles: Nearest
    uavs: Nearest


class Encounters(_Bodies):
    """How near each UAV came to everything else. It unpacks as the obstacles and the UAVs, with or without walls."""

    walls: Nearest | None = None

    def touching(self) -> Array:
        """Return (T + 1, N) bool: which UAVs collided in the step that led to each pose."""
        touching = self.obstacles.touching | self.uavs.touching
        return np.pad(touching | self.walls.touching if self.walls else touching, ((1, 0), (0, 0)))

    def closest_call(self) -> tuple[int, int]:
        """Return the pose index and the UAV of the first collision, or else of the least distance to a body."""
        collisions = np.argwhere(self.touching())
        if len(collisions):
            return int(collisions[0, 0]), int(collisions[0, 1])
        step, uav = min(self, key=lambda nearest: nearest.distance.min()).closest() or (0, 0)
        return step + 1, uav


def find_encounters(episode: Episode) -> Encounters:
    """Return the distances of every step of an episode."""
    uavs, radii = episode.poses[..., :3], episode.radii
    encounters = Encounters(
        _nearest(uavs, episode.obstacles, (radii, episode.obstacle_radii), among_themselves=False),
        _nearest(uavs, uavs, (radii, radii), among_themselves=True),
    )
    if episode.walls is not None:
        encounters.walls = _nearest_wall(episode, episode.walls)
    return encounters


def swept_distance(before: Array, after: Array) -> Array:
    """Return the least length of offsets (..., 3) that move straight from `before` to `after`."""
    move = after - before
    share = -(before * move).sum(axis=-1) / np.maximum((move * move).sum(axis=-1), 1e-30)
    return np.linalg.norm(before + move * share.clip(0, 1)[..., None], axis=-1)


def _nearest_wall(episode: Episode, walls: Array) -> Nearest:
    distance, box = np.full(episode.actions.shape, np.inf), np.zeros(episode.actions.shape, int)
    sweep_walls(np.array(episode.poses, float), np.array(walls, float), distance, box)
    return Nearest(distance, box, distance < episode.radii)


def _nearest(uavs: Array, others: Array, radii: tuple[Array, Array], among_themselves: bool) -> Nearest:
    steps = max(1, _POINTS_PER_TREE // max(uavs.shape[1], others.shape[1]))
    spans = [slice(first, first + steps + 1) for first in range(0, len(uavs) - 1, steps)]
    parts = [_search(uavs[span], others[span], radii, among_themselves) for span in spans]
    return Nearest(*map(np.concatenate, zip(*parts, strict=True)))


def _search(uavs: Array, others: Array, radii: tuple[Array, Array], among_themselves: bool) -> Nearest:
    """Sweep those that are nearest at each step's end, and more of them until none left out could have mattered."""
    shape = (len(uavs) - 1, uavs.shape[1])
    found = Nearest(np.full(shape, np.inf), np.zeros(shape, int), np.zeros(shape, bool))
    moves = np.linalg.norm(np.diff(others, axis=0), axis=-1)
    present_step, present = np.isfinite(moves).nonzero()
    if not len(present):
        return found
    slack = np.nanmax(moves) + np.linalg.norm(np.diff(uavs, axis=0), axis=-1).max() + 1e-9
    # One tree holds all these steps, set apart along a fourth axis by more than any distance in the world.
    ends = others[present_step + 1, present]
    span = 4 * max(np.abs(ends).max(), np.abs(uavs).max(), 1.0)
    tree = KDTree(np.column_stack([ends, 2 * span * present_step]), balanced_tree=False)
    (step, uav), count = np.indices(shape).reshape(2, -1), _FIRST_CANDIDATES
    while len(step):
        points = np.column_stack([uavs[step + 1, uav], 2 * span * step])
        at_end, rows = tree.query(points, count, distance_upper_bound=span)
        other = present[rows.clip(max=len(present) - 1)]
        before, after = (others[step[:, None] + end, other] - uavs[step + end, uav, None] for end in (0, 1))
        real = np.isfinite(at_end) & ~(among_themselves & (other == uav[:, None]))
        distances = np.where(real, swept_distance(before, after), np.inf)
        least = found.distance[step, uav] = distances.min(axis=1)
        found.other[step, uav] = other[np.arange(len(step)), distances.argmin(axis=1)]
        found.touching[step, uav] = (distances < radii[0][uav, None] + radii[1][other]).any(axis=1)
        unsure = at_end[:, -1] < np.maximum(least, radii[0].max() + radii[1].max()) + slack
        step, uav, count = step[unsure], uav[unsure], 2 * count
    return found
