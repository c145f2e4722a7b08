"""Makes a scenario's wall maps: their room, each episode's boxes, and the routes to its goals."""

import math
from typing import Any

import numpy as np

from kswarm_env.core.rules import longest_move
from kswarm_env.core.walls.floorplan import Floorplan
from kswarm_env.core.walls.graph import Graph, build_graph, edges_of, shortest_paths
from kswarm_env.core.walls.shortest_path import find_paths
from kswarm_env.core.walls.wall_map import FIXED, GOAL, PATH, TILING, WallMap, list_boxes_by_tile
from kswarm_env.inputs.limits import check_memory
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.records import filled
from kswarm_env.scenario import Scenario

_TILED_FROM = 12  # boxes; fewer are quicker to look at all
_NEARBY_CORNERS = 48

_remembered: dict[bytes, Any] = {}


class Mapper:
    """Maps a scenario's walls for these `airframes` (N,)."""

    def __init__(self, scenario: Scenario, airframes: Array) -> None:
        self.floorplan, self._radii = Floorplan(scenario), airframes["radius"].copy()
        kinds = np.column_stack([airframes["radius"], airframes["ground"]])
        _, firsts, self._graph_of = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
        self._vehicles = airframes[firsts]
        self._tiling, self._edges = _tiling(scenario), [edges_of(self.floorplan, each) for each in self._vehicles]
        self._mapped: tuple[Array, list[Graph], Array] | None = None  # the last boxes, their graphs and tile corners
        self._corners = max(1, *(len(each.boxes) for each in self._edges))
        self._fixed: WallMap | None = None
        if scenario.map and not self.floorplan.is_drawn:
            self._fixed = self._map_once()

    def _map_once(self) -> WallMap:
        """Work out walls that no seed changes. Every shard builds its worlds anew, so the last ones are remembered."""
        vehicles = [self._vehicles[field] for field in ("radius", "planar", "low", "high")]
        key = b"".join(each.tobytes() for each in (self.floorplan.bounds, self._tiling, *vehicles))
        if key not in _remembered:
            wall_map = self.allocate(1)
            wall_map.boxes[0] = self.floorplan.bounds
            most = max(1, *(len(graph.corners) for graph in self._graphs(wall_map, 0)))
            _remembered.clear()
            _remembered[key] = wall_map._replace(corners=wall_map.corners[:, :, :most].copy()), self._mapped
        wall_map, self._mapped = _remembered[key]
        self._corners = wall_map.corners.shape[2]
        return wall_map

    def allocate(self, worlds: int) -> WallMap:
        """Return the wall map of worlds that have no episode yet."""
        tiling, sides, uavs, corners = self._tiling[0], self.floorplan.sides, len(self._radii), self._corners
        tiles = int(tiling["columns"] * tiling["rows"])
        spans = np.ceil((sides[:, :2] + 2 * tiling["reach"]) * tiling["per_size"]) + 2
        listed = int(np.minimum(spans, [tiling["columns"], tiling["rows"]]).prod(axis=1).sum())
        shapes: dict[str, tuple[tuple[int, ...], Any]] = {
            "boxes": ((len(sides), 2, 3), float),
            "tile_starts": ((tiles + 1,), np.int32),
            "tile_boxes": ((listed,), np.uint16),
            "corners": ((len(self._edges), corners, 3), float),
            "tile_corners": ((len(self._edges), tiles, min(corners + 1, _NEARBY_CORNERS)), np.int32),
            "remaining": ((uavs, corners), float),
            "onward": ((uavs, corners), np.int32),
            "paths": ((uavs,), PATH),
        }
        arrays = {name: getattr(self._fixed, name) for name in FIXED} if self._fixed else {}
        shapes = {name: shape for name, shape in shapes.items() if name not in arrays}
        each = sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in shapes.values())
        check_memory(f"the routes of {worlds * uavs:,} UAVs round {len(sides):,} walls", worlds * each)
        arrays |= {name: np.zeros((worlds, *shape), dtype) for name, (shape, dtype) in shapes.items()}
        return WallMap(self._tiling, self._graph_of.ravel(), **arrays)

    def _graphs(self, wall_map: WallMap, world: int) -> list[Graph]:
        """Return those of a world whose `boxes` are set, and fill in what else of it does not depend on the goals."""
        if self._fixed and self._mapped:
            return self._mapped[1]
        list_boxes_by_tile(wall_map, world)
        if self._mapped is None or not np.array_equal(self._mapped[0], wall_map.boxes[world]):
            graphs = [build_graph(wall_map, world, *pair) for pair in zip(self._edges, self._vehicles, strict=True)]
            nearby = np.stack([self._nearby(graph, wall_map.tile_corners.shape[2:]) for graph in graphs])
            self._mapped = wall_map.boxes[world].copy(), graphs, nearby
        _, graphs, wall_map.tile_corners[world] = self._mapped
        wall_map.corners[world] = np.nan
        for index, graph in enumerate(graphs):
            wall_map.corners[world, index, : len(graph.corners)] = graph.corners
        return graphs

    def route(self, wall_map: WallMap, world: int, starts: Array, goals: Array, chosen: Array | None = None) -> Array:
        """Find the ways to the goals of the `chosen` UAVs (N,), by default all. Return which (N,) have one."""
        chosen = np.ones(len(starts), bool) if chosen is None else chosen
        wall_map.remaining[world, chosen], wall_map.onward[world, chosen] = np.inf, GOAL
        for index, graph in enumerate(self._graphs(wall_map, world)):
            if len(uavs := np.flatnonzero(chosen & (wall_map.graphs == index))):
                paths = shortest_paths(wall_map, world, graph, self._radii[uavs[0]], goals[uavs])
                used = len(graph.corners)
                wall_map.remaining[world, uavs, :used], wall_map.onward[world, uavs, :used] = paths
        found = ~chosen
        find_paths(wall_map, world, np.ascontiguousarray(starts), np.ascontiguousarray(goals), self._radii, found)
        return found

    def _nearby(self, graph: Graph, shape: tuple[int, ...]) -> Array:
        nearby, count, tiling = np.full(shape, GOAL, np.int32), len(graph.corners), self._tiling[0]
        if count <= shape[1]:
            nearby[:, :count] = np.arange(count)
            return nearby
        from scipy.spatial import KDTree

        rows, columns = np.divmod(np.arange(shape[0]), tiling["columns"])
        middles = tiling["corner"] + (np.column_stack([columns, rows]) + 0.5) / tiling["per_size"]
        return KDTree(graph.corners[:, :2]).query(middles, shape[1])[1]


def _tiling(scenario: Scenario) -> Array:
    width, depth, _ = np.ptp(scenario.bounds, axis=0)
    reach = max(scenario.sensing.range, 2 * scenario.by_uav("radius").max() + longest_move(scenario))
    count = 4 * scenario.num_walls  # tiles, at the most
    size = max(reach / 2, math.sqrt(width * depth / count), max(width, depth) / count)
    size = size if scenario.num_walls >= _TILED_FROM else max(width, depth)
    values = {"corner": scenario.bounds[0, :2], "per_size": 1 / size, "reach": reach}
    return filled(TILING, 1, values | {"columns": math.ceil(width / size), "rows": math.ceil(depth / size)})
