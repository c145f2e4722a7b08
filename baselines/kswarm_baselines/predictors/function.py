"""Makes a predictor of a user's function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kswarm_baselines.predictors.base import WindowPredictor
from kswarm_baselines.predictors.history import WINDOW, last_samples
from kswarm_env.errors import PolicyError
from kswarm_env.machinery.arrays import Array

ForecastFunction = Callable[[Array, float, int], Any]


class FunctionPredictor(WindowPredictor):
    """Calls `function(history (n, 3), dt, steps) -> (steps, 3)` for each track that is measured."""

    memory = WINDOW

    def __init__(self, function: ForecastFunction, tracks: int, dt: float, horizon: int, planar: bool = False) -> None:
        super().__init__(tracks, dt, horizon, planar)
        self.function = function

    def predict(self, which: Array) -> None:
        for track in which:
            positions, _ = last_samples(self.history, track, WINDOW)
            self.paths[track, 0] = positions[-1]
            self.paths[track, 1:] = self._call(positions)

    def _call(self, positions: Array) -> Array:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        try:
            answer = self.function(positions, self.dt, self.horizon)
        except Exception as error:
            raise PolicyError(
                f"predictor {name} raised {type(error).__name__} on a history of length {len(positions)}: {error}"
            ) from error
        wanted = f"predictor {name} must return numbers with shape ({self.horizon}, 3)"
        try:
            path = np.asarray(answer, np.float64)
        except (TypeError, ValueError):
            raise PolicyError(f"{wanted}, not this {type(answer).__name__}") from None
        if path.shape != (self.horizon, 3):
            raise PolicyError(f"{wanted}, not {path.shape}")
        return path
