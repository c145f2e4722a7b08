"""The block `goal_velocity`."""

from kswarm_env.core.observing.block import Block
from kswarm_env.core.perception.view import View
from kswarm_env.machinery.arrays import Array


class GoalVelocity(Block):
    """The velocity of a moving goal, in the body frame and in units of 2 v̄."""

    bounds = (-1.0, 1.0)

    def __call__(self, view: View) -> Array:
        unit = 2 * self.briefing.airframes["speed"][:, None]
        return (view.in_body_frame(view.goal_velocities) / unit).clip(*self.bounds)
