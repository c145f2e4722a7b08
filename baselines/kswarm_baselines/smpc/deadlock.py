"""Deadlock resolution: a UAV that makes no progress aims along the first free line to the right of its goal.

All turn the same way, so UAVs that block each other begin to circle, as on a roundabout, and one in a pocket follows
its edge. It takes only the UAV's own surroundings.
"""

import math

import numpy as np

from kswarm_baselines.planning.steering import swung_right
from kswarm_baselines.planning.surroundings import Surroundings, nearest_pass, offset_from
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.perception.view import View
from kswarm_env.core.vehicles.kinematics import moved
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import add, add_scaled, distance, dot, length, load, subtract

_LINES = 24  # tried in a full turn
_PROGRESS = 2.0  # UAV radii nearer to the goal than before
_NEW_GOAL = 0.5  # of the way to it; a goal that moves less in a step is the same one, jittering or drifting
_LEAST_WARINESS = 0.15
_SIGHT = 1.25  # a line must be free for this many horizons of flight


class DeadlockDetector:
    """Notices which UAVs have gone `patience` seconds without getting clearly nearer to their goals."""

    def __init__(self, briefing: Briefing, patience: float) -> None:
        self._gain = _PROGRESS * briefing.airframes["radius"]
        self._patience = patience / briefing.airframe.dt
        self._mark = np.zeros((briefing.num_worlds, briefing.num_uavs))  # m from the goal at the last progress
        self._waited = np.zeros(self._mark.shape, np.int64)  # steps since then
        self._goals, self._positions = np.zeros((2, *self._mark.shape, 3))  # at the last step
        self._distances = np.zeros(self._mark.shape)  # likewise
        self._dt, self._speeds = briefing.airframe.dt, briefing.airframes["speed"]
        self._delays = np.zeros(self._mark.shape)  # s lost on the way to the goal, against flying there at full speed

    def deadlocked(self, view: View, fresh: Array) -> Array:
        """Take in a step, and return who is deadlocked, (W, N)."""
        distances, positions, anew = view.guide_lengths, view.poses[..., :3], fresh[:, None]
        if (shifted := (view.goals != self._goals).any(axis=-1) & ~anew).any():  # as a real UAV's goal may be
            # Only its own flight is progress, so the mark moves by the rest of the change in distance.
            flown = ((positions - self._positions) * view.guide_directions).sum(axis=-1)
            self._mark = self._mark + shifted * (distances - self._distances + flown)
            anew = anew | (np.linalg.norm(view.goals - self._goals, axis=-1) > _NEW_GOAL * self._distances)
        lost = self._dt * view.active - (self._distances - distances) / self._speeds
        self._delays = np.where(anew | (distances < self._gain), 0.0, self._delays + lost)
        self._goals, self._positions, self._distances = view.goals, positions, distances
        gained = anew | (distances < np.maximum(self._mark - self._gain, self._gain))
        self._mark = np.where(gained, distances, self._mark)
        self._waited = np.where(gained, 0, self._waited + view.active)
        return self._waited > self._patience

    def wariness(self, impatience: float) -> Array:
        """Return the weight (W, N) of obstacles. It falls as a UAV is held up, or a throng would keep it for good."""
        return np.maximum(1 / (1 + (impatience * self._delays) ** 2), _LEAST_WARINESS)


@inline
def _is_free(around: Surroundings, bodies: range, start: Vector, end: Vector) -> bool:
    """Say whether a line misses every lasting body, each taken where it will be halfway through the horizon."""
    for body in bodies:
        center = load(around.paths[body, len(around.times) // 2])
        halves, offset = load(around.halves[body]), subtract(start, center)
        nearest = nearest_pass(halves, offset, subtract(end, center))
        ahead = dot(offset_from(halves, offset), subtract(end, start)) < 0.0
        if around.lasting[body] and ahead and length(nearest) < around.touching[body]:
            return False
    return True


@subroutine
def way_round(around: Surroundings, count: int, here: Vector, goal: Vector, airframe: Record) -> Vector:
    """Return the goal, swung to the right about the UAV until the line to it is free."""
    away = distance(goal, here)
    share = min(1.0, _SIGHT * airframe.speed * around.times[-1] / away)
    for body in range(around.wall_count[0], count):
        if distance(load(around.paths[body, 0]), goal) < around.touching[body]:
            return goal  # there is no way round what sits on the goal; wait for it to leave
    for line in range(_LINES):
        swung = swung_right(subtract(goal, here), line * math.tau / _LINES)
        end = add_scaled(here, swung, share)
        inside_walls = distance(end, moved(here, swung, share, airframe)) == 0.0
        first = 0 if line else around.wall_count[0]  # the way to the goal bends round walls by itself
        if inside_walls and _is_free(around, range(first, count), here, end):
            return add(here, swung)
    return goal
