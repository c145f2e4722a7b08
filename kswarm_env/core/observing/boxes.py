"""The block `boxes`."""

import numpy as np

from kswarm_env.core.observing.block import Block
from kswarm_env.core.perception.view import Briefing, View
from kswarm_env.inputs.limits import check_whole
from kswarm_env.machinery.arrays import Array

BOX_SIZE = 4


class Boxes(Block):
    """The nearest walls, from the map. The six distances of the standard observation miss a doorway's corners.

    For each of `count` boxes, nearest first: 1, and the offset to its nearest point in the body frame, in sensing
    ranges. All four are 0 if there is no such box in range.
    """

    bounds = (-1.0, 1.0)

    def __init__(self, briefing: Briefing, count: int = 3) -> None:
        super().__init__(briefing)
        self._count = check_whole("the number of boxes", count, 1, 64)

    def __call__(self, view: View) -> Array:
        values = np.zeros((*view.active.shape, self._count, BOX_SIZE), np.float32)
        if view.walls.size:
            here = view.poses[:, :, None, :3]
            offsets = (
                here.clip(view.walls[:, None, :, 0], view.walls[:, None, :, 1]) - here
            ) / self.briefing.sensing.range
            squares = np.einsum("wnbi,wnbi->wnb", offsets, offsets)[..., None]
            order = squares.argsort(axis=2, kind="stable")[:, :, : self._count]
            present, listed = np.take_along_axis(squares, order, axis=2) <= 1.0, values[:, :, : order.shape[2]]
            listed[..., :1] = present
            listed[..., 1:] = present * view.in_body_frame(np.take_along_axis(offsets, order, axis=2))
        return values.reshape(*view.active.shape, -1)
