"""All that a policy or a block is shown."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from kswarm_env.core.perception.lidar import ray_directions, scan
from kswarm_env.core.state import NEWS
from kswarm_env.core.vehicles.airframes import action_masks_of, airframe_of, alike
from kswarm_env.core.vehicles.kinematics import Airframe
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.streams import POLICY, derive
from kswarm_env.scenario.tables import Link, Sensing

if TYPE_CHECKING:
    from kswarm_env.core.worlds import Worlds


@dataclass(frozen=True)
class Briefing:
    """What holds for a whole batch. Unlike the scenario, it says nothing of where obstacles are or how they move."""

    num_worlds: int  # W
    num_uavs: int  # N
    num_slots: int  # K, the obstacles that one UAV can follow at once
    airframe: Airframe  # dt, v̄, w̄, the tilt limit, whether it is planar, the walls; groups of UAVs may differ
    uav_radius: float
    cluster_radius: float
    goal_tolerance: float
    sensing: Sensing  # with the scenario's noise_scale applied, and the delay in whole steps · dt
    link: Link = field(default_factory=Link)  # its delay likewise
    airframes: Array = field(default_factory=lambda: np.zeros(0), compare=False)  # (N,) each UAV's, as records
    action_masks: Array = field(init=False, compare=False)  # (N, 13) int8, 1 for each action that does something

    def __post_init__(self) -> None:
        if not len(self.airframes):
            object.__setattr__(self, "airframes", alike(self.airframe._replace(radius=self.uav_radius), self.num_uavs))
        object.__setattr__(self, "action_masks", action_masks_of(self.airframes))

    @classmethod
    def of(cls, worlds: "Worlds") -> Self:
        """Return the briefing for a batch."""
        scenario, rules = worlds.scenario, worlds.state.rules[0]
        actual = {name: float(rules[name]) for name in ("noise", "noise_per_metre")}
        return cls(
            *worlds.shape,
            num_slots=worlds.state.contact_ids.shape[2],
            airframe=airframe_of(scenario),
            uav_radius=scenario.uav_radius,
            cluster_radius=scenario.cluster_radius,
            goal_tolerance=scenario.goal_tolerance,
            sensing=scenario.sensing.model_copy(update=actual | {"delay": int(rules["delay"]) * scenario.dt}),
            link=scenario.link.model_copy(update={"delay": int(rules["link_delay"]) * scenario.dt}),
            airframes=worlds.state.airframes.copy(),
        )


class View:
    """What the UAVs of W worlds know at one step, in the world frame. Each array is a copy, made when first read.

    Entry [w, i] is what UAV i of world w knows; what it knows of its cluster is `news[w, i]`. Only on a perfect
    link is that the same as their own entries in `poses`, `velocities` and `last_actions`.
    A view is good until the next step.

    Attributes:
        briefing: What holds for the whole batch.
        active: (W, N) bool, the UAVs that need an action: this policy's, in worlds that have not ended.
        true_future: None, unless the policy declares itself an upper bound; then `Worlds.true_future`.
    """

    def __init__(
        self, worlds: "Worlds", active: Array, upper_bound: bool = False, observations: Array | None = None
    ) -> None:
        # Only the arrays that hold UAVs' own knowledge are kept, so that a slip cannot reach the obstacles' truth.
        state = worlds.state
        self._observations = worlds.observations if observations is None else observations
        self._poses, self._neighbours = state.poses, state.neighbours
        self._uavs = state.uavs[["goal", "velocity", "action", "rotation"]]
        self._contacts, self._ids, self._measured_at = state.contacts, state.contact_ids, state.contact_steps
        self._rules, self._news = state.rules[0], state.news
        self._atlas, self._sensed = worlds.atlas, weakref.proxy(worlds)  # only the lidar looks through the latter
        self.briefing, self.active = worlds.briefing, active
        self.steps: Array = state.clock["step"].copy()  # (W,) steps flown; 0 means that a new episode begins
        self._seeds = state.clock["seed"].copy()
        self.true_future: Callable[[Array, Array, Array], Array] | None = worlds.true_future if upper_bound else None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_sensed"}

    def in_body_frame(self, vectors: Array) -> Array:
        """Return world-frame vectors (W, N, ..., 3) in the body frame of the UAV that each belongs to."""
        rotations = self._uavs["rotation"][..., :3].reshape(*self.active.shape, *[1] * (vectors.ndim - 3), 3, 3)
        return (rotations * vectors[..., None]).sum(axis=-2)

    @cached_property
    def random_keys(self) -> Array:
        """(W,) uint64, a key for each episode. Draw from these, and a policy's choices replay with the seed."""
        return derive(self._seeds, POLICY)

    @cached_property
    def observations(self) -> Array:
        """(W, N, size) float32, with the blocks that the policy asks for. A block is shown the standard values."""
        return self._observations.copy()

    @cached_property
    def poses(self) -> Array:
        """(W, N, 6) x, y, z, roll, pitch, yaw."""
        return self._poses.copy()

    @cached_property
    def goals(self) -> Array:
        """(W, N, 3)."""
        return self._uavs["goal"][..., :3].copy()

    @cached_property
    def walls(self) -> Array:
        """(W, B, 2, 3) each box's low and high corner. The map is known to all."""
        return np.zeros((len(self.steps), 0, 2, 3)) if self._atlas is None else self._atlas.boxes.copy()

    @cached_property
    def waypoints(self) -> Array:
        """(W, N, P, 3) the next corners of the shortest free path to the goal, then the goal itself, repeated."""
        return self.goals[:, :, None].copy() if self._atlas is None else self._atlas.guides["waypoints"].copy()

    @cached_property
    def beyond_waypoints(self) -> Array:
        """(W, N, P) the length of that path from each waypoint on."""
        return np.zeros((*self.active.shape, 1)) if self._atlas is None else self._atlas.guides["beyond"].copy()

    @cached_property
    def guide_lengths(self) -> Array:
        """(W, N) the length of that path; without walls, the distance to the goal."""
        return np.linalg.norm(self.waypoints[:, :, 0] - self._poses[..., :3], axis=-1) + self.beyond_waypoints[..., 0]

    @cached_property
    def guide_directions(self) -> Array:
        """(W, N, 3) unit vectors along which that path sets out; 0 at the goal itself."""
        legs = self.waypoints[:, :, 0] - self._poses[..., :3]
        return legs / np.maximum(np.linalg.norm(legs, axis=-1, keepdims=True), 1e-12)

    def lidar(self, count: int = 32, rings: int = 1) -> Array:
        """Return noisy distances (W, N, rings · count) along `lidar.ray_directions`; the sensing range for nothing."""
        return scan(self._sensed.state, self._atlas, ray_directions(count, rings))

    @cached_property
    def velocities(self) -> Array:
        """(W, N, 3) at the end of the last step, wind included."""
        return self._uavs["velocity"][..., :3].copy()

    @cached_property
    def last_actions(self) -> Array:
        """(W, N) the actions flown in the last step, whoever chose them."""
        return self._uavs["action"].astype(np.int64)

    @cached_property
    def neighbours(self) -> Array:
        """(W, N, C) int32, the UAVs within the cluster radius, nearest first, then -1."""
        return self._neighbours.copy()

    @cached_property
    def news(self) -> Array:
        """(W, N, C) records of what last arrived from each of `neighbours`; all 0 where there is none.

        Their fields are `pose` (6,), `velocity` (4,; the first three count), the last `action`, and the `age` in steps.
        """
        news, heard = np.zeros(self._neighbours.shape, NEWS), (self._neighbours >= 0).nonzero()
        if self._rules["poor_link"]:
            news[heard] = self._news[heard]
        else:
            senders = heard[0], self._neighbours[heard]
            news["pose"][heard] = self._poses[senders]
            for name in ("velocity", "action"):
                news[name][heard] = self._uavs[name][senders]
        return news

    @cached_property
    def obstacle_ids(self) -> Array:
        """(W, N, K) int32, the obstacle that each slot follows, or -1. A slot may be given to another one."""
        return self._ids.copy()

    @cached_property
    def obstacle_ages(self) -> Array:
        """(W, N, K) steps since the slot's last measurement: 0 if it has just had one, over 10⁹ if it never has."""
        return self.steps[:, None, None] - self._measured_at

    @cached_property
    def measurements(self) -> Array:
        """(W, N, K, 3) this step's noisy obstacle positions; NaN where there is none."""
        return np.where(self.obstacle_ages[..., None] == 0, self._contacts["measured"][..., :3], np.nan)

    @cached_property
    def obstacle_radii(self) -> Array:
        """(W, N, K); 0 for an empty slot."""
        return np.where(self._ids >= 0, self._contacts["radius"], 0.0)

    @cached_property
    def obstacle_velocities(self) -> Array:
        """(W, N, K, 3) the filtered estimates that the observation holds; NaN for an obstacle lost for over 1 s."""
        return np.where(
            self.obstacle_ages[..., None] <= self._rules["memory"], self._contacts["velocity"][..., :3], np.nan
        )

    @cached_property
    def obstacle_estimates(self) -> Array:
        """(W, N, K, 3) the filtered positions, carried forward to now; NaN likewise."""
        elapsed = (self.obstacle_ages[..., None] + self._rules["delay"]) * self._rules["dt"]
        return self._contacts["position"][..., :3] + self.obstacle_velocities * elapsed
