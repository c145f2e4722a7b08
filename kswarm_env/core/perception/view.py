"""All that a policy or a block is shown."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from kswarm_env.core.blueprint import airframe_of
from kswarm_env.core.vehicles.kinematics import Airframe
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.streams import POLICY, derive
from kswarm_env.scenario.schema import Sensing

if TYPE_CHECKING:
    from kswarm_env.core.worlds import Worlds


@dataclass(frozen=True)
class Briefing:
    """What holds for a whole batch. Unlike the scenario, it says nothing of where obstacles are or how they move."""

    num_worlds: int  # W
    num_uavs: int  # N
    num_slots: int  # K, the obstacles that one UAV can follow at once
    airframe: Airframe  # dt, v̄, w̄, the tilt limit, whether it is planar, the walls
    uav_radius: float
    cluster_radius: float
    goal_tolerance: float
    sensing: Sensing  # with the scenario's noise_scale applied, and the delay in whole steps · dt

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
        )


class View:
    """What the UAVs of W worlds know at one step, in the world frame. Each array is a copy, made when first read.

    Entry [w, i] is what UAV i of world w knows. It may also read the entries of its cluster, `neighbours[w, i]`, in
    `poses`, `velocities` and `last_actions`. A view is good until the next step.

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
        self._uavs = state.uavs[["goal", "velocity", "action"]]
        self._contacts, self._ids, self._measured_at = state.contacts, state.contact_ids, state.contact_steps
        self._rules = state.rules[0]
        self.briefing, self.active = worlds.briefing, active
        self.steps: Array = state.clock["step"].copy()  # (W,) steps flown; 0 means that a new episode begins
        self._seeds = state.clock["seed"].copy()
        self.true_future: Callable[[Array, Array, Array], Array] | None = worlds.true_future if upper_bound else None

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
    def velocities(self) -> Array:
        """(W, N, 3) over the last step."""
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
