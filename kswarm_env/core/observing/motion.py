"""The block `motion`."""

import numpy as np

from kswarm_env.core.briefing import Briefing
from kswarm_env.core.observing.block import Block
from kswarm_env.core.perception.view import View
from kswarm_env.core.vehicles.frames import in_body_frame, load_axes
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.vectors import ZERO, add, divide, greatest, least, load, store


class Motion(Block):
    """A UAV's own velocity and airframe, which it needs where it has inertia or the fleet is mixed.

    The 10 values are its velocity in the body frame, in units of 2 v̄; a second's flight and its radius, in
    sensing ranges; its turn rate over π; dt, the response time and v̄ / the cap on acceleration, in s; and 1 for a
    ground robot.
    """

    bounds = (-1.0, 1.0)

    def __init__(self, briefing: Briefing) -> None:
        super().__init__(briefing)
        own, unit = briefing.airframes, briefing.sensing.range
        sizes = own["speed"] / unit, own["radius"] / unit, own["turn_rate"] / np.pi
        times = own["dt"], own["response_time"], own["speed"] / own["max_acceleration"]
        rows = np.column_stack([np.zeros((len(own), 3)), *sizes, *times, own["ground"]])
        self._at_rest = rows.clip(*self.bounds).astype(np.float32)

    def __call__(self, view: View) -> Array:
        values = np.repeat(self._at_rest[None], len(view.active), axis=0)
        _write_velocities(view.states, self.briefing.airframes, values)
        return values


@kernel
def _write_velocities(states: Array, airframes: Array, values: Array) -> None:
    for world in range(len(states)):
        for uav, state in enumerate(states[world]):
            velocity = add(in_body_frame(load_axes(state.rotation), load(state.velocity)), ZERO)  # no −0
            store(values[world, uav], least(greatest(divide(velocity, 2 * airframes[uav].speed), -1.0), 1.0))
