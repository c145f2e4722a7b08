"""Turns a scenario's `walls` into boxes, drawing doorways and pillars from the episode's seed."""

import numpy as np

from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.streams import derive, unit_interval
from kswarm_env.scenario import Scenario
from kswarm_env.scenario.tables import Walls

_TRIES = 200  # for a pillar that would stand on a given start or goal


class Floorplan:
    """The B boxes of a scenario.

    Attributes:
        is_drawn: Whether they differ from seed to seed.
        entries: (B,) the entry of `walls` that each box comes from; the map's come last, as one more.
        bounds: (B, 2, 3) what each box stays within.
        sides: (B, 3) the longest that each box can be.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, walls = scenario, scenario.walls
        self.is_drawn = any(entry.doorways or entry.count for entry in walls)
        self.entries = np.repeat(np.arange(len(walls)), np.array([entry.boxes for entry in walls], int))
        self.bounds = np.array([entry.corners(scenario.ceiling) for entry in walls]).reshape(-1, 2, 3)[self.entries]
        if scenario.map:
            mapped = np.insert(scenario.map.read().rectangles, 2, [0.0, scenario.ceiling], axis=2)
            self.entries = np.append(self.entries, np.full(len(mapped), len(walls)))
            self.bounds = np.concatenate([self.bounds, mapped])
        self.sides = np.ptp(self.bounds, axis=1)
        widest = np.array([np.inf if entry.count is None else entry.size[1] for entry in walls] + [np.inf])
        self.sides[:, :2] = np.minimum(self.sides[:, :2], widest[self.entries, None])
        given = [points for which in ("starts", "goals") if (points := scenario.fixed_points(which)) is not None]
        given += scenario.later_goals().values()
        self._given = np.concatenate([np.zeros((0, 3)), *given])
        self._room = np.tile(scenario.by_uav("radius"), len(given)) + scenario.spawn_gap

    def name_of(self, box: int | np.integer) -> str:
        """Return what a message calls a box."""
        return f"walls.{self.entries[box]}" if self.entries[box] < len(self._scenario.walls) else "a wall of the map"

    def draw(self, key: Array) -> Array:
        """Return the boxes (B, 2, 3) of a uint64 key (1,)."""
        boxes = self.bounds.copy()
        for index, entry in enumerate(self._scenario.walls if self.is_drawn else ()):
            own = np.flatnonzero(self.entries == index)
            if entry.count:
                boxes[own] = self._pillars(boxes[own], index, derive(key, index))
            elif entry.doorways:
                boxes[own] = _with_doorways(boxes[own], entry, _draws(derive(key, index), entry.doorways))
        return boxes

    def _pillars(self, regions: Array, index: int, key: Array) -> Array:
        (smallest, largest), boxes, waiting = self._scenario.walls[index].size, regions.copy(), np.arange(len(regions))
        low, high = regions[0, :, :2]
        for attempt in range(_TRIES):
            sizes, places = _draws(derive(key, attempt), 4 * len(waiting)).reshape(2, -1, 2)
            sizes = smallest + (largest - smallest) * sizes
            boxes[waiting, 0, :2] = low + (high - low - sizes) * places
            boxes[waiting, 1, :2] = boxes[waiting, 0, :2] + sizes
            waiting = waiting[(distances_to(boxes[waiting], self._given) < self._room).any(axis=1)]
            if not len(waiting):
                return boxes
        raise KSwarmError(f"{self._scenario.name}: walls.{index} has no room for pillars beside the starts and goals")


def distances_to(boxes: Array, points: Array) -> Array:
    """Return the distance from each of the boxes (B, 2, 3) to each of the points (P, 3), shape (B, P)."""
    return np.linalg.norm(points - points.clip(boxes[:, :1], boxes[:, 1:]), axis=-1)


def _draws(key: Array, count: int) -> Array:
    return unit_interval(derive(key, np.arange(count)))


def _with_doorways(pieces: Array, entry: Walls, draws: Array) -> Array:
    """Cut copies of a wall down to the pieces between its doorways."""
    axis = np.ptp(pieces[0, :, :2], axis=0).argmax()
    start, end = pieces[0, :, axis]
    share = (end - start) / entry.doorways
    opens = start + share * np.arange(entry.doorways) + (share - entry.doorway_width) * draws
    pieces[:-1, 1, axis], pieces[1:, 0, axis] = opens, opens + entry.doorway_width
    return pieces
