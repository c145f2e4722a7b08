"""The block `motion`."""

import numpy as np

from kswarm_env.core.observing.block import Block
from kswarm_env.core.perception.view import View
from kswarm_env.machinery.arrays import Array


class Motion(Block):
    """A UAV's own velocity and airframe, which it needs where it has inertia or the fleet is mixed."""

    bounds = (-1.0, 1.0)

    def __call__(self, view: View) -> Array:
        return np.clip(view.velocities / (2 * self.briefing.airframe.speed), *self.bounds)
