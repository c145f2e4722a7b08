"""The linear assignment problem, by shortest augmenting paths. scipy's solver cannot be called from a kernel."""

import math

from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import subroutine

SPARE_ROWS = 3  # of `costs`, for the two potentials and the distances
OWNER = 0  # the row of `work` that holds the answer; it has two more


@subroutine
def assign(costs: Array, rows: int, columns: int, work: Array) -> None:
    """Give each of the first `rows` of `costs` one of its first `columns`, so that their sum is least.

    There must be a way to do so at a finite cost. `work[OWNER]` then has the row of each column, or -1. Both arrays
    need one column to spare.
    """
    of_row, of_column, distances = costs[-3], costs[-2], costs[-1]
    owner, came_from, visited = work[OWNER], work[1], work[2]
    of_row[:rows], of_column[: columns + 1], owner[: columns + 1] = 0.0, 0.0, -1
    for row in range(rows):
        distances[: columns + 1], visited[: columns + 1], owner[columns], column = math.inf, 0, row, columns
        while owner[column] >= 0:
            visited[column], reached, least, nearest = 1, owner[column], math.inf, 0
            for other in range(columns):
                if not visited[other]:
                    reduced = costs[reached, other] - of_row[reached] - of_column[other]
                    if reduced < distances[other]:
                        distances[other], came_from[other] = reduced, column
                    if distances[other] < least:
                        least, nearest = distances[other], other
            for other in range(columns + 1):
                if visited[other]:
                    of_row[owner[other]] += least
                    of_column[other] -= least
                else:
                    distances[other] -= least
            column = nearest
        while column != columns:
            owner[column], column = owner[came_from[column]], came_from[column]
