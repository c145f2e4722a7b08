"""The predictor that expects no motion."""

from kswarm_baselines.predictors.base import WindowPredictor
from kswarm_env.machinery.arrays import Array


class Static(WindowPredictor):
    """The obstacle stays where it was last measured."""

    def predict(self, which: Array) -> None:
        newest = (self.history.length[which] - 1) % self.history.positions.shape[1]
        self.paths[which] = self.history.positions[which, newest, None]
