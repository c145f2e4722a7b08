"""The expert's way out of jams: who makes no headway aims to the right of its goal, as on a roundabout.

A UAV needs only its own pose for this. All turn the same way, so those that block each other begin to circle.
"""

import numpy as np

from kswarm_env.arrays import Array
from kswarm_env.policies.view import Briefing, View

_SLOW = 0.35  # of v̄; headway below this counts as being held up
_WIDEST = 0.6 * np.pi  # rad


class Detours:
    """Keeps, for each UAV, the angle by which it aims to the right of its goal."""

    def __init__(self, briefing: Briefing, patience: float) -> None:
        self._briefing, self._patience = briefing, patience
        self._held_up = np.zeros((briefing.num_worlds, briefing.num_uavs))  # s

    def aims(self, view: View, fresh: Array) -> Array:
        """Return the point (W, N, 3) that each UAV should make for."""
        airframe, positions = self._briefing.airframe, view.poses[..., :3]
        to_goal = view.goals - positions
        distances = np.linalg.norm(to_goal, axis=-1)
        crowded = (view.neighbours[..., :1] >= 0).any(axis=-1) | (view.obstacle_ages == 0).any(axis=-1)
        return view.goals
