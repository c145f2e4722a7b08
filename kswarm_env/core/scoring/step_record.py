"""The truth of a step, as reward terms in Python are shown it."""

from functools import cached_property

import numpy as np

from kswarm_env.core.guard import Ruling
from kswarm_env.core.state import NEVER, State
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import Scenario


class Step:
    """W worlds just after a step, in the world frame. Each array is a copy, made when first read.

    It holds the true state, since a reward is the designer's and no policy's.
    """

    def __init__(
        self, scenario: Scenario, state: State, max_steps: int | None = None, ruling: Ruling | None = None
    ) -> None:
        self.scenario, self._state, self._max_steps = scenario, state, max_steps or scenario.max_steps
        self._ruling = ruling or Ruling.blank(state.uavs.shape)

    @cached_property
    def poses(self) -> Array:
        """(W, N, 6) x, y, z, roll, pitch, yaw."""
        return self._state.poses.copy()

    @cached_property
    def previous_positions(self) -> Array:
        """(W, N, 3) before the step."""
        return self._state.uavs["previous"].copy()

    @cached_property
    def velocities(self) -> Array:
        """(W, N, 3)."""
        return self._state.velocities.copy()

    @cached_property
    def goals(self) -> Array:
        """(W, N, 3)."""
        return self._state.goals.copy()

    @cached_property
    def at_goal(self) -> Array:
        """(W, N) bool."""
        return self._state.uavs["goal_distance"] <= self.scenario.goal_tolerance

    @cached_property
    def progress(self) -> Array:
        """(W, N) seconds of straight flight gained towards the goal since the episode began."""
        uavs = self._state.uavs
        return (uavs["first_distance"] - uavs["to_go"]) / self._state.airframes["speed"]

    @cached_property
    def obstacles(self) -> Array:
        """(W, M, 3) true positions; NaN while absent."""
        return self._state.obstacles["position"].copy()

    @cached_property
    def obstacle_radii(self) -> Array:
        """(W, M)."""
        return self._state.radii.copy()

    @cached_property
    def actions(self) -> Array:
        """(W, N) the modes flown: hover in place of a masked one, or of a velocity."""
        return self._state.uavs["action"].astype(np.int64)

    @cached_property
    def commands(self) -> Array:
        """(W, N, 6) u, v, w, p, q and r as flown, as shares of their limits."""
        return self._state.uavs["command"].copy()

    @cached_property
    def overridden(self) -> Array:
        """(W, N) bool, where the environment's shield flew another action than was asked for."""
        return self._ruling.overridden.copy()

    @cached_property
    def unsafe(self) -> Array:
        """(W, N) bool, where that shield knew of no safe backup for the action flown."""
        return self._ruling.unsafe.copy()

    @cached_property
    def collisions(self) -> Array:
        """(W, N) bool, the UAVs that touched anything in this step."""
        return self._state.uavs["touching"].copy()

    @cached_property
    def steps(self) -> Array:
        """(W,) steps flown, this one included."""
        return self._state.clock["step"].copy()

    @cached_property
    def steps_left(self) -> Array:
        """(W,) until the time limit. An episode that is cut short ends before that."""
        return np.maximum(self._max_steps - self.steps, 0)

    @cached_property
    def steps_arrived(self) -> Array:
        """(W, N) steps since the UAV first came to its goal, that one included; 0 before."""
        arrival = self._state.uavs["arrival_step"]
        return np.where(arrival == NEVER, 0, self.steps[:, None] - np.maximum(arrival, 1) + 1)

    @cached_property
    def terminated(self) -> Array:
        """(W,) bool, the worlds whose episode has ended by its task, and not at the time limit."""
        return self._state.clock["terminated"].copy()
