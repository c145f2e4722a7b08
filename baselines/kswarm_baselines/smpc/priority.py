"""Who yields to whom: priority inheritance, after PIBT (K. Okumura and others, 2022), without its grid.

A UAV plans through neighbours of lower priority, at a small cost, while safe braking keeps it off them. They see
that plan coming as they would an obstacle, and get out of its way. One that stands in its way inherits its priority,
less one, and so can push others aside in turn.
"""

import numpy as np

from kswarm_baselines.planning.distributed import TOP_PRIORITY
from kswarm_baselines.planning.surroundings import Surroundings
from kswarm_baselines.planning.team import Team
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.perception.view import View
from kswarm_env.core.state import NOBODY
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import closest_approach, length, load, subtract

_CHAIN = 8  # a priority is handed on at most this many times, less one, so that it cannot circle for good
_CLASS = (TOP_PRIORITY + 1) // 2  # a UAV that has not reached its goal yet is so much above one that has
_IN_THE_WAY, _ALARM = 1.1, 2.0  # times the distance at which they would touch: of a plan, and of an obstacle
_STIRRED = 2.0  # radii from where it was


class Priorities:
    """Each UAV's own priority. It is drawn for each goal, and again whenever the UAV has been held fast for a while."""

    def __init__(self, briefing: Briefing, patience: float) -> None:
        shape, self._tolerance = (briefing.num_worlds, briefing.num_uavs), briefing.goal_tolerance
        self._stirred, self._patience = _STIRRED * briefing.airframes["radius"], patience / briefing.airframe.dt
        self._goals, self._anchors = np.zeros((2, *shape, 3))
        self._drawn, self._held = np.zeros((2, *shape), np.int64)
        self._arrived = np.zeros(shape, bool)

    def update(self, view: View, fresh: Array) -> tuple[Array, Array]:
        """Take in a step. Return the priorities (W, N), and who has a new goal."""
        positions, there = view.poses[..., :3], view.guide_lengths <= self._tolerance
        renewed = fresh[:, None] | (np.linalg.norm(view.goals - self._goals, axis=-1) > self._tolerance)
        free = renewed | there | (np.linalg.norm(positions - self._anchors, axis=-1) > self._stirred)
        self._goals, self._anchors[free] = view.goals, positions[free]
        self._held = np.where(free, 0, self._held + view.active)
        if (drawing := renewed | (self._held > self._patience)).any():
            self._drawn[drawing] = view.random_bits[drawing] % (_CLASS // _CHAIN) * _CHAIN + _CHAIN - 1
            self._held[drawing], self._arrived[drawing] = 0, False
        self._arrived |= there
        return self._drawn + _CLASS * ~self._arrived, renewed


@inline
def _passes_over(path: Array, point: Vector, within: float) -> bool:
    for stage in range(len(path) - 1):
        before, after = subtract(load(path[stage]), point), subtract(load(path[stage + 1]), point)
        if length(closest_approach(before, after)) < within:
            return True
    return False


@inline
def first_neighbour(count: int, members: Array) -> int:
    """Return where the cluster begins among `count` bodies around a UAV; it comes last."""
    for place, member in enumerate(members):
        if member == NOBODY:
            return count - place
    return count - len(members)


@subroutine
def is_threatened(around: Surroundings, count: int, team: Team, row: int) -> bool:
    """Say whether a moving obstacle is forecast to come near to where a UAV is now."""
    here = load(team.states[row].pose)
    for body in range(around.wall_count[0], first_neighbour(count, team.neighbours[row])):
        if not around.lasting[body] and _passes_over(around.paths[body], here, _ALARM * around.touching[body]):
            return True
    return False


@subroutine
def settle_precedence(around: Surroundings, count: int, team: Team, row: int, own: int, insistence: float) -> None:
    """Write a UAV's priority, and weigh down the neighbours that must yield to it. Of equals, the later one does."""
    members, here = team.neighbours[row], load(team.states[row].pose)
    first = first_neighbour(count, members)
    for body in range(first, count):
        theirs, within = around.priorities[body], _IN_THE_WAY * around.touching[body]
        if theirs > own and theirs % _CHAIN and _passes_over(around.paths[body], here, within):
            own = theirs - 1
    team.priorities[row] = own
    for body in range(first, count):
        theirs = around.priorities[body]
        yields = 0 < theirs < own or (theirs == own and members[body - first] > row % team.size)
        around.weights[body], around.lasting[body] = insistence if yields else 1.0, theirs == 0
