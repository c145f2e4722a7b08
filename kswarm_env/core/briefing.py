"""What policies and blocks are told once, for a whole batch."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from kswarm_env.core.state import State
from kswarm_env.core.vehicles.airframes import action_masks_of, airframe_of, alike
from kswarm_env.core.vehicles.kinematics import Airframe
from kswarm_env.machinery.arrays import Array
from kswarm_env.scenario import Scenario
from kswarm_env.scenario.tables import Link, Sensing


class _Batch(Protocol):
    scenario: Scenario
    state: State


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
    latency: float = 0.0  # s until a command takes effect, in whole steps · dt

    def __post_init__(self) -> None:
        if not len(self.airframes):
            object.__setattr__(self, "airframes", alike(self.airframe._replace(radius=self.uav_radius), self.num_uavs))
        object.__setattr__(self, "action_masks", action_masks_of(self.airframes))

    @cached_property
    def shared_mask(self) -> Array:
        """The one action mask (13,) of all UAVs, or `action_masks` if theirs differ."""
        masks = self.action_masks
        return masks[0] if (masks == masks[0]).all() else masks

    @classmethod
    def of(cls, worlds: _Batch) -> Self:
        """Return the briefing for a batch."""
        scenario, rules = worlds.scenario, worlds.state.rules[0]
        actual = {name: getattr(scenario.sensing, name) * scenario.noise_scale for name in ("noise", "noise_per_metre")}
        return cls(
            num_worlds=len(worlds.state.uavs),
            num_uavs=scenario.num_uavs,
            num_slots=worlds.state.track_ids.shape[2],
            airframe=airframe_of(scenario),
            uav_radius=scenario.uav_radius,
            cluster_radius=scenario.cluster_radius,
            goal_tolerance=scenario.goal_tolerance,
            sensing=scenario.sensing.model_copy(update=actual | {"delay": int(rules["delay"]) * scenario.dt}),
            link=scenario.link.model_copy(update={"delay": int(rules["link_delay"]) * scenario.dt}),
            airframes=worlds.state.airframes.copy(),
            latency=scenario.latency_steps * scenario.dt,
        )
