"""The safety shield: around a policy as `shield,policy=P`, or around an environment by `shielded`."""

from kswarm_baselines.shield.policy import Shield
from kswarm_baselines.shield.wrapper import shielded

__all__ = ["Shield", "shielded"]
