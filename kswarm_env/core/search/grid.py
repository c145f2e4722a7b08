"""Finds nearby points through a horizontal grid of linked lists. A grid without cells looks at every point."""

from typing import NamedTuple

import numpy as np

from kswarm_env.core.state import NOBODY
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, macro
from kswarm_env.machinery.vectors import distance_squared, load


class Grid(NamedTuple):
    corner: Vector
    per_size: float  # cells per metre
    columns: int
    rows: int
    points: Array  # (n, 3 or more); one that is NaN is never found
    heads: Array  # (cells,) the last point put into each cell
    links: Array  # (n,) the point put into the same cell before this one
    found: Array  # (n,) what `within` found, as uint32


def scratch_size(cells: int, points: int) -> int:
    """Return how many int32 a grid needs."""
    return cells + 2 * points


@inline
def empty_grid(rules: Record, scratch: Array, points: Array) -> Grid:
    """Return a grid into which rows of `points` can be inserted. It takes over the scratch from any earlier one."""
    cells = rules.columns * rules.rows
    for cell in range(cells):
        scratch[cell] = NOBODY
    links_end = cells + len(points)
    heads, links, found = scratch[:cells], scratch[cells:links_end], scratch[links_end:].view(np.uint32)
    return Grid(load(rules.low), rules.per_cell_size, rules.columns, rules.rows, points, heads, links, found)


@inline
def _cell_at(place: float, cells: int) -> int:
    # Written so that NaN falls into the first cell: as an index it would lead anywhere.
    return int(min(place, cells - 1.0) if place > 0 else 0.0)


@inline
def column_and_row(grid: Grid | Record, x: float, y: float) -> tuple[int, int]:
    """Return a point's cell, also in the walls' `TILING`. What is outside belongs to the outermost cells."""
    column, row = (x - grid.corner[0]) * grid.per_size, (y - grid.corner[1]) * grid.per_size
    return _cell_at(column, grid.columns), _cell_at(row, grid.rows)


@inline
def insert(grid: Grid, index: int) -> None:
    if grid.columns and not np.isnan(grid.points[index, 0]):
        column, row = column_and_row(grid, grid.points[index, 0], grid.points[index, 1])
        cell = row * grid.columns + column
        grid.links[index] = grid.heads[cell]
        grid.heads[cell] = index


@inline
def grid_of(rules: Record, scratch: Array, points: Array) -> Grid:
    """Return a grid of all the `points`."""
    grid = empty_grid(rules, scratch, points)
    if grid.columns:
        for index in range(len(points)):
            insert(grid, index)
    return grid


@macro
def within(grid: Grid, around: Vector, radius: float) -> Array:
    """Return the indices of the points within `radius`; the next call overwrites them."""
    return grid.found[: _search(grid, around, radius)]


@inline
def _search(grid: Grid, around: Vector, radius: float) -> int:
    count, limit = np.uint32(0), radius * radius
    if grid.columns == 0:
        for index in range(len(grid.points)):
            if distance_squared(load(grid.points[index]), around) <= limit:
                grid.found[count] = index
                count += np.uint32(1)
        return np.int64(count)  # type: ignore[return-value]
    first_column, first_row = column_and_row(grid, around[0] - radius, around[1] - radius)
    last_column, last_row = column_and_row(grid, around[0] + radius, around[1] + radius)
    for row in range(first_row, last_row + 1):
        for column in range(first_column, last_column + 1):
            index = grid.heads[row * grid.columns + column]
            while index != NOBODY:
                grid.found[count] = index  # counted only if it is near: a branch would often be mispredicted
                count += np.uint32(distance_squared(load(grid.points[index]), around) <= limit)
                index = grid.links[index]
    return np.int64(count)  # type: ignore[return-value]
