"""The task looks the same after a quarter turn or a reflection of the body frame, so a network need learn one case.

The *goal frame* is the body frame turned and reflected until the goal lies ahead, to the left and above.
"""

from typing import NamedTuple

import numpy as np

from kswarm_env.core.observing.probes import Triple
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline

_ONE = np.float32(1.0)


class Frame(NamedTuple):
    """A change of axes: x and y trade places if `swap`, then each axis is multiplied by its sign."""

    swap: bool
    signs: Triple
    handedness: np.float32  # -1 for a reflection, which reverses the sense of every rotation


BODY_FRAME = Frame(False, (_ONE, _ONE, _ONE), _ONE)


@inline
def _sign(value: np.float32) -> np.float32:
    return -_ONE if value < 0 else _ONE


@inline
def goal_frame(goal: Array) -> Frame:
    """Return the frame in which the direction `goal` has x ≥ y ≥ 0 and z ≥ 0."""
    swap = abs(goal[1]) > abs(goal[0])
    signs = _sign(goal[1] if swap else goal[0]), _sign(goal[0] if swap else goal[1]), _sign(goal[2])
    return Frame(swap, signs, signs[0] * signs[1] * signs[2] * (-_ONE if swap else _ONE))


@inline
def in_frame(frame: Frame, x: np.float32, y: np.float32, z: np.float32) -> Triple:
    """Return a body-frame vector in the frame."""
    return frame.signs[0] * (y if frame.swap else x), frame.signs[1] * (x if frame.swap else y), frame.signs[2] * z


@inline
def axis_in_frame(frame: Frame, axis: int) -> int:
    """Return the axis of the frame that lies along a body axis."""
    return 1 - axis if frame.swap and axis < 2 else axis


@inline
def write_action_order(frame: Frame, order: Array) -> None:
    """Write, for each of the 13 actions, the action that does the same in the frame."""
    order[0] = 0
    for axis in range(3):
        twin = axis_in_frame(frame, axis)
        move, turn = 6 * (frame.signs[twin] < 0), 6 * (frame.signs[twin] * frame.handedness < 0)
        order[1 + axis], order[7 + axis] = 1 + twin + move, 7 + twin - move
        order[4 + axis], order[10 + axis] = 4 + twin + turn, 10 + twin - turn
