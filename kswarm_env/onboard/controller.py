"""One UAV's control loop."""

import math
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from kswarm_env.core.state import BELIEF
from kswarm_env.core.vehicles.actions import feasible_velocities
from kswarm_env.core.vehicles.kinematics import HOVER
from kswarm_env.errors import ExtensionError, KSwarmError, PolicyError
from kswarm_env.inputs.limits import MAX_SEED, check_whole
from kswarm_env.machinery.arrays import Array
from kswarm_env.onboard.belief import Belief
from kswarm_env.onboard.packets import pack
from kswarm_env.onboard.radio import (
    UNDECIDED,
    Inbox,
    carry,
    command_of,
    read_messages,
    velocity_in,
    write_message,
    yaw_in,
)
from kswarm_env.onboard.readings import (
    NOTHING_SEEN,
    Detections,
    is_sound,
    numbers,
    read_detections,
    read_motion,
    read_points,
)
from kswarm_env.onboard.setpoints import write_setpoint
from kswarm_env.policies.pilot import Pilot
from kswarm_env.policies.registry import PolicyLike, policy_name
from kswarm_env.scenario import ScenarioLike, load_scenario

_LATEST = 2.0  # s; a tick that is later than this is taken for a clock that was set back
_MOST_STEPS = 2**29  # steps are counted in 32 bits
_UNSOUND = "is not finite, or is absurdly large"


class Command(NamedTuple):
    """What to fly until the next tick, and what to tell the others."""

    mode: int | None  # an index into `ACTION_NAMES`; None from a velocity policy
    velocity: Array  # (3,) m/s forward, left and up, in the body frame with roll and pitch left out
    yaw_rate: float  # rad/s, to the left
    message: Array  # (m,) float64 for the neighbours; empty if there is nothing to say
    reason: str = ""  # why this is not the policy's new decision for the goal as given; empty if it is
    ignored: tuple[str, ...] = ()  # what was wrong with messages that could not be used

    @property
    def action(self) -> Any:
        """The mode, or a velocity policy's action (4,), as the simulator takes it."""
        return velocity_in(self.message) if self.mode is None else self.mode

    @property
    def packet(self) -> bytes:
        """`message`, packed for a radio. `tick` takes either."""
        return pack(self.message)

    @property
    def world_velocity(self) -> Array:
        """(3,) m/s, `velocity` along the world's x, y and z."""
        (forward, left, up), yaw = self.velocity, yaw_in(self.message)
        cosine, sine = math.cos(yaw), math.sin(yaw)
        return np.array([forward * cosine - left * sine, forward * sine + left * cosine, up])


class Onboard:
    """Runs a policy for one UAV on measured data. Call `tick` every `dt` of the scenario.

    >>> onboard = Onboard("smpc-v3", "clutter", uav=3)
    >>> command = onboard.tick(time, pose, velocity, goal, detections, messages)

    Args:
        policy: Any policy or checkpoint, as for `Pilot`, but no upper bound.
        scenario: Gives the fleet, the rates, the arena, the map and the sensor. Of obstacles, only radii are read.
        uav: This UAV's index in the fleet.
        walls: (B, 2, 3) the low and high corners of the real walls, in place of the scenario's; or (B, 2, 2), for
            walls of full height. In a planar scenario all are of full height, so leave out what hangs overhead.
        latency: s until the machine begins to follow a setpoint, the same for the whole fleet; rounded to whole steps.
            The policy then decides for where the UAV will be by that time. By default, `vehicle.latency`.
        start: The time of the fleet's first tick; this UAV's own by default. Plans change stage at fixed times from
            then on, so give it to a UAV that joins later.
        seed: Of a policy that draws random numbers.
    """

    def __init__(
        self,
        policy: PolicyLike,
        scenario: ScenarioLike,
        uav: int = 0,
        *,
        walls: Any = None,
        latency: float | None = None,
        start: float | None = None,
        seed: int = 0,
    ) -> None:
        self.scenario, self._given = load_scenario(scenario), policy
        self.uav = check_whole("the UAV's index", uav, 0, self.scenario.num_uavs - 1)
        latency = self.scenario.vehicle.latency if latency is None else latency
        if not 0 <= numbers("latency", latency) <= _LATEST:
            raise KSwarmError(f"latency must be from 0 to {_LATEST:g} s, not {latency}")
        self._lead, seed = round(latency / self.scenario.dt), check_whole("the seed", seed, 0, MAX_SEED)
        self._belief = Belief(self.scenario, self.uav, walls, self._lead, seed)
        self._airframe = self._belief.state.airframes[self.uav : self.uav + 1]
        self._planar = bool(self._airframe["planar"][0])
        self._obstacle_radius = max(self.scenario.obstacle_radii(), default=None)
        self._rehearse()
        self.reset(start)

    def reset(self, start: float | None = None) -> None:
        """Begin a new flight, as a new instance with this `start` would. `policy` is built again."""
        if start is not None and not np.isfinite(numbers("start", start)):
            raise KSwarmError(f"start must be a finite time, not {start}")
        self._begin(math.nan if start is None else float(start))

    def _rehearse(self) -> None:
        """Decide a few times on the ground, so that kernels are loaded and a broken policy shows before the flight."""
        self._begin(0.0)
        if self._pilot.upper_bound:
            raise KSwarmError(f"{policy_name(self._given)} needs the true future, which no real UAV has")
        low, high = self.scenario.box()
        self._own["pose"][0, :3] = low
        self._belief.aim(low, high)
        for step in range(3):
            self._move_to(step)
            self._decide(read_detections([high], None, None, self.scenario.uav_radius, False))
        self._command(np.zeros(0))

    def _begin(self, start: float) -> None:
        self._belief.forget()
        self._pilot = Pilot(self._given, self._belief, [self.uav])
        self.policy = self._pilot.policy
        self._hovering: Any = HOVER if self.policy.control == "modes" else np.zeros(4)
        self._own, self._action = np.zeros(1, BELIEF), self._hovering  # the state at `_step`, and what was chosen then
        self._earlier = [self._hovering] * (self._lead + 1)  # the last action flown, and those that are yet to be
        self._step, self._located, self._last = -1, False, self._hover("")
        self._set_clock(start)

    def _set_clock(self, start: float) -> None:
        self._start, self._inbox = start, Inbox(self._belief.briefing, self.uav, start)

    @property
    def lidar(self) -> tuple[int, int]:
        """The rings of the scan that the policy reads, and the rays of each; no rays if it reads none."""
        return self._belief.rings, self._belief.rays // self._belief.rings

    def announce(self, time: float, pose: Any, velocity: Any = (0.0, 0.0, 0.0)) -> Array:
        """Return a message that says only where the UAV is. Send it before the first tick, for the others' first."""
        states, time = np.zeros(1, BELIEF), float(numbers("time", time))
        states["pose"], states["velocity"] = read_motion(pose, velocity, self._planar)
        sound = math.isfinite(time) and is_sound(states["pose"][0]) and is_sound(states["velocity"][0])
        return write_message(self.uav, time, states[0], UNDECIDED) if sound else np.zeros(0)

    def tick(
        self,
        time: float,
        pose: Any,
        velocity: Any,
        goal: Any,
        detections: Any = None,
        messages: Iterable[Any] | None = None,
        *,
        ids: Any = None,
        radii: Any = None,
        ranges: Any = None,
    ) -> Command:
        """Take in one tick's measurements, in the world frame, and decide. Only a wrong shape or type raises.

        In a planar scenario z is not read, and every point may be just x and y.

        Args:
            time: s, on a clock that the fleet shares.
            pose: (6,) x, y, z, roll, pitch, yaw. Roll and pitch are not read. Just x and y are for a vehicle without
                a heading, which follows `Command.world_velocity`.
            velocity: (3,).
            goal: (3,).
            detections: (D, 3) the centres of the objects seen, in any order.
            messages: Those that have arrived since the last tick, in any order, packed or not.
            ids: (D,) a number that stays with each obstacle, or -1. Without one, a detection may also be a UAV.
            radii: (D,) or one for all; by default the largest of the scenario's obstacles.
            ranges: The lidar's scan in m, if the policy reads one, in the order of `View.lidar`. As in ROS, -inf is
                too close to measure, +inf is no echo, and NaN is a dropout.
        """
        time, goal = float(numbers("time", time)), read_points("goal", goal, self._planar)
        (pose, velocity), has_yaw = read_motion(pose, velocity, self._planar), len(pose) == 6
        seen = self._read_detections(detections, ids, radii)
        ranges = None if ranges is None else numbers("ranges", ranges, self._belief.rays or None)
        messages = read_messages(messages)
        step, mistimed = self._step_at(time)
        if mistimed is not None:
            return mistimed._replace(ignored=self._receive(messages))
        self._move_to(step)
        ignored = self._receive(messages)
        if reason := self._locate(pose, velocity, has_yaw) or self._lacking(goal, ranges):
            self._coast()
            self._last = self._command((), reason)
        else:
            self._belief.ranges = ranges
            self._last = self._head_for(goal, pose[:3], seen)
        return _copy(self._last)._replace(ignored=ignored)

    def _read_detections(self, positions: Any, ids: Any, radii: Any) -> Detections:
        seen = read_detections(positions, ids, radii, self._obstacle_radius or math.nan, self.scenario.planar)
        if (unknown := np.isnan(seen.radii)).any():
            seen.radii[unknown] = radius = self.scenario.uav_radius
            warnings.warn(
                f"{self.scenario.name} has no obstacles to take a radius from, so detections get the UAV's own, "
                f"{radius:g} m; pass radii to tick()",
                stacklevel=3,
            )
        return seen

    def _head_for(self, goal: Array, here: Array, seen: Detections) -> Command:
        """Return the policy's command, or a hover if it fails or walls bar the way."""
        outside = self._belief.aim(here, goal)
        try:
            plan = self._decide(seen)
        except ExtensionError as error:
            return self._command((), f"{policy_name(self._given)} failed: {error}")
        if blockage := self._belief.blockage(here):
            return self._command((), blockage)
        moved = f"the goal is {outside:.3g} m outside the arena, and was moved to its edge" if outside else ""
        return self._command(plan)._replace(reason=moved)

    def _step_at(self, time: float) -> tuple[int, Command | None]:
        """Return the step that is nearest to a time, and what to answer if that is not a later one than the last."""
        if not math.isfinite(time):
            return 0, self._hover("the time is not finite")
        if math.isnan(self._start):
            self._set_clock(time)
        steps = (time - self._start) / self.scenario.dt
        if self._step < 0 and steps < -0.5:
            return 0, self._hover("the flight has not started yet")
        if not self._step - max(_LATEST / self.scenario.dt, 2.0) < steps < _MOST_STEPS:
            self._begin(math.nan)
            return 0, self._hover("the clock has jumped, so the flight begins again")
        step = round(steps)
        if step == self._step:
            return step, _copy(self._last)._replace(reason=self._last.reason or "this tick was answered already")
        return step, self._hover("the tick is older than the last one") if step < self._step else None

    def _move_to(self, step: int) -> None:
        """Carry the own state on to a step. Policies expect every step, so they are shown those skipped."""
        skipped = step - self._step - 1
        for _ in range(skipped if skipped <= self._belief.state.rules["memory"][0] else 0):
            self._carry()
            self._coast()
        self._carry()
        self._step = step

    def _carry(self) -> None:
        self._earlier = [*self._earlier[1:], self._action]
        self._fly(self._own, self._earlier[0])
        self._step += 1

    def _fly(self, own: Array, action: Any) -> None:
        carry(own, np.array([HOVER if np.ndim(action) else action]), self._airframe, np.array([command_of(action)]))

    def _ahead(self) -> Array:
        """Return the own state at the time when this step's action takes effect."""
        own = self._own.copy()
        for action in self._earlier[1:] or [UNDECIDED]:
            self._fly(own, action)
        return own

    def _coast(self) -> None:
        """Show the policy a step without measurements, and leave its answer unused."""
        if np.isfinite(self._belief.state.goals).all():
            action = self._action
            with suppress(ExtensionError):  # the next tick will report it
                self._decide(NOTHING_SEEN)
            self._action = action

    def _receive(self, messages: list[Array | bytes]) -> tuple[str, ...]:
        if math.isnan(self._start):
            return ()
        return tuple(self._inbox.receive(messages, max(self._step, 0), self.policy))

    def _locate(self, pose: Array, velocity: Array, has_yaw: bool) -> str:
        """Take in the measured state, or say what is wrong with it."""
        if not (is_sound(pose) and is_sound(velocity)):
            return f"the {'velocity' if is_sound(pose) else 'pose'} {_UNSOUND}"
        if (outside := math.dist(pose[:3], pose[:3].clip(*self.scenario.bounds))) > self.scenario.sensing.range:
            return f"the pose is {outside:.3g} m outside the arena"
        virtual = slice(3, 5 if has_yaw else 6)  # the angles that only the model has
        pose[virtual] = self._own["pose"][0, virtual]
        self._own["pose"], self._own["velocity"], self._located = pose, velocity, True
        return ""

    def _lacking(self, goal: Array, ranges: Array | None) -> str:
        if not is_sound(goal):
            return f"the goal {_UNSOUND}"
        if self._belief.rays and (ranges is None or np.isnan(ranges).all()):
            return "the policy needs the lidar's ranges" + ("" if ranges is None else ", and all are NaN")
        return ""

    def _decide(self, seen: Detections) -> Array:
        """Set the action, and return what the policy has to tell the others."""
        fleet, heard = self._inbox.states(self._step)
        fleet[self.uav], heard[self.uav] = self._ahead()[0], True
        self._belief.update(self._step, fleet, heard, seen, command_of(self._earlier[-1]))
        action = np.asarray(self._pilot.actions())[0, self.uav]
        if action.ndim:
            self._action = feasible_velocities(action, self._airframe[0])
        else:
            self._action = int(action) if self._belief.action_masks[self.uav, action] else HOVER
        try:
            plan = numbers("its message", self.policy.message(0, self.uav), None)
        except Exception as error:
            raise PolicyError(f"gave no message: {error}") from error
        return plan if is_sound(plan) else plan[:0]

    def _hover(self, reason: str) -> Command:
        return Command(None if np.ndim(self._hovering) else HOVER, np.zeros(3), 0.0, np.zeros(0), reason)

    def _command(self, plan: Any, reason: str = "") -> Command:
        own, velocity, yaw_rate = self._ahead(), np.zeros(3), 0.0
        if reason:
            self._action = self._hovering
        else:
            yaw_rate = write_setpoint(own, self._action, self._airframe, velocity)
        # Without a pose, it tells the others where it should be by now: they must go on avoiding it.
        message = write_message(self.uav, self._start + self._step * self.scenario.dt, own[0], self._action, plan)
        mode = None if np.ndim(self._action) else int(self._action)
        return Command(mode, velocity, yaw_rate, message if self._located else message[:0], reason)


def _copy(command: Command) -> Command:
    return command._replace(velocity=command.velocity.copy(), message=command.message.copy())
