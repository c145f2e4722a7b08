"""Goals that follow one another: `goals.waypoints`, and the lifelong task of `goals.renew`."""

from functools import cached_property
from typing import Any

import numpy as np

from kswarm_env.core.state import RECORDED
from kswarm_env.core.tasks.arrival import STUCK_AFTER
from kswarm_env.core.tasks.base import Task
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.streams import GOALS, derive, unit_interval
from kswarm_env.motions.registry import MOVES
from kswarm_env.scenario import Scenario

_DRAWS, _ROUNDS = 16, 128  # points that are drawn together for a new goal, and how often


class GoalSequence(Task):
    """At its goal, a UAV gets its next. If they renew, it succeeds while it has not collided and is not stuck."""

    @staticmethod
    def serves(scenario: Scenario) -> bool:
        return scenario.goals.renew or scenario.goals.waypoints is not None

    @cached_property
    def _passed(self) -> Array:
        """(W, N) how many goals each UAV has come to, collisions or not."""
        return np.zeros(self.state.uavs.shape, np.int64)

    @cached_property
    def _before(self) -> Array:
        """(W, N, 3) the goal before the present one, or the start."""
        return np.zeros(self.state.goals.shape)

    @cached_property
    def _lengths(self) -> Array:
        """(N,) how many goals each UAV has."""
        goals = self.scenario.goals
        if goals.renew:
            return np.full(self.scenario.num_uavs, np.inf)
        return np.array([len(own) for own in goals.waypoints or ()])

    def begin(self, which: Array) -> None:
        uavs = self.state.uavs
        self._passed[which], self._before[which] = 0, self.state.poses[which, :, :3]
        uavs["goes_on"][which], uavs["goals_reached"][which] = self._lengths > 1, 0

    def before_step(self) -> None:
        self._flying = ~self.state.clock["ended"][:, None]

    def after_step(self) -> None:
        uavs, steps = self.state.uavs, self.state.clock["step"][:, None]
        there = self._flying & (uavs["goal_distance"] <= self.scenario.goal_tolerance) & (self._passed < self._lengths)
        unharmed = ~self.state.collided()
        if there.any():
            self._passed[there] += 1
            uavs["goals_reached"] += there & unharmed
            np.copyto(uavs["progress_step"], steps, where=there)
            moving_on = there & uavs["goes_on"]
            goals = np.reshape([self._next_goal(*pair) for pair in np.argwhere(moving_on).tolist()], (-1, 3))
            self._before[moving_on] = self.state.goals[moving_on]
            self.set_goals(moving_on, goals, (self._passed + 1 < self._lengths)[moving_on])
        if self.scenario.goals.renew:
            uavs["success"] = unharmed & (steps - uavs["progress_step"] < self.scenario.steps_in(STUCK_AFTER))
            uavs["clean_arrival"] = uavs["goals_reached"] > 0

    def _next_goal(self, world: int, uav: int) -> Array:
        """Return its next waypoint, or draw a goal as the first was drawn, at a distance from the present one."""
        scenario, passed, present = self.scenario, self._passed[world, uav], self.state.goals[world]
        if waypoints := scenario.goals.waypoints:
            return np.array(waypoints[uav][passed % len(waypoints[uav])])
        key = derive(derive(derive(self.state.clock["seed"][world : world + 1], GOALS), uav), passed)
        nearest = max(scenario.goals.min_distance, 2 * scenario.goal_tolerance)
        furthest, own = scenario.goals.max_distance or np.inf, np.arange(len(present)) == uav
        low, high = (present[uav] + np.array([[-furthest], [furthest]])).clip(*scenario.box())
        for number in range(_ROUNDS):
            shares = unit_interval(derive(derive(key, number), np.arange(3 * _DRAWS))).reshape(-1, 3)
            points = low + (high - low) * shares
            points[:, 2] *= not self.state.airframes["ground"][uav]
            away = np.linalg.norm(points - present[uav], axis=1)
            for point in points[(nearest <= away) & (away <= furthest) & self._have_room(world, uav, points)]:
                if self.route(world, present, np.where(own[:, None], point, present), own)[uav]:
                    return point
        return self._before[world, uav].copy()  # there is nowhere else to go

    def _have_room(self, world: int, uav: int, points: Array) -> Array:
        """Say which points are clear of the walls, and of obstacles that never move away."""
        obstacles, room = self.state.obstacles[world], self.state.airframes["radius"][uav] + self.scenario.spawn_gap
        standing = (obstacles["motion"] != RECORDED) & ((obstacles["speed"] == 0) | ~MOVES[obstacles["motion"]])
        apart = np.linalg.norm(points[:, None] - obstacles["position"][standing], axis=-1)
        return self.clear_of_walls(world, points, room) & (apart >= room + obstacles["radius"][standing]).all(axis=1)

    def metrics(self, world: int) -> dict[str, Array]:
        scenario, reached = self.scenario, self.state.uavs["goals_reached"][world]
        clock = self.state.clock[world]
        minutes = max(clock["limit" if scenario.goals.renew else "step"], 1) * scenario.dt / 60  # a crash saves no time
        own = {"goals_reached": reached, "throughput": reached / minutes}
        return own | ({"reached": self._passed[world] > 0} if scenario.goals.renew else {})

    def episode_keys(self, history: Array) -> dict[str, Any]:
        goals = self.scenario.goals
        last = np.array([own[-1] for own in goals.waypoints]) if goals.waypoints and not goals.renew else history[-1]
        return {"goals": last, "goal_history": history} | ({"renew": True} if goals.renew else {})
