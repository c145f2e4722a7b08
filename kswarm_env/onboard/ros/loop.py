"""Decides when to tick, and on what. It takes ROS's messages, but needs no ROS."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kswarm_env.errors import KSwarmError
from kswarm_env.onboard.controller import Command, Onboard
from kswarm_env.onboard.ros import messages

_EPOCH = 720_720  # steps; any stage's length divides it, so nodes that begin at its multiples change stage together
_JUMP = 2.0  # s
_GRACE = 0.25  # of a step, for which a tick waits for that step's own data
_NOWHERE = np.full(6, np.nan)


class ControlLoop:
    """Holds the newest message of each topic, and ticks an `Onboard` at each multiple of its `dt` on the fleet's clock.

    Args:
        onboard: What decides.
        frame: That of the odometry, the goal and the plan.
        scan_frame: That of a lidar at the UAV's centre, facing forward; by default the odometry's child frame.
        timeout: s after which a sensor's last message is stale.
        warn: Is told of each fault when it begins.
    """

    def __init__(
        self, onboard: Onboard, frame: str, scan_frame: str | None, timeout: float, warn: Callable[[str], Any]
    ) -> None:
        self.onboard, self._warn = onboard, warn
        self.frame, self._scan_frame = frame.lstrip("/"), scan_frame and scan_frame.lstrip("/")
        self._dt, (rings, self._rays) = onboard.scenario.dt, onboard.lidar
        if rings > 1:
            raise KSwarmError(f"the policy reads {rings} rings of rays, but a LaserScan has one")
        self._timeout = max(timeout, self._dt)
        self.sensors = ["odom", "detections"] + ["scan"] * bool(self._rays)
        self._needed = [each for each in self.sensors if each != "detections" or onboard.scenario.obstacle_radii()]
        self._latest: dict[str, Any] = {}
        self._packets: list[bytes] = []
        self._used, self._step, self._told = None, -math.inf, dict[str, float]()
        self.body_frame = ""

    @property
    def time(self) -> float:
        """That of the last tick."""
        return self._step * self._dt

    def receive(self, topic: str, message: Any) -> None:
        if topic == "radio":
            self._packets = [*self._packets[-4 * self.onboard.scenario.num_uavs :], bytes(message.data)]
        else:
            self._latest[topic] = message

    def poll(self, now: float) -> Command | None:
        """Return a command if a tick is due."""
        step = math.floor(now / self._dt + 1e-4)
        if step == self._step:
            return None
        time = step * self._dt
        fresh = all(
            each in self._latest and abs(messages.stamp_of(self._latest[each]) - time) < self._dt / 2
            for each in self._needed
        )
        if not fresh and now - time < _GRACE * self._dt:
            return None
        faults = []
        if not 0 < step - self._step <= max(_JUMP / self._dt, 2):
            faults += ["the clock has jumped, so the flight begins again"] * math.isfinite(self._step)
            self.onboard.reset(step // _EPOCH * _EPOCH * self._dt)
        self._step, packets, self._packets = step, self._packets, []
        inputs, fault = self._inputs(now)
        command = self.onboard.tick(time, messages=packets, **inputs)
        self._tell([*faults, fault or command.reason, *command.ignored])
        return command

    def _inputs(self, now: float) -> tuple[dict[str, Any], str]:
        """Return the arguments of a tick, and what is wrong. The goal comes last: `Onboard` hovers without one."""
        inputs, topic = {"pose": _NOWHERE, "velocity": _NOWHERE[:3], "goal": _NOWHERE[:3]}, "odom"
        try:
            own = messages.read_odometry(self._recent(topic, now), self.frame)
            inputs |= {"pose": own.pose, "velocity": own.velocity}
            self.body_frame, topic = own.body_frame, "detections"
            if topic in self._needed or topic in self._latest:
                message = self._recent(topic, now)
                points = messages.read_detections(message, self.frame, own)
                inputs |= {} if message is self._used else {"detections": points}  # twice, they would seem to stand
                self._used = message
            if (topic := "scan") in self.sensors:
                frame = self._scan_frame or own.body_frame
                inputs["ranges"] = messages.read_scan(self._recent(topic, now), frame, self._rays)
            topic = "goal_pose"
            inputs["goal"] = messages.read_goal(self._recent(topic, None), self.frame)
        except KSwarmError as error:
            return inputs, f"hovering for want of {topic}: {error}"
        return inputs, ""

    def _recent(self, topic: str, now: float | None) -> Any:
        if topic not in self._latest:
            raise KSwarmError("none has arrived")
        age = 0.0 if now is None else now - messages.stamp_of(self._latest[topic])
        if abs(age) > self._timeout:
            raise KSwarmError("the last is stale" if age > 0 else "the last is from the future; do the clocks agree?")
        return self._latest[topic]

    def _tell(self, faults: list[str]) -> None:
        """Warn of each fault once, and again only after it has been gone for a while. Numbers in it may change."""
        for fault in filter(None, faults):
            kind = fault.translate(str.maketrans("", "", "0123456789."))
            if abs(self.time - self._told.get(kind, math.inf)) > 5 * _JUMP:
                self._warn(fault)
            self._told[kind] = self.time
