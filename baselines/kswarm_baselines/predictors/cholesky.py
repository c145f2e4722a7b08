"""Small symmetric positive-definite systems, solved in place inside kernels."""

import math

from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline


@inline
def factorise(matrix: Array, size: int) -> None:
    """Replace the lower triangle of the leading block by its Cholesky factor L, with 1 / Lᵢᵢ on the diagonal.

    A matrix that is not positive definite leaves NaN, which the guard on forecasts catches.
    """
    for column in range(size):
        for row in range(column, size):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= matrix[row, inner] * matrix[column, inner]
            matrix[row, column] = 1.0 / math.sqrt(rest) if row == column else rest * matrix[column, column]


@inline
def solve_lower(factor: Array, vector: Array, size: int) -> None:
    """Replace the vector by L⁻¹ vector."""
    for row in range(size):
        rest = vector[row]
        for inner in range(row):
            rest -= factor[row, inner] * vector[inner]
        vector[row] = rest * factor[row, row]


@inline
def solve_upper(factor: Array, vector: Array, size: int) -> None:
    """Replace the vector by L⁻ᵀ vector."""
    for row in range(size - 1, -1, -1):
        solved = vector[row] * factor[row, row]
        vector[row] = solved
        for inner in range(row):
            vector[inner] -= factor[row, inner] * solved
