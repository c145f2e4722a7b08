"""Tries `Onboard` against a simulated world: an instance for each UAV, fed what its own sensors would give."""

from collections import deque
from typing import Any

import numpy as np

from kswarm_env.core.worlds import Worlds
from kswarm_env.machinery.arrays import Array
from kswarm_env.onboard.controller import Command, Onboard
from kswarm_env.policies.registry import PolicyLike
from kswarm_env.scenario.tables import Link


class Fleet:
    """An `Onboard` for each UAV of a batch that has just been reset. They decide in turn.

    Without `ids`, detections come shuffled and nameless, with all UAVs in range among them. Messages may be
    `packed`. They all arrive at once, unless the `radio` is the scenario's link.
    `options` are for `Onboard`; the scenario is that of the worlds unless it is among them.
    """

    def __init__(
        self,
        policy: PolicyLike,
        worlds: Worlds,
        ids: bool = True,
        packed: bool = False,
        radio: bool = False,
        **options: Any,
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
        announced: list[list[Any]] = [
            [each.announce(0.0, view.poses[world, each.uav], view.velocities[world, each.uav]) for each in members]
            for world, members in enumerate(self.members)
        ]
        self._link = worlds.scenario.link if radio else Link()
        late = worlds.scenario.steps_in(self._link.delay)
        self._under_way = [deque((list(sent) for _ in range(late + 1)), late + 1) for sent in announced]

    def tick(self, poses: Array | None = None) -> dict[tuple[int, int], Command]:
        """Return the commands by world and UAV, in the worlds that have not ended.

        `poses` (W, N, 6) are what the UAVs measure of themselves, if not the worlds' own.
        """
        worlds, commands = self._worlds, {}
        view = worlds.view(np.ones(worlds.shape, bool))
        poses = view.poses if poses is None else poses
        for world in np.flatnonzero(~worlds.state.clock["ended"]).tolist():
            time, sent = view.steps[world] * worlds.scenario.dt, self._under_way[world][-1]
            for uav, onboard in enumerate(self.members[world]):
                own = world, uav
                if self._ids:
                    seen = {"detections": view.measurements[own], "radii": view.obstacle_radii[own]}
                    seen["ids"] = view.obstacle_ids[own]
                else:
                    seen = self._nameless(world, uav, view.detections[own][:, :3], view.detections[own][:, 3])
                commands[own] = onboard.tick(
                    time, poses[own], worlds.state.velocities[own], view.goals[own], messages=self._heard(world), **seen
                )
                sent[uav] = commands[own].packet if self._packed else commands[own].message
            self._under_way[world].append(list(sent))
        return commands

    def _heard(self, world: int) -> list[Any]:
        sent, loss = self._under_way[world][0], self._link.loss
        return [each for each in sent if not loss or self._random[world].random() >= loss]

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
