"""What `koopman` falls back on, as a predictor of its own: it shows how much the Koopman models add."""

from kswarm_baselines.predictors.constant_velocity import STRAIGHT, ConstantVelocity
from kswarm_baselines.predictors.filters import Motion

FALLBACK = STRAIGHT + tuple(
    Motion(0.0, variance, 0.85) for variance in (3e-5, 1e-4, 4e-4, 1e-3, 4e-3, 0.015, 0.05, 0.15)
)


class Kalman(ConstantVelocity):
    """Kalman filters with a constant velocity or a fading acceleration; koopman's fallback, alone."""

    motions = FALLBACK
