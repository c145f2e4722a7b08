"""The two policies that any other should beat."""

import numpy as np

from kswarm_env.core.observing.standard import GOAL_DIRECTION
from kswarm_env.core.perception.view import View
from kswarm_env.core.vehicles.kinematics import HOVER, action_mask
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.streams import derive, unit_interval
from kswarm_env.policies.base import Policy

FORWARD, UP, LEFT_TURN, DOWN, RIGHT_TURN = 1, 3, 6, 9, 12
_LEVEL_MOVES = np.array([FORWARD, 2, 7, 8])  # +u, +v, -u, -v: a quarter turn apart


class RandomPolicy(Policy):
    """Draws evenly from the modes that the scenario allows."""

    def act(self, view: View) -> Array:
        allowed = np.flatnonzero(action_mask(self.briefing.airframe.planar))
        bits = derive(derive(view.random_keys, view.steps)[:, None], np.arange(self.briefing.num_uavs))
        return allowed[(unit_interval(bits) * len(allowed)).astype(int)]


class GreedyPolicy(Policy):
    """Turns its nearest body axis to the goal and flies there, avoiding nothing."""

    def act(self, view: View) -> Array:
        airframe = self.briefing.airframe
        ahead, left, up = np.moveaxis(view.observations[..., GOAL_DIRECTION : GOAL_DIRECTION + 3], -1, 0)
        bearing = np.arctan2(left, ahead)
        quarter = np.round(bearing / (np.pi / 2)).astype(int)
        error = bearing - quarter * np.pi / 2
        actions = _LEVEL_MOVES[quarter % 4]
        actions = np.where(
            np.abs(error) > airframe.turn_rate * airframe.dt, np.where(error > 0, LEFT_TURN, RIGHT_TURN), actions
        )
        actions = np.where(np.abs(up) > np.hypot(ahead, left), np.where(up > 0, UP, DOWN), actions)
        home = np.linalg.norm(view.goals - view.poses[..., :3], axis=-1) <= self.briefing.goal_tolerance
        return np.where(home, HOVER, actions)
