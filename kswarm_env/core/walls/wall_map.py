"""The walls of W worlds, with what is worked out from them at a reset. Kernels get None for worlds without walls."""

from typing import Any, NamedTuple

import numpy as np

from kswarm_env.core.search.grid import column_and_row
from kswarm_env.core.walls.boxes import reciprocals, stands_between
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, kernel, macro, subroutine
from kswarm_env.machinery.records import record
from kswarm_env.machinery.vectors import add_scaled, load, subtract

GOAL = -1  # in place of a corner's index
WAYPOINTS = 4  # of a route, that policies are told

TILING = record(  # a horizontal grid over the arena
    corner=("f8", (2,)),
    per_size="f8",
    columns="i8",
    rows="i8",
    reach="f8",  # a tile lists every box that is this near to it along both axes
)
PATH = record(
    waypoints=("f8", (WAYPOINTS, 3)),  # the next corners of the shortest free path, then the goal, repeated
    beyond=("f8", (WAYPOINTS,)),  # the length of the path from each on
    length="f8",  # from the UAV on
    corner="i8",  # the first waypoint's index
)


class WallMap(NamedTuple):
    """B boxes in T tiles. UAVs of one radius and kind share one of G graphs, with room for V corners.

    A map file is the same in every world, and large, so the `FIXED` fields then have one row for all.
    """

    tiling: Record  # (1,) TILING, shared by all worlds
    graphs: Array  # (N,) the graph of each UAV, likewise
    boxes: Array  # (W, B, 2, 3)
    tile_starts: Array  # (W, T + 1) int32: tile t has the entries from [t] to [t + 1] of ...
    tile_boxes: Array  # (W, L) uint16
    corners: Array  # (W, G, V, 3) the points that a shortest path may bend at, then NaN
    tile_corners: Array  # (W, G, T, K) int32: the corners nearest to each tile, then GOAL
    remaining: Array  # (W, N, V) the length of the shortest path from each corner to the UAV's goal
    onward: Array  # (W, N, V) int32: the next corner on that path
    paths: Array  # (W, N) PATH


SHARED = 2  # the first fields, which have no W axis
FIXED = ("boxes", "tile_starts", "tile_boxes", "corners", "tile_corners")


@macro
def map_of(wall_map: WallMap, index: int) -> WallMap:
    """Return one world's part: the same fields without the W axis."""
    own = min(index, len(wall_map.boxes) - 1)
    return WallMap(
        wall_map.tiling[0],
        wall_map.graphs,
        wall_map.boxes[own],
        wall_map.tile_starts[own],
        wall_map.tile_boxes[own],
        wall_map.corners[own],
        wall_map.tile_corners[own],
        wall_map.remaining[index],
        wall_map.onward[index],
        wall_map.paths[index],
    )


def boxes_of(wall_map: WallMap, worlds: Any) -> Array:
    """Return the boxes (..., B, 2, 3) of one world, or of an array of them. Those of an array are a copy."""
    return wall_map.boxes[np.minimum(worlds, len(wall_map.boxes) - 1)]


@inline
def tile_of(tiling: Record, point: Vector) -> int:
    column, row = column_and_row(tiling, point[0], point[1])
    return row * tiling.columns + column


@macro
def boxes_near(walls: WallMap, point: Vector) -> Array:
    """Return the indices of all boxes within the tiling's reach of a point, and of some more."""
    tile = tile_of(walls.tiling, point)
    return walls.tile_boxes[walls.tile_starts[tile] : walls.tile_starts[tile + 1]]


@inline
def box_of(walls: WallMap, box: int) -> tuple[Vector, Vector]:
    low = walls.boxes[box, 0, 0], walls.boxes[box, 0, 1], walls.boxes[box, 0, 2]
    return low, (walls.boxes[box, 1, 0], walls.boxes[box, 1, 1], walls.boxes[box, 1, 2])


@inline
def is_free(walls: WallMap, start: Vector, end: Vector, margin: float) -> bool:
    """Say whether a straight flight of any length keeps `margin` from all boxes, or as much as its ends have."""
    return box_in_the_way(walls, start, end, margin) < 0


@subroutine
def box_in_the_way(walls: WallMap, start: Vector, end: Vector, margin: float) -> int:
    """Return a box that keeps a flight from being free, one near its start if there are several; or -1."""
    move, tiling = subtract(end, start), walls.tiling
    inverse, pieces = reciprocals(move), 1
    if tiling.columns * tiling.rows > 1:
        pieces += int(max(abs(move[0]), abs(move[1])) / (2.0 * (tiling.reach - margin)))
    for piece in range(pieces):
        for box in boxes_near(walls, add_scaled(start, move, (piece + 0.5) / pieces)):
            low, high = box_of(walls, box)
            if stands_between(start, end, inverse, low, high, margin):
                return int(box)
    return -1


@inline
def _tiles_reached(walls: WallMap, box: int) -> tuple[int, int, int, int]:
    tiling, (x0, y0, _), (x1, y1, _) = walls.tiling, load(walls.boxes[box, 0]), load(walls.boxes[box, 1])
    first_column, first_row = column_and_row(tiling, x0 - tiling.reach, y0 - tiling.reach)
    last_column, last_row = column_and_row(tiling, x1 + tiling.reach, y1 + tiling.reach)
    return first_column, last_column, first_row, last_row


@kernel
def list_boxes_by_tile(wall_map: WallMap, index: int) -> None:
    """Fill in a world's `tile_starts` and `tile_boxes`: count each tile's boxes, then put them in from the back."""
    walls = map_of(wall_map, index)
    starts = walls.tile_starts
    starts[:] = 0
    for placing in (False, True):
        for box in range(len(walls.boxes)):
            first_column, last_column, first_row, last_row = _tiles_reached(walls, box)
            for row in range(first_row, last_row + 1):
                for column in range(first_column, last_column + 1):
                    tile = row * walls.tiling.columns + column
                    starts[tile] += -1 if placing else 1
                    if placing:
                        walls.tile_boxes[starts[tile]] = np.uint16(box)
        for tile in range(1, 0 if placing else len(starts)):
            starts[tile] += starts[tile - 1]
