"""The reward term `forfeit`. Where a collision ends the episode it also ends the charge for time, so ramming pays."""

import warnings

import numpy as np

from kswarm_env.core.scoring.step_record import Step
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import Scenario


def forfeit(step: Step) -> Array:
    """Leave no UAV of a crashed world with more than if it had hovered at its start until the time limit.

    So it takes back all progress, and charges for the time left and the time since arriving. Were the bystanders
    spared, a team would still gain by flying blindly.
    """
    scenario, weights = step.scenario, step.scenario.reward
    crashed = scenario.end_on_collision & step.collisions.any(axis=1, keepdims=True)
    time = min(weights.time, 0.0) * scenario.dt * (step.steps_left[:, None] + step.steps_arrived)
    return weights.forfeit * crashed * (time - np.maximum(weights.progress * step.progress, 0.0))


def warn_if_ramming_pays(scenario: Scenario, steps: int) -> None:
    """Warn if a collision costs less than the charge for time that it saves, in an episode of `steps`."""
    weights = scenario.reward
    saved = -weights.time * scenario.dt * steps * (1 - weights.forfeit) if weights.time < 0 else 0.0
    cost = -weights.collision - weights.contact * scenario.dt
    if scenario.end_on_collision and saved > max(cost, 0.0):
        warnings.warn(
            f"under end_on_collision this reward pays for ramming: a collision costs {cost:g} and saves up to "
            f'{saved:g} in charges for time. To train on it, pass reward={{"forfeit": 1}}',
            stacklevel=1,  # one place, so that many environments warn once
        )
