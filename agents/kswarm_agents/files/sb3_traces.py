"""Whether an SB3 model learnt from kswarm's observations as they are. A saved model holds no normaliser.

It does hold `_last_obs`, until `set_env` or `load(env=...)` clears that; `_last_original_obs`, if it has been under
`VecNormalize` of any kind or is off-policy; and its optimiser's running squares of the gradients.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kswarm_env.core.observing.layout import Layout
from kswarm_env.core.observing.standard import (
    BODY_FEATURES,
    BODY_SIZE,
    GOAL_DISTANCE,
    NEIGHBOURS,
    OBSERVATION_SIZE,
    OBSTACLES,
)
from kswarm_env.machinery.arrays import Array

_PRESENT = np.arange(NEIGHBOURS, OBSERVATION_SIZE, BODY_SIZE)
_RADIUS = _PRESENT + BODY_FEATURES.index("radius")


def may_be_normalised(
    last: Array | None, has_original: bool, optimizer: Mapping[str, Any], size: int, layout: Layout | None = None
) -> bool:
    """Say whether a model must not be flown on plain observations.

    Args:
        last: Its `_last_obs`, (rows, size).
        has_original: Whether it has a `_last_original_obs`.
        optimizer: Its optimiser's state dict.
        size: The length of its input.
        layout: That of one observation, if it is known.
    """
    if layout and not layout.is_raw:  # the gradients tell only of the raw one
        return has_original if last is None else not _are_plain(last, layout)
    if last is not None and not _are_plain(last, Layout()):
        return True
    if last is not None and not has_original:
        return False
    ratio = _radius_over_presence(optimizer, size)
    return last is None and has_original if ratio is None else ratio > 0.5


def _are_plain(rows: Array, layout: Layout) -> bool:
    direction = np.linalg.norm(rows[:, :GOAL_DISTANCE].astype(float), axis=1)
    checks = [
        np.abs(rows[:, : layout.start]) <= 1,
        (np.abs(direction - 1) < 1e-3) | (rows[:, GOAL_DISTANCE] == 0) | (direction == 0),
    ]
    if layout.is_raw:
        checks += [rows[:, _PRESENT] >= 0, np.isin(rows[:, OBSTACLES:OBSERVATION_SIZE:BODY_SIZE], (0, 1))]
    return all(check.all() for check in checks)


def _radius_over_presence(optimizer: Mapping[str, Any], size: int) -> float | None:
    """Return the first layer's squared gradients for the bodies' radii over those for their presence, if it has any.

    A weight's gradient scales with its input. A radius is a small share of the sensing range, so plain observations
    give about 0.01. Normalising scales both inputs alike, which gives 1 or more.
    """
    squares = [state.get("exp_avg_sq", state.get("square_avg")) for state in optimizer.get("state", {}).values()]
    arrays = [np.asarray(each.cpu(), float) for each in squares if each is not None]
    if len(arrays) < 2 or arrays[0].shape[1:] != (size,):
        return None
    by_input, of_bias = arrays[0].sum(axis=0), arrays[1].sum()
    present = by_input[_PRESENT].sum()
    return by_input[_RADIUS].sum() / present if present > 0.1 * of_bias else None
