"""The block `boxes`."""

import math
from typing import Any, TypeAlias

import numpy as np

from kswarm_env.core.briefing import Briefing
from kswarm_env.core.observing.block import Block
from kswarm_env.core.perception.view import View
from kswarm_env.core.vehicles.body import body_at
from kswarm_env.core.vehicles.frames import in_body_frame
from kswarm_env.core.walls.boxes import offset_from_box
from kswarm_env.inputs.limits import check_whole
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.vectors import ZERO, dot, load, store

BOX_SIZE = 4
NEAREST_BOXES = 3
_Rank: TypeAlias = tuple[float, Any]  # a box's squared distance, and its index to settle ties
BEFORE_ALL: _Rank = (-1.0, -1)


class Boxes(Block):
    """The nearest walls, from the map. The six distances of the raw observation miss a doorway's corners.

    For each of `count` boxes, nearest first: 1, and the offset to its nearest point in the body frame, in sensing
    ranges. All four are 0 if there is no such box in range.
    """

    bounds = (-1.0, 1.0)

    def __init__(self, briefing: Briefing, count: int = NEAREST_BOXES) -> None:
        super().__init__(briefing)
        self._count = check_whole("the number of boxes", count, 1, 64)

    def __call__(self, view: View) -> Array:
        values = np.zeros((*view.active.shape, self._count, BOX_SIZE), np.float32)
        if view.walls.size:
            _write(view.walls, np.arange(view.walls.shape[1]), view.poses, self.briefing.sensing.range, values)
        return values.reshape(*view.active.shape, -1)


@inline
def next_box(boxes: Array, among: Array, here: Vector, unit: float, after: _Rank) -> tuple[_Rank, Vector]:
    """Return the rank of the nearest box `after` another, and the way to its nearest point, in `unit`s."""
    best, way = (math.inf, np.int64(-1)), ZERO
    for box in among:
        x, y, z = offset_from_box(here, load(boxes[box, 0]), load(boxes[box, 1]))
        offset = -x / unit, -y / unit, -z / unit
        rank = dot(offset, offset), np.int64(box)
        if after < rank and rank < best:
            best, way = rank, offset
    return best, way


@kernel
def _write(walls: Array, every: Array, poses: Array, unit: float, values: Array) -> None:
    for world in range(poses.shape[0]):
        for uav in range(poses.shape[1]):
            body, rank = body_at(poses[world, uav]), BEFORE_ALL
            for row in values[world, uav]:
                rank, way = next_box(walls[world], every, body.position, unit, rank)
                if rank[0] > 1.0:
                    break
                row[0] = 1.0
                store(row[1:], in_body_frame(body.axes, way))
