"""The states that plans start from: carried through the latency, and with the neighbours that have gone silent."""

import numpy as np

from kswarm_baselines.planning.team import Assumptions
from kswarm_env.core.briefing import Briefing
from kswarm_env.core.perception.link import message_memory
from kswarm_env.core.perception.view import View
from kswarm_env.core.state import NOBODY
from kswarm_env.core.vehicles.body import body_of, store_body
from kswarm_env.core.vehicles.kinematics import advance, apply_command, command_in
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel


class StateEstimator:
    """Without `latency` and `silence` among the assumptions, it passes the view's states on as they are.

    Attributes:
        oldest: The most steps that a neighbour's state can be old.
    """

    def __init__(self, briefing: Briefing, airframes: Array, assumptions: Assumptions) -> None:
        dt, self._airframes = briefing.airframe.dt, airframes
        self._forgotten = message_memory(briefing.link.delay, dt)
        self.oldest = self._forgotten + round(assumptions.silence / dt) * (briefing.link.loss > 0)
        steps = round(briefing.latency / dt) * assumptions.latency
        self._pending = np.zeros((briefing.num_worlds, briefing.num_uavs, steps, 6))  # commands, the oldest first
        self._cluster: tuple[Array, Array] | None = None  # of the last step

    def update(self, view: View, fresh: Array) -> tuple[Array, Array, Array]:
        """Take in a step, and return what stands for the view's `states`, `neighbours` and `neighbour_states`."""
        states, members, heard = view.states, view.neighbours, view.neighbour_states
        stepped = np.asarray(view.active.any(axis=1))
        if self.oldest > self._forgotten:
            members, heard = members.copy(), heard.copy()
            if self._cluster:
                _recall_silent(members, heard, *self._cluster, stepped, fresh, self._forgotten, self.oldest)
            self._cluster = members, heard
        if self._pending.size:
            self._pending[fresh] = 0.0
            moved_on = np.concatenate([self._pending[:, :, 1:], view.last_commands[:, :, None]], axis=2)
            self._pending[stepped] = moved_on[stepped]
            states, heard = states.copy(), heard.copy()
            _fly_pending(states, members, heard, self._pending, self._airframes)
        return states, members, heard


@kernel
def _recall_silent(
    members: Array,
    heard: Array,
    before: Array,
    heard_before: Array,
    stepped: Array,
    fresh: Array,
    forgotten: int,
    oldest: int,
) -> None:
    """Add to each cluster those that have dropped out of it by their silence, and not by leaving."""
    worlds, uavs, room = members.shape
    for world in range(worlds):
        for uav in range(0 if fresh[world] else uavs):
            for last in range(room):
                member, age = before[world, uav, last], heard_before[world, uav, last].age + stepped[world]
                if member == NOBODY:
                    break
                for place in range(room if forgotten < age <= oldest else 0):
                    if members[world, uav, place] == NOBODY:
                        members[world, uav, place], heard[world, uav, place] = member, heard_before[world, uav, last]
                        heard[world, uav, place].age = age
                    if members[world, uav, place] == member:
                        break


@kernel
def _fly_pending(states: Array, members: Array, heard: Array, pending: Array, airframes: Array) -> None:
    """Move each UAV on by its pending commands, and its neighbours by their last mode, which is all that they tell."""
    for world in range(states.shape[0]):
        for uav, state in enumerate(states[world]):
            for command in pending[world, uav]:
                store_body(state, apply_command(body_of(state), command_in(command), airframes[uav]))
                for place, member in enumerate(members[world, uav]):
                    if member == NOBODY:
                        break
                    known = heard[world, uav, place]
                    store_body(known, advance(body_of(known), known.action, airframes[member]))
