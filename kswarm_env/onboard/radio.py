"""The messages between UAVs, and the latest of each member of the fleet."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from kswarm_env.core.briefing import Briefing
from kswarm_env.core.perception.link import message_memory
from kswarm_env.core.state import BELIEF, NEVER
from kswarm_env.core.vehicles.actions import velocity_commands
from kswarm_env.core.vehicles.body import body_at, store_body
from kswarm_env.core.vehicles.frames import wrap_angle
from kswarm_env.core.vehicles.kinematics import HOVER, MODES, NUM_ACTIONS, apply_command, command_in
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.vectors import ZERO, load
from kswarm_env.onboard.packets import unpack
from kswarm_env.onboard.readings import is_sound, numbers
from kswarm_env.policies.base import Policy

MESSAGE_FORMAT = 1
VELOCITY_FORMAT = 2  # the same, with the velocity that it is about to fly before the policy's numbers
UNDECIDED = -1  # in place of a mode, from a UAV that has not chosen one yet

# Where a message keeps what. The policy's own numbers follow these.
_FORMAT, _SENDER, _STAMP, _POSE, _VELOCITY, _LAST_MODE, _MODE = 0, 1, 2, slice(3, 9), slice(9, 12), 12, 13
_HEADER, _ACTION = 14, slice(14, 18)


def write_message(sender: int, stamp: float, states: Any, mode: Any, plan: Any = ()) -> Array:
    """Return the message of a UAV whose state is the `BELIEF` record, and that is about to fly a mode or a velocity."""
    state = [*states["pose"], *states["velocity"], states["action"]]
    version, action = (VELOCITY_FORMAT, [HOVER, *mode]) if np.ndim(mode) else (MESSAGE_FORMAT, [mode])
    return np.array([version, sender, stamp, *state, *action, *plan], float)


def velocity_in(message: Array) -> Array:
    """Return the velocity action (4,) in a message, or 0 if it has none."""
    return message[_ACTION].copy() if len(message) and message[_FORMAT] == VELOCITY_FORMAT else np.zeros(4)


def command_of(action: Any) -> Array:
    """Return the command (6,) of a mode or of a feasible velocity."""
    return np.insert(action, [3, 3], 0.0) if np.ndim(action) else MODES[action]


def yaw_in(message: Array) -> float:
    """Return the sender's yaw, or 0 if the message is empty."""
    return float(message[_POSE][5]) if len(message) else 0.0


def read_messages(given: Iterable[Any] | None) -> list[Array | bytes]:
    """Return the messages and packets that are not empty."""
    if given is not None and not np.iterable(given):
        raise KSwarmError(f"messages must be a list of arrays, not {given!r:.40}")
    messages: list[Array | bytes] = [
        bytes(each) if isinstance(each, bytes | bytearray) else numbers("each of the messages", each, None)
        for each in (() if given is None else given)
    ]
    for message in messages:
        if 0 < len(message) < _HEADER and not isinstance(message, bytes):
            raise KSwarmError(f"a message has at least {_HEADER} numbers, not {len(message)}")
    return [message for message in messages if len(message)]


def carry(states: Array, modes: Array, airframes: Array, commands: Array | None = None) -> None:
    """Work out the rotations of `BELIEF` records, and take each one step on, unless its mode is `UNDECIDED`.

    They fly their `commands` (n, 6), which by default are their modes'.
    """
    _carry(states, modes, MODES[modes] if commands is None else commands, airframes)


@kernel
def _carry(states: Array, modes: Array, commands: Array, airframes: Array) -> None:
    for index, known in enumerate(states):
        known.pose[5] = wrap_angle(known.pose[5])
        body = body_at(known.pose, load(known.velocity))
        if modes[index] != UNDECIDED:
            body, known.action = apply_command(body, command_in(commands[index]), airframes[index], ZERO), modes[index]
        store_body(known, body)


class Inbox:
    """What `uav` has heard of the others. Step 0 is at the time `start`."""

    def __init__(self, briefing: Briefing, uav: int, start: float) -> None:
        self._briefing, self._uav, self._start = briefing, uav, start
        self._memory = message_memory(briefing.link.delay, briefing.airframe.dt)
        self._states = np.zeros(briefing.num_uavs, BELIEF)
        self._steps, self._modes = np.full(briefing.num_uavs, NEVER), np.full(briefing.num_uavs, UNDECIDED)
        self._commands = np.zeros((briefing.num_uavs, 6))

    def receive(self, messages: list[Array | bytes], now: int, policy: Policy) -> list[str]:
        """Keep each sender's newest message, and let the policy hear it. Return what is wrong with any of them."""
        faults, dt = [], self._briefing.airframe.dt
        for given in messages:
            message = unpack(given, self._start + now * dt) if isinstance(given, bytes) else given
            if message is None:
                faults.append("a packet is garbled, or of an unknown format")
                continue
            step = (float(message[_STAMP]) - self._start) / dt
            if fault := self._fault(message, now - step):
                faults.append(f"a message from UAV {message[_SENDER]:g} {fault}")
                continue
            try:
                self._file(message, round(step), policy)
            except Exception as error:  # the policy's own
                faults.append(f"the policy could not hear UAV {message[_SENDER]:g}: {type(error).__name__}: {error}")
        return list(dict.fromkeys(faults))

    def _fault(self, message: Array, age: float) -> str:
        sender, last, mode = message[[_SENDER, _LAST_MODE, _MODE]].tolist()
        if message[_FORMAT] not in (MESSAGE_FORMAT, VELOCITY_FORMAT):
            return f"has the format {message[_FORMAT]:g}, not {MESSAGE_FORMAT} or {VELOCITY_FORMAT}"
        if not (sender.is_integer() and 0 <= sender < len(self._states)):
            return f"is not from this fleet of {len(self._states)}"
        known_modes = last in range(NUM_ACTIONS) and mode in range(UNDECIDED, NUM_ACTIONS)
        whole = len(velocity_in(message)) == 4
        if not (whole and known_modes and is_sound(message[_POSE.start :]) and np.isfinite(message[_STAMP])):
            return "is garbled"
        if not -1.5 < age < self._memory + 0.5:  # a neighbour's loop may be a tick ahead
            return f"is {'too old' if age > 0 else 'from the future'}; do the clocks agree?"
        return ""

    def _file(self, message: Array, step: int, policy: Policy) -> None:
        sender, mode = int(message[_SENDER]), int(message[_MODE])
        if sender != self._uav and (step, mode != UNDECIDED) > (self._steps[sender], self._modes[sender] != UNDECIDED):
            known = self._states[sender]
            known["pose"], known["velocity"], known["action"] = message[_POSE], message[_VELOCITY], message[_LAST_MODE]
            self._steps[sender], self._modes[sender] = step, mode
            by_velocity, airframe = message[_FORMAT] == VELOCITY_FORMAT, self._briefing.airframes[sender]
            self._commands[sender] = velocity_commands(velocity_in(message), airframe) if by_velocity else MODES[mode]
            policy.hear(0, sender, step, message[_ACTION.stop if by_velocity else _HEADER :])

    def states(self, now: int) -> tuple[Array, Array]:
        """Return a `BELIEF` record for each of the fleet, and which of them (N,) count.

        A message says what its sender flew next, so it tells of the step after its own.
        """
        states, ages = self._states.copy(), now - self._steps
        heard = ages <= self._memory
        modes = np.where(heard & (ages > 0), self._modes, UNDECIDED)
        carry(states, modes, self._briefing.airframes, self._commands)
        states["age"] = np.maximum(ages - (modes != UNDECIDED), 0) * heard
        return states, heard
