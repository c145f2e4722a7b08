"""Finds nearby points through a horizontal grid of linked lists. A grid without cells offers every point."""

from typing import NamedTuple

import numpy as np

from kswarm_env.arrays import Array, Record, Vector
from kswarm_env.core.state import NOBODY
from kswarm_env.core.vectors import clamp, load
from kswarm_env.jit import inline, macro


class Grid(NamedTuple):
    corner: Vector
    cells_per_metre: float
    columns: int
    rows: int
    heads: Array  # (cells,) the last point put into each cell
    links: Array  # (points,) the point put into the same cell before this one
    found: Array  # (points,) what `gather` found


def grid_scratch(worlds: int, cells: int, points: int) -> Array:
    """Return the memory for a grid in each world. Without cells, `found` lists every point once and for all."""
    return np.tile(np.concatenate([np.zeros(cells + points), np.arange(points)]).astype(np.int32), (worlds, 1))


@inline
def empty_grid(rules: Record, scratch: Array) -> Grid:
    cells = rules.columns * rules.rows
    points = (len(scratch) - cells) // 2
    for cell in range(cells):
        scratch[cell] = NOBODY
    heads, links, found = scratch[:cells], scratch[cells : cells + points], scratch[cells + points :]
    return Grid(load(rules.low), 1.0 / rules.cell_size, rules.columns, rules.rows, heads, links, found)


@inline
def _cell_of(grid: Grid, x: float, y: float) -> tuple[int, int]:
    """Return the column and row. What is outside the walls belongs to the outermost cells."""
    column = clamp((x - grid.corner[0]) * grid.cells_per_metre, 0.0, grid.columns - 1.0)
    return int(column), int(clamp((y - grid.corner[1]) * grid.cells_per_metre, 0.0, grid.rows - 1.0))


@inline
def insert(grid: Grid, index: int, point: Vector) -> None:
    if len(grid.heads) and not np.isnan(point[0]):
        column, row = _cell_of(grid, point[0], point[1])
        cell = row * grid.columns + column
        grid.links[index] = grid.heads[cell]
        grid.heads[cell] = index


@inline
def grid_of(rules: Record, scratch: Array, points: Array) -> Grid:
    """Return a grid of the rows of `points`. It takes over the scratch from any earlier grid."""
    grid = empty_grid(rules, scratch)
    if len(grid.heads):
        for index in range(len(points)):
            insert(grid, index, load(points[index]))
    return grid


@macro
def gather(grid: Grid, around: Vector, radius: float, total: int) -> Array:
    """Return indices that include all of the `total` points within `radius`; the next call overwrites them."""
    return grid.found[: _count_found(grid, around, radius, total)]


@inline
def _count_found(grid: Grid, around: Vector, radius: float, total: int) -> int:
    return _gather_cells(grid, around, radius) if len(grid.heads) else total


@inline
def _gather_cells(grid: Grid, around: Vector, radius: float) -> int:
    first_column, first_row = _cell_of(grid, around[0] - radius, around[1] - radius)
    last_column, last_row = _cell_of(grid, around[0] + radius, around[1] + radius)
    count = 0
    for row in range(first_row, last_row + 1):
        for column in range(first_column, last_column + 1):
            index = grid.heads[row * grid.columns + column]
            while index != NOBODY:
                grid.found[count] = index
                count += 1
                index = grid.links[index]
    return count


@inline
def rank(indices: Array, keys: Array, count: int, index: int, key: float) -> int:
    """Put `index` among the first `count` of `indices`, which stay sorted by key, then index. Return the new count."""
    place = count
    while place > 0 and (key < keys[place - 1] or (key == keys[place - 1] and index < indices[place - 1])):
        if place < len(indices):
            indices[place], keys[place] = indices[place - 1], keys[place - 1]
        place -= 1
    if place < len(indices):
        indices[place], keys[place] = index, key
    return min(count + 1, len(indices))
