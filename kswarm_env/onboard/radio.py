"""The messages between UAVs, and the latest word of each member of the fleet."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from kswarm_env.core.perception.link import LINK_MEMORY
from kswarm_env.core.perception.view import Briefing
from kswarm_env.core.state import NEVER, NEWS
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS, advance, body_at
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.vectors import ZERO, load, store
from kswarm_env.onboard.readings import is_sound, numbers
from kswarm_env.policies.base import Policy

MESSAGE_FORMAT = 1
UNDECIDED = -1  # in place of a mode, from a UAV that has not chosen one yet

# Where a message keeps what. The policy's own numbers follow these.
_FORMAT, _SENDER, _STAMP, _POSE, _VELOCITY, _LAST_MODE, _MODE = 0, 1, 2, slice(3, 9), slice(9, 12), 12, 13
_HEADER = 14


def write_message(sender: int, stamp: float, news: Any, mode: int, plan: Any = ()) -> Array:
    """Return the message of a UAV whose state is the `NEWS` record, and that is about to fly `mode`."""
    state = [*news["pose"], *news["velocity"][:3], news["action"]]
    return np.array([MESSAGE_FORMAT, sender, stamp, *state, mode, *plan], float)


def yaw_in(message: Array) -> float:
    """Return the sender's yaw, or 0 if the message is empty."""
    return float(message[_POSE][5]) if len(message) else 0.0


def read_messages(given: Iterable[Any] | None) -> list[Array]:
    """Return the messages that are not empty."""
    if given is not None and not np.iterable(given):
        raise KSwarmError(f"messages must be a list of arrays, not {given!r:.40}")
    messages = [numbers("each of the messages", each, None) for each in (() if given is None else given)]
    for message in messages:
        if 0 < len(message) < _HEADER:
            raise KSwarmError(f"a message has at least {_HEADER} numbers, not {len(message)}")
    return [message for message in messages if len(message)]


@kernel
def carry(news: Array, modes: Array, airframes: Array) -> None:
    """Take each of the `NEWS` records one step on by its mode, unless that is `UNDECIDED`."""
    for index, known in enumerate(news):
        if modes[index] != UNDECIDED:
            after = advance(body_at(known.pose, load(known.velocity)), modes[index], airframes[index], ZERO)
            store(known.pose, after.position)
            known.pose[3], known.pose[4], known.pose[5] = after.attitude
            store(known.velocity, after.velocity)
            known.action = modes[index]


class Inbox:
    """What `uav` has heard of the others. Step 0 is at the time `start`."""

    def __init__(self, briefing: Briefing, uav: int, start: float) -> None:
        self._briefing, self._uav, self._start = briefing, uav, start
        self._memory = round((briefing.link.delay + LINK_MEMORY) / briefing.airframe.dt)
        self._news = np.zeros(briefing.num_uavs, NEWS)
        self._steps, self._modes = np.full(briefing.num_uavs, NEVER), np.full(briefing.num_uavs, UNDECIDED)

    def receive(self, messages: list[Array], now: int, policy: Policy) -> list[str]:
        """Keep each sender's newest message, and let the policy hear it. Return what is wrong with any of them."""
        faults = []
        for message in messages:
            step = (float(message[_STAMP]) - self._start) / self._briefing.airframe.dt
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
        if message[_FORMAT] != MESSAGE_FORMAT:
            return f"has the format {message[_FORMAT]:g}, not {MESSAGE_FORMAT}"
        if not (sender.is_integer() and 0 <= sender < len(self._news)):
            return f"is not from this fleet of {len(self._news)}"
        known_modes = last in range(NUM_ACTIONS) and mode in range(UNDECIDED, NUM_ACTIONS)
        if not (known_modes and is_sound(message[_POSE.start :]) and np.isfinite(message[_STAMP])):
            return "is garbled"
        if not -1.5 < age < self._memory + 0.5:  # a neighbour's loop may be a tick ahead
            return f"is {'too old' if age > 0 else 'from the future'}; do the clocks agree?"
        return ""

    def _file(self, message: Array, step: int, policy: Policy) -> None:
        sender, mode = int(message[_SENDER]), int(message[_MODE])
        if sender != self._uav and (step, mode != UNDECIDED) > (self._steps[sender], self._modes[sender] != UNDECIDED):
            self._news[sender] = message[_POSE], [*message[_VELOCITY], 0.0], message[_LAST_MODE], 0
            self._steps[sender], self._modes[sender] = step, mode
            policy.hear(0, sender, step, message[_HEADER:])

    def news(self, now: int) -> tuple[Array, Array]:
        """Return a `NEWS` record for each of the fleet, and which of them (N,) count.

        A message says which mode its sender flew next, so it tells of the step after its own.
        """
        news, ages = self._news.copy(), now - self._steps
        heard = ages <= self._memory
        modes = np.where(heard & (ages > 0), self._modes, UNDECIDED)
        carry(news, modes, self._briefing.airframes)
        news["age"] = np.maximum(ages - (modes != UNDECIDED), 0) * heard
        return news, heard
