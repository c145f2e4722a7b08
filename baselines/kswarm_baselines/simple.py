"""The two policies that any other should beat."""

import numpy as np

from kswarm_baselines.planning.modes import Modes
from kswarm_env.core.observing.standard import GOAL_DIRECTION
from kswarm_env.core.perception.view import View
from kswarm_env.core.vehicles.kinematics import HOVER
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.streams import unit_interval
from kswarm_env.policies.base import Policy

FORWARD, UP, LEFT_TURN, DOWN, RIGHT_TURN = 1, 3, 6, 9, 12
_LEVEL_MOVES = np.array([FORWARD, 2, 7, 8])  # +u, +v, -u, -v: a quarter turn apart


class RandomPolicy(Policy):
    """Draws evenly from the modes that its vehicle has."""

    def act(self, view: View) -> Array:
        modes, uavs = Modes.allowed_by(self.briefing.action_masks), np.arange(self.briefing.num_uavs)
        return modes.table[uavs, (unit_interval(view.random_bits) * modes.counts).astype(int)]


class GreedyPolicy(Policy):
    """Turns its nearest body axis to the goal and flies there, avoiding nothing."""

    observation = "raw"

    def act(self, view: View) -> Array:
        airframes = self.briefing.airframes
        ahead, left, up = np.moveaxis(view.observations[..., GOAL_DIRECTION : GOAL_DIRECTION + 3], -1, 0)
        bearing = np.arctan2(left, ahead)
        spacing = 1 + airframes["ground"]  # wheels cannot go sideways
        quarter = np.round(bearing / (spacing * np.pi / 2)).astype(int) * spacing
        error = bearing - quarter * np.pi / 2
        actions = _LEVEL_MOVES[quarter % 4]
        actions = np.where(
            np.abs(error) > airframes["turn_rate"] * airframes["dt"],
            np.where(error > 0, LEFT_TURN, RIGHT_TURN),
            actions,
        )
        actions = np.where(np.abs(up) > np.hypot(ahead, left), np.where(up > 0, UP, DOWN), actions)
        home = np.linalg.norm(view.goals - view.poses[..., :3], axis=-1) <= self.briefing.goal_tolerance
        return np.where(home, HOVER, actions)
