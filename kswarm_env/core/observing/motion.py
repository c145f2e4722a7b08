"""The block `motion`."""

import numpy as np

from kswarm_env.core.briefing import Briefing
from kswarm_env.core.observing.block import Block
from kswarm_env.core.perception.view import View
from kswarm_env.machinery.arrays import Array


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
        self._airframes = np.column_stack([*sizes, *times, own["ground"]])

    def __call__(self, view: View) -> Array:
        values = np.empty((*view.active.shape, 3 + self._airframes.shape[1]), np.float32)
        values[..., :3] = view.in_body_frame(view.velocities) / (2 * self.briefing.airframes["speed"][:, None])
        values[..., 3:] = self._airframes
        return values.clip(*self.bounds, out=values)
