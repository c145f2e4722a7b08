"""Which actions a row may choose. An observation tells a plane from a volume, but not a ground robot from a UAV."""

import numpy as np

from kswarm_env.core.observing.standard import PLANAR
from kswarm_env.core.vehicles.kinematics import action_mask
from kswarm_env.machinery.arrays import Array

_IN_PLANE = action_mask(True).astype(bool)


def allowed_actions(observations: Array, action_masks: Array | None = None) -> Array:
    """Return (..., 13) bool for observations (..., size): what they allow, and `action_masks` too if it is given."""
    allowed = _IN_PLANE | (np.asarray(observations)[..., PLANAR, None] <= 0)
    return allowed if action_masks is None else allowed & np.asarray(action_masks, bool)


def needs_masks(action_masks: Array) -> bool:
    """Say whether any of the masks (..., 13) forbids more than its UAV's observation tells."""
    return not action_masks[..., _IN_PLANE].all()
