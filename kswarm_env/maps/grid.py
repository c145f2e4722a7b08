"""An occupancy grid, and the rectangles that cover its blocked cells exactly."""

from typing import NamedTuple

import numpy as np

from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, kernel

FREE, OCCUPIED, UNKNOWN = range(3)


class Grid(NamedTuple):
    cells: Array  # (rows, columns) uint8, the lowest row first
    origin: tuple[float, float]  # m, its lower left corner
    cell_size: float  # m

    @property
    def size(self) -> Array:
        """(2,) m along x and y."""
        return self.cell_size * np.array(self.cells.shape[::-1])

    def rectangles(self, blocked: Array, most: int) -> Array | None:
        """Return the low and high corners (B, 2, 2) of a cover of the `blocked` cells, or None if B is over `most`."""
        found = np.empty((most + 1, 2, 2), np.int64)
        count = _cover(blocked.copy(), found)
        return None if count > most else self.origin + self.cell_size * found[:count]


@inline
def _grown(left: Array, row: int, column: int) -> tuple[int, int]:
    """Return the height and width of a rectangle from a cell: as wide as it can be, and then as high."""
    width = 1
    while column + width < left.shape[1] and left[row, column + width]:
        width += 1
    for above in range(row + 1, left.shape[0]):
        for beside in range(column, column + width):
            if not left[above, beside]:
                return above - row, width
    return left.shape[0] - row, width


@kernel
def _cover(left: Array, found: Array) -> int:
    """Take rectangles out of `left`, each the larger of two from the first cell that is left. Count them."""
    count = 0
    for row in range(left.shape[0]):
        for column in range(left.shape[1]):
            if left[row, column] and count < len(found):
                (height, width), (thin, tall) = _grown(left, row, column), _grown(left.T, column, row)
                if thin * tall > height * width:
                    height, width = tall, thin
                left[row : row + height, column : column + width] = False
                found[count, 0, 0], found[count, 0, 1] = column, row
                found[count, 1, 0], found[count, 1, 1] = column + width, row + height
                count += 1
    return count
