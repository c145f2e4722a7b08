"""The visibility graph of a vehicle among boxes, and the shortest paths through it.

A shortest path bends only at the edges of the boxes, grown by the vehicle's radius. In a plane those are points, and
the paths are exact. In 3-D each edge is sampled.
"""

import itertools
from typing import NamedTuple

import numpy as np

from kswarm_env.core.walls.boxes import clearance
from kswarm_env.core.walls.floorplan import Floorplan
from kswarm_env.core.walls.shadows import BEARINGS, cast_shadow, is_hidden
from kswarm_env.core.walls.wall_map import GOAL, WallMap, box_in_the_way, box_of, boxes_near, map_of
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.vectors import ZERO, distance, load, subtract

_CLEAR = 1e-6  # m by which corners lie outside the grown boxes
_MOST_SAMPLES, _CORNER_BUDGET = 32, 8192  # on one edge; over all, as far as two on each edge allow


class Edges(NamedTuple):
    """Points on the edges of boxes."""

    boxes: Array  # (V,) the box of each
    shares: Array  # (V, 3) where it is, from the low corner to the high one
    outward: Array  # (V, 3) ±1 across the edge, and 0 along it


class Graph(NamedTuple):
    """Corners, and the free flights between them as rows of a sparse matrix."""

    corners: Array  # (V, 3)
    outward: Array
    starts: Array  # (V + 1,)
    targets: Array
    lengths: Array


def edges_of(plan: Floorplan, airframe: Record) -> Edges:
    """Return the points that a vehicle's paths may bend at, whatever is drawn."""
    most = int(np.clip(_CORNER_BUDGET // (12 * len(plan.sides)), 2, _MOST_SAMPLES))
    tables = []
    for along in [2] if airframe["planar"] else range(3):
        counts = np.minimum(2 + (plan.sides[:, along] / (2 * airframe["radius"])).astype(int), most)
        counts = np.ones_like(counts) if airframe["planar"] else counts
        for count in np.unique(counts).tolist():
            places = itertools.product((0, 1), (0, 1), np.linspace(0, 1, count).tolist())
            rows = [(along, *across[:along], share, *across[along:]) for *across, share in places]
            boxes = np.flatnonzero(counts == count)
            tables.append(np.column_stack([boxes.repeat(len(rows)), np.tile(rows, (len(boxes), 1))]))
    table = np.concatenate(tables)
    table = table[table[:, 0].argsort(kind="stable")]
    boxes, shares = table[:, 0].astype(int), table[:, 2:]
    outward = np.where(np.arange(3) == table[:, 1:2], 0.0, 2 * shares - 1)
    below, above = plan.bounds[boxes, 0, 2] <= 0, plan.bounds[boxes, 1, 2] >= airframe["high"][2]
    possible = ~(below & (outward[:, 2] < 0) | above & (outward[:, 2] > 0))
    return Edges(boxes[possible], shares[possible], outward[possible])


def build_graph(wall_map: WallMap, world: int, edges: Edges, airframe: Record) -> Graph:
    """Return a vehicle's graph in a world whose boxes are listed by tile."""
    radius, floor, top = float(airframe["radius"]), airframe["low"], airframe["high"]
    low = wall_map.boxes[world, edges.boxes, 0] - radius - _CLEAR
    high = wall_map.boxes[world, edges.boxes, 1] + radius + _CLEAR
    along = edges.outward == 0
    low, high = np.where(along, low.clip(floor, top), low), np.where(along, high.clip(floor, top), high)
    points = low + edges.shares * (high - low)
    usable = ((points >= floor) & (points <= top)).all(axis=1)
    _drop_buried(wall_map, world, points, radius, usable)
    firsts = np.unique(np.hstack([points, edges.outward]), axis=0, return_index=True)[1]  # boxes may coincide
    usable &= np.bincount(firsts, minlength=len(points)) > 0
    corners, outward = points[usable], edges.outward[usable]
    starts, targets, lengths = _flights(wall_map, world, corners, outward, radius, corners[:0], 64 * len(corners))
    # Each flight was found from its later end alone, and is wanted from both.
    origins = np.repeat(np.arange(len(corners), dtype=np.int32), np.diff(starts))
    origins, targets = np.concatenate([origins, targets]), np.concatenate([targets, origins])
    order = np.argsort(origins, kind="stable")
    starts = np.searchsorted(origins[order], np.arange(len(corners) + 1)).astype(np.int32)
    return Graph(corners, outward, starts, targets[order], np.tile(lengths, 2)[order])


def shortest_paths(wall_map: WallMap, world: int, graph: Graph, radius: float, goals: Array) -> tuple[Array, Array]:
    """Return, for each of the goals (n, 3), each corner's distance from it and next corner towards it: (n, V) each."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    count, size = len(graph.corners), len(graph.corners) + len(goals)
    starts, targets, lengths = _flights(wall_map, world, graph.corners, graph.outward, radius, goals, 64 * len(goals))
    # Goals are more nodes, which paths leave but never enter.
    rows = (
        np.append(graph.lengths, lengths),
        np.append(graph.targets, targets),
        np.append(graph.starts, graph.starts[-1] + starts[1:]),
    )
    remaining, onward = dijkstra(csr_array(rows, (size, size)), indices=range(count, size), return_predecessors=True)
    return remaining[:, :count], np.where((onward < 0) | (onward >= count), GOAL, onward)[:, :count]


def _flights(
    wall_map: WallMap, world: int, corners: Array, outward: Array, radius: float, goals: Array, room: int
) -> tuple[Array, Array, Array]:
    """Return the sparse rows of the flights to corners from the goals, or if there are none from later corners."""
    starts = np.zeros(len(goals if len(goals) else corners) + 1, np.int32)
    targets, lengths = np.empty(room, np.int32), np.empty(room)
    found = Graph(corners, outward, starts, targets, lengths)
    _find_flights(wall_map, world, found, radius, np.ascontiguousarray(goals), np.empty(BEARINGS))
    if starts[-1] > room:
        return _flights(wall_map, world, corners, outward, radius, goals, int(starts[-1]))
    return starts, targets[: starts[-1]], lengths[: starts[-1]]


@inline
def _is_tangent(direction: Vector, outward: Vector) -> bool:
    """Say whether a line through a corner passes its box by; no shortest path takes another."""
    x, y, z = direction[0] * outward[0], direction[1] * outward[1], direction[2] * outward[2]
    return x * y + y * z + z * x <= 0.0


@inline
def _is_in_sight(walls: WallMap, start: Vector, end: Vector, radius: float, shadows: Array) -> bool:
    box = box_in_the_way(walls, start, end, radius)
    if box >= 0:
        low, high = box_of(walls, box)
        cast_shadow(shadows, start, low, high, radius)
    return box < 0


@kernel
def _find_flights(wall_map: WallMap, world: int, found: Graph, radius: float, goals: Array, shadows: Array) -> None:
    """Fill in the rows of `found`. Flights beyond its room are only counted."""
    walls, count, from_goals = map_of(wall_map, world), 0, len(goals) > 0
    for row in range(len(found.starts) - 1):
        start = load(goals[row]) if from_goals else load(found.corners[row])
        outward, shadows[:] = ZERO if from_goals else load(found.outward[row]), np.inf
        for target in range(len(found.corners) if from_goals else row):
            end = load(found.corners[target])
            move = subtract(end, start)
            tangent = _is_tangent(move, load(found.outward[target])) & _is_tangent(move, outward)
            useful = (from_goals | tangent) & (not is_hidden(shadows, move))  # with no branch to guess wrongly
            if useful and _is_in_sight(walls, start, end, radius, shadows):
                if count < len(found.targets):
                    found.targets[count], found.lengths[count] = target, distance(start, end)
                count += 1
        found.starts[row + 1] = count


@kernel
def _drop_buried(wall_map: WallMap, world: int, points: Array, radius: float, usable: Array) -> None:
    walls = map_of(wall_map, world)
    for row in range(len(points)):
        for box in boxes_near(walls, load(points[row])):
            low, high = box_of(walls, box)
            usable[row] &= clearance(load(points[row]), low, high) >= radius
