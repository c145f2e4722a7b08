"""The published optimal control problem, solved exactly by branch and bound.

Minimise Σ ‖p_t − p_ref‖ over t = k+1 … k+N, with every p_t outside every body's polytope. Sequences are ranked by
their summed depth inside polytopes first and by cost second, so with no feasible one the least violation wins.
"""

import math
from typing import NamedTuple

import numpy as np

from kswarm_baselines.planning.polytope import most_restrictive_plane
from kswarm_baselines.planning.surroundings import Surroundings, offset_from
from kswarm_env.core.vehicles.body import BODY, Body, body_of, store_body
from kswarm_env.core.vehicles.kinematics import HOVER, NUM_ACTIONS, Airframe, advance, mode_input
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.records import VECTOR, record
from kswarm_env.machinery.vectors import distance, dot, length, load, store, subtract

# Depths count in whole units of about 1 nm. Their sums are then exact, and rounding cannot outrank the cost.
DEPTH_UNIT = 2.0**-30

LEVEL = record(**BODY, action="i8", branches="i8", bodies="i8")
NEAR_BODY = record(center=VECTOR, halves=VECTOR, plane="f8", facets="i8")  # `plane` is the distance d
# The sums up to and including a branch's step, and lower bounds on those of any whole sequence through it.
BRANCH = record(action="i8", violation="f8", cost="f8", violation_bound="f8", cost_bound="f8")


class Problem(NamedTuple):
    """What holds for all of a UAV's solves."""

    airframe: Airframe
    modes: Array  # the actions to choose from
    normals: Array  # (γ, 3) η
    corner_ratio: float
    margin: float  # δ, m


class Tree(NamedTuple):
    """The path from the root to the node being searched, and the branches left at each of its N levels."""

    levels: Array  # (N,) LEVEL
    branches: Array  # (N, 13) BRANCH
    bodies: Array  # (N, B) NEAR_BODY: those that the UAV could come near at each level
    normals: Array  # (N, B, γ, 3) of each, the facets that could be its most restrictive there


def empty_tree(horizon: int, bodies: int, facets: int) -> Tree:
    levels, branches = np.zeros(horizon, LEVEL), np.zeros((horizon, NUM_ACTIONS), BRANCH)
    return Tree(levels, branches, np.zeros((horizon, bodies), NEAR_BODY), np.empty((horizon, bodies, facets, 3)))


@inline
def _list_facets(kept: Array, normals: Array, offset: Vector, reach: float) -> int:
    """Keep the facets that are the most restrictive for some offset within `reach` of this one. Return how many."""
    count, least = 0, most_restrictive_plane(normals, offset) - 2.0 * reach
    for normal in normals:
        store(kept[count], load(normal))
        count += dot(load(normal), offset) >= least
    return count


@inline
def _list_reachable(tree: Tree, problem: Problem, around: Surroundings, count: int, start: Vector) -> None:
    for depth, level in enumerate(tree.levels):
        level.bodies, reach = 0, (depth + 1) * problem.airframe.speed * problem.airframe.dt
        for body in range(count):
            center, plane = load(around.paths[body, depth + 1]), around.touching[body] + problem.margin
            offset = offset_from(load(around.halves[body]), subtract(start, center))
            if length(offset) <= plane * problem.corner_ratio + reach:
                near, kept = tree.bodies[depth, level.bodies], tree.normals[depth, level.bodies]
                store(near.center, center)
                store(near.halves, load(around.halves[body]))
                near.plane, near.facets = plane, _list_facets(kept, problem.normals, offset, reach)
                level.bodies += 1


@inline
def _violation(tree: Tree, depth: int, position: Vector, escape: float) -> float:
    """Return the sum of max(0, −ρ_max − escape) over the bodies: how deep a position is inside their polytopes."""
    total = 0.0
    for index in range(tree.levels[depth].bodies):
        near = tree.bodies[depth, index]
        offset = offset_from(load(near.halves), subtract(position, load(near.center)))
        furthest = most_restrictive_plane(tree.normals[depth, index, : near.facets], offset)
        total += np.rint(max(0.0, near.plane - furthest - escape) / DEPTH_UNIT) * DEPTH_UNIT
    return total


@inline
def _least_violation(tree: Tree, depth: int, position: Vector, airframe: Airframe) -> float:
    """Return a lower bound on the violation of the steps after this one: fleeing straight from each body."""
    total = 0.0
    for later in range(depth + 1, len(tree.levels)):
        total += _violation(tree, later, position, (later - depth) * airframe.speed * airframe.dt + DEPTH_UNIT)
    return total


@inline
def _least_cost(metres: float, steps: int, airframe: Airframe) -> float:
    """Return a lower bound on the cost of the next steps: flying straight at the goal."""
    total = 0.0
    for step in range(1, steps + 1):
        total += max(0.0, metres - step * airframe.speed * airframe.dt)
    return total


@inline
def _stays(action: int) -> bool:
    return action == HOVER or mode_input(action)[0] >= 3


@inline
def _branch(tree: Tree, problem: Problem, depth: int, goal: Vector, sums: tuple, best: tuple) -> None:
    """List the node's branches that might beat `best`. `sums` and `best` are (violation, cost)."""
    level, body, left = tree.levels[depth], body_of(tree.levels[depth]), len(tree.levels) - 1 - depth
    level.branches, if_staying = 0, _violation(tree, depth, body.position, 0.0)
    for action in problem.modes:
        stays = _stays(action)
        if stays and action != HOVER and left == 0:
            continue  # a last turn ends where hovering does
        position = body.position if stays else advance(body, action, problem.airframe).position
        metres = distance(position, goal)
        bound = sums[1] + metres + _least_cost(metres, left, problem.airframe)
        if (sums[0], bound) < best:
            branch = tree.branches[depth, level.branches]
            branch.action, branch.cost, branch.cost_bound = action, sums[1] + metres, bound
            branch.violation = sums[0] + (if_staying if stays else _violation(tree, depth, position, 0.0))
            branch.violation_bound = branch.violation + _least_violation(tree, depth, position, problem.airframe)
            level.branches += 1


@inline
def _most_promising(branches: Array, count: int, best: tuple) -> int:
    """Return the first of the branches with the least bounds, or -1 if none is below `best`."""
    found = -1
    for index in range(count):
        if (branches[index].violation_bound, branches[index].cost_bound) < best:
            found, best = index, (branches[index].violation_bound, branches[index].cost_bound)
    return found


@subroutine
def solve_exactly(
    tree: Tree, problem: Problem, around: Surroundings, count: int, start: Body, goal: Vector, plan: Array
) -> tuple[float, float]:
    """Write the optimal sequence into `plan` (N,), given `count` bodies. Return its (violation, cost)."""
    _list_reachable(tree, problem, around, count, start.position)
    store_body(tree.levels[0], start)
    best, sums, depth, entered = (math.inf, math.inf), (0.0, 0.0), 0, True
    while depth >= 0:
        level = tree.levels[depth]
        if entered:
            _branch(tree, problem, depth, goal, sums, best)
        index = _most_promising(tree.branches[depth], level.branches, best)
        entered = index >= 0 and depth + 1 < len(plan)
        if index >= 0:
            branch = tree.branches[depth, index]
            level.action, sums = branch.action, (branch.violation, branch.cost)
            branch.violation_bound = math.inf  # taken
        if entered:
            store_body(tree.levels[depth + 1], advance(body_of(level), level.action, problem.airframe))
        elif index >= 0:
            best = sums
            for step in range(len(plan)):
                plan[step] = tree.levels[step].action
        depth += 1 if entered else -1
    return best
