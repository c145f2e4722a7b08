"""EDMD over delay coordinates."""

from kswarm_baselines.predictors.constant_velocity import ConstantVelocity


class DelayKoopman(ConstantVelocity):
    """EDMD over delay coordinates (so far only its fallback, a filtered velocity)."""
