"""Tries `Onboard` against a simulated world: an instance for each UAV, fed what its own sensors would give."""

from typing import Any

import numpy as np

from kswarm_env.core.worlds import Worlds
from kswarm_env.machinery.arrays import Array
from kswarm_env.onboard.controller import Command, Onboard
from kswarm_env.policies.registry import PolicyLike


class Fleet:
    """An `Onboard` for each UAV of a batch that has just been reset. They decide in turn, over a perfect radio.

    Without `ids`, detections come shuffled and nameless, with all UAVs in range among them. Messages may be
    `packed`. `options` are for `Onboard`; the scenario is that of the worlds unless it is among them.
    """

    def __init__(
        self, policy: PolicyLike, worlds: Worlds, ids: bool = True, packed: bool = False, **options: Any
    ) -> None:
        self._packed, ids = packed, ids and worlds.scenario.sensing.ids
        self._worlds, self._ids, options = worlds, ids, {"scenario": worlds.scenario} | options
        view, seeds = worlds.view(np.ones(worlds.shape, bool)), worlds.state.clock["seed"].tolist()
        self.members = [
            [
                Onboard(policy, uav=uav, walls=walls if len(walls) else None, seed=seed, **options)
                for uav in range(worlds.num_uavs)
            ]
            for seed, walls in zip(seeds, view.walls, strict=True)
        ]
        self._random = [np.random.default_rng(seed) for seed in seeds]
        self._sent: list[list[Any]] = [
            [each.announce(0.0, view.poses[world, each.uav], view.velocities[world, each.uav]) for each in members]
            for world, members in enumerate(self.members)
        ]

    def tick(self, poses: Array | None = None) -> dict[tuple[int, int], Command]:
        """Return the commands by world and UAV, in the worlds that have not ended.

        `poses` (W, N, 6) are what the UAVs measure of themselves, if not the worlds' own.
        """
        worlds, commands = self._worlds, {}
        view = worlds.view(np.ones(worlds.shape, bool))
        poses = view.poses if poses is None else poses
        for world in np.flatnonzero(~worlds.state.clock["ended"]).tolist():
            time, sent = view.steps[world] * worlds.scenario.dt, self._sent[world]
            for uav, onboard in enumerate(self.members[world]):
                own = world, uav
                if self._ids:
                    seen = {"detections": view.measurements[own], "radii": view.obstacle_radii[own]}
                    seen["ids"] = view.obstacle_ids[own]
                else:
                    seen = self._nameless(world, uav, view.detections[own][:, :3], view.detections[own][:, 3])
                commands[own] = onboard.tick(
                    time, poses[own], worlds.state.velocities[own], view.goals[own], messages=sent, **seen
                )
                sent[uav] = commands[own].packet if self._packed else commands[own].message
        return commands

    def _nameless(self, world: int, uav: int, detections: Array, radii: Array) -> dict[str, Any]:
        sensing, random = self._worlds.briefing.sensing, self._random[world]
        uavs = self._worlds.state.poses[world, :, :3]
        distances = np.linalg.norm(uavs - uavs[uav], axis=1, keepdims=True)
        uavs = uavs + self._worlds.state.uavs["pose_error"][world, uav]
        uavs = uavs + random.normal(size=uavs.shape) * (sensing.noise + sensing.noise_per_metre * distances)
        detections = np.concatenate([detections, np.where(distances <= sensing.range, uavs, np.nan)])
        radii = np.concatenate([radii, self._worlds.state.airframes["radius"]])
        order = random.permutation(len(detections))
        return {"detections": detections[order], "radii": radii[order]}
