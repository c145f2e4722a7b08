"""All that a policy or a block is shown."""

import weakref
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from kswarm_env.core.perception.lidar import ray_directions, scan
from kswarm_env.core.simulation import Simulation
from kswarm_env.core.state import BELIEF, NOBODY
from kswarm_env.core.walls.wall_map import boxes_of
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import kernel
from kswarm_env.machinery.streams import POLICY, derive
from kswarm_env.machinery.vectors import load, store

_NEWS = np.dtype([("pose", "f8", (6,)), ("velocity", "f8", (4,)), ("action", "i4"), ("age", "i4")])


@cache
def _fields(kind: np.dtype, names: tuple[str, ...]) -> np.dtype:
    return kind[list(names)]


def _only(records: Array, *names: str) -> Array:
    """Return `records[list(names)]`, without working out its type at every step."""
    return records.view(_fields(records.dtype, names))


@kernel
def _place_by_track(detections: Array, counts: Array, measured: Array) -> None:
    for world, count in enumerate(counts):
        for detection in detections[world, :count]:
            if detection["track"] != NOBODY:
                store(measured[world, detection["track"]], load(detection["position"]))


class View:
    """What the UAVs of W worlds know at one step, in the world frame. Each array is a copy, made when first read.

    Entry [w, i] is what UAV i of world w knows; what it knows of its cluster is `neighbour_states[w, i]`. Only on
    a perfect link is that the same as their own entries in `states`.
    A view is good until the next step.

    Attributes:
        briefing: What holds for the whole batch.
        active: (W, N) bool, the UAVs that need an action: this policy's, in worlds that have not ended.
        true_future: None, unless the policy declares itself an upper bound; then `Simulation.true_future`.
    """

    def __init__(
        self, worlds: Simulation, active: Array, upper_bound: bool = False, observations: Array | None = None
    ) -> None:
        # Only the arrays that hold UAVs' own knowledge are kept, so that a slip cannot reach the obstacles' truth.
        state = worlds.state
        self._observations = worlds.observations if observations is None else observations
        self._beliefs, self._uavs = state.beliefs, _only(state.uavs, "command", "goal", "goal_velocity")
        self._detections, self._tracks = _only(state.detections, "position", "radius", "uav", "track"), state.tracks
        self._counts = state.clock["detections"].copy()
        self._ids, self._detected_at = state.track_ids, state.track_steps
        self._neighbours, self._received = state.neighbours, state.received
        self._rules = _only(state.rules, "dt", "delay", "memory", "poor_link")[0]
        self._wall_map, self._sensed = worlds.wall_map, weakref.proxy(worlds)  # only the lidar looks through the latter
        self.briefing, self.active = worlds.briefing, active
        self.steps: Array = state.clock["step"].copy()  # (W,) steps flown; 0 means that a new episode begins
        self._seeds = state.clock["seed"].copy()
        self.true_future: Callable[[Array, Array, Array], Array] | None = worlds.true_future if upper_bound else None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_sensed"}

    def in_body_frame(self, vectors: Array) -> Array:
        """Return world-frame vectors (W, N, ..., 3) in the body frame of the UAV that each belongs to."""
        return np.einsum("wnij,wn...i->wn...j", self._beliefs["rotation"], vectors)

    @cached_property
    def random_keys(self) -> Array:
        """(W,) uint64, a key for each episode. Draw from these, and a policy's choices replay with the seed."""
        return derive(self._seeds, POLICY)

    @cached_property
    def random_bits(self) -> Array:
        """(W, N) uint64 drawn from those, anew for each UAV and step."""
        return derive(derive(self.random_keys, self.steps)[:, None], np.arange(self.active.shape[1]))

    @cached_property
    def observations(self) -> Array:
        """(W, N, size) float32, with the blocks that the policy asks for. A block is shown the standard values."""
        return self._observations.copy()

    @cached_property
    def states(self) -> Array:
        """(W, N) records of what each UAV believes of itself, and sends to its cluster.

        Their fields are `pose` (6,), `rotation` (3, 3), `velocity` (3,), the last `action`, and the `age` in steps.
        """
        return self._beliefs.view(np.uint8).copy().view(BELIEF)  # NumPy would copy records field by field

    @cached_property
    def poses(self) -> Array:
        """(W, N, 6) x, y, z, roll, pitch, yaw."""
        return self._beliefs["pose"].copy()

    @cached_property
    def goals(self) -> Array:
        """(W, N, 3)."""
        return self._uavs["goal"].copy()

    @cached_property
    def goal_velocities(self) -> Array:
        """(W, N, 3) m/s, in the coming step; 0 unless the goals follow a path."""
        return self._uavs["goal_velocity"].copy()

    @cached_property
    def walls(self) -> Array:
        """(W, B, 2, 3) each box's low and high corner. The map is known to all."""
        if self._wall_map is None:
            return np.zeros((len(self.steps), 0, 2, 3))
        return boxes_of(self._wall_map, np.arange(len(self.steps)))

    @cached_property
    def waypoints(self) -> Array:
        """(W, N, P, 3) the next corners of the shortest free path to the goal, then the goal itself, repeated."""
        return self.goals[:, :, None].copy() if self._wall_map is None else self._wall_map.paths["waypoints"].copy()

    @cached_property
    def beyond_waypoints(self) -> Array:
        """(W, N, P) the length of that path from each waypoint on."""
        return np.zeros((*self.active.shape, 1)) if self._wall_map is None else self._wall_map.paths["beyond"].copy()

    @cached_property
    def guide_lengths(self) -> Array:
        """(W, N) the length of that path; without walls, the distance to the goal."""
        legs = self.waypoints[:, :, 0] - self._beliefs["pose"][..., :3]
        return np.linalg.norm(legs, axis=-1) + self.beyond_waypoints[..., 0]

    @cached_property
    def guide_directions(self) -> Array:
        """(W, N, 3) unit vectors along which that path sets out; 0 at the goal itself."""
        legs = self.waypoints[:, :, 0] - self._beliefs["pose"][..., :3]
        return legs / np.maximum(np.linalg.norm(legs, axis=-1, keepdims=True), 1e-12)

    def lidar(self, count: int = 32, rings: int = 1) -> Array:
        """Return noisy distances (W, N, rings · count) along `lidar.ray_directions`; the sensing range for nothing."""
        return scan(self._sensed.state, self._wall_map, ray_directions(count, rings))

    @cached_property
    def velocities(self) -> Array:
        """(W, N, 3) at the end of the last step, wind included."""
        return self._beliefs["velocity"].copy()

    @cached_property
    def last_actions(self) -> Array:
        """(W, N) the modes flown in the last step, whoever chose them; 0 where it was a velocity."""
        return self._beliefs["action"].astype(np.int64)

    @cached_property
    def last_commands(self) -> Array:
        """(W, N, 6) u, v, w, p, q and r in the last step, as shares of their limits."""
        return self._uavs["command"].copy()

    @cached_property
    def neighbours(self) -> Array:
        """(W, N, C) int32, the UAVs within the cluster radius, nearest first, then -1."""
        return self._neighbours.copy()

    @cached_property
    def neighbour_states(self) -> Array:
        """(W, N, C) the last of `states` that arrived from each of `neighbours`; all 0 where there is none."""
        states, heard = np.zeros(self._neighbours.shape, BELIEF), (self._neighbours != NOBODY).nonzero()
        poor = self._rules["poor_link"]
        states[heard] = self._received[heard] if poor else self._beliefs[heard[0], self._neighbours[heard]]
        return states

    @cached_property
    def news(self) -> Array:
        """(W, N, C) the `pose`, `velocity` (4,; the first three count), `action` and `age` of `neighbour_states`."""
        news, states = np.zeros(self._neighbours.shape, _NEWS), self.neighbour_states
        news[["pose", "action", "age"]] = states[["pose", "action", "age"]]
        news["velocity"][..., :3] = states["velocity"]
        return news

    @cached_property
    def obstacle_ids(self) -> Array:
        """(W, N, K) int32, the obstacle that each slot follows, or -1. A slot may be given to another one.

        Without `sensing.ids`, these are the tracker's own numbers.
        """
        return self._ids.copy()

    @cached_property
    def obstacle_ages(self) -> Array:
        """(W, N, K) steps since the slot's last measurement: 0 if it has just had one, over 10⁹ if it never has."""
        return self.steps[:, None, None] - self._detected_at

    @cached_property
    def measurements(self) -> Array:
        """(W, N, K, 3) this step's noisy obstacle positions; NaN where there is none."""
        measured = np.full((len(self._ids), self._ids[0].size, 3), np.nan)
        _place_by_track(self._detections, self._counts, measured)
        return measured.reshape(*self._ids.shape, 3)

    @cached_property
    def detections(self) -> Array:
        """(W, N, D, 4) x, y, z and radius of all this step's detections, false ones too: nearest first, then NaN."""
        worlds, rows = (np.arange(self._detections.shape[1]) < self._counts[:, None]).nonzero()
        listed, count = self._detections[worlds, rows], self.active.shape[1]
        values, owners = np.column_stack([listed["position"][:, :3], listed["radius"]]), worlds * count + listed["uav"]
        apart = np.linalg.norm(values[:, :3] - self._beliefs["pose"][worlds, listed["uav"], :3], axis=1)
        order = np.lexsort((apart, owners))
        places = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
        detections = np.full((self.active.size, self._detections.shape[1] // count, 4), np.nan)
        detections[owners[order], places] = values[order]
        return detections.reshape(*self.active.shape, *detections.shape[1:])

    @cached_property
    def obstacle_radii(self) -> Array:
        """(W, N, K); 0 for an empty slot."""
        return np.where(self._ids >= 0, self._tracks["radius"], 0.0)

    @cached_property
    def obstacle_velocities(self) -> Array:
        """(W, N, K, 3) the filtered estimates that the observation holds; NaN for an obstacle lost for over 1 s."""
        return np.where(self.obstacle_ages[..., None] <= self._rules["memory"], self._tracks["velocity"], np.nan)

    @cached_property
    def obstacle_estimates(self) -> Array:
        """(W, N, K, 3) the filtered positions, carried forward to now; NaN likewise."""
        elapsed = (self.obstacle_ages[..., None] + self._rules["delay"]) * self._rules["dt"]
        return self._tracks["position"] + self.obstacle_velocities * elapsed
