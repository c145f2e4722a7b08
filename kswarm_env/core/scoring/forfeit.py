"""The reward term `forfeit`. Where a collision ends the episode it also ends the charge for time, so ramming pays."""

import numpy as np

from kswarm_env.core.scoring.step_record import Step
from kswarm_env.machinery.arrays import Array


def forfeit(step: Step) -> Array:
    """Charge all for the time left, as if they hovered through it, and take back the colliders' progress."""
    scenario, weights = step.scenario, step.scenario.reward
    crashed = scenario.end_on_collision & step.collisions.any(axis=1, keepdims=True)
    time = min(weights.time, 0.0) * scenario.dt * step.steps_left[:, None] * (step.collisions | ~step.at_goal)
    return weights.forfeit * crashed * (time - step.collisions * np.maximum(weights.progress * step.progress, 0.0))
