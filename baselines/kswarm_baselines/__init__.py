"""What needs no training: obstacle predictors, switched MPC and reactive policies."""

from typing import Any

import numpy as np

from kswarm_baselines.predictors import PredictorSpec, make_predictor
from kswarm_baselines.predictors.base import as_positions
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array

__all__ = ["forecast"]


def forecast(history: Any, dt: float, steps: int, predictor: PredictorSpec = "koopman") -> Array:
    """Return the `steps` positions (steps, 3) that follow `history` (n, 3), which has a row every `dt` seconds.

    A row with NaN was not measured. The result is that of an online predictor that has been fed every row; a history
    whose z never changes is treated as planar.
    """
    positions = as_positions("history", history)
    measured = np.flatnonzero(~np.isnan(positions).any(axis=1))
    if not len(measured):
        raise KSwarmError("history must hold at least one position without NaN")
    heights = positions[measured, 2]
    online = make_predictor(predictor, 1, dt, steps, planar=bool((heights == heights[0]).all()))
    for position in positions[: measured[-1], None]:
        online.catch_up(position)
    for position in positions[measured[-1] :, None]:
        online.update(position)
    return online.forecast([0])[0, 1:]
