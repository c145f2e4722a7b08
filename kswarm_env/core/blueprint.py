"""Turns a scenario into the arrays that kernels read."""

import math
from typing import Any

import numpy as np

from kswarm_env.core.observing.standard import OBSERVATION_SIZE
from kswarm_env.core.perception.association import association_shapes
from kswarm_env.core.perception.tracking import gains_by_samples
from kswarm_env.core.rules import messages_kept, rules_of, tracker_rules
from kswarm_env.core.scene import placement
from kswarm_env.core.scene.among_walls import lay_out_among_walls
from kswarm_env.core.scene.crowd.replay import CrowdReplay
from kswarm_env.core.scene.failures import explain_failure
from kswarm_env.core.scene.placement import ATTEMPT, OBSTACLE_RECIPE, UAV_RECIPE, Layouts, Recipe, lay_out
from kswarm_env.core.scene.randomization import at_its_most, randomize
from kswarm_env.core.scene.recordings import Recordings
from kswarm_env.core.search.grid import scratch_size
from kswarm_env.core.search.nearby import list_room
from kswarm_env.core.state import (
    BATCH,
    BELIEF,
    CANDIDATES,
    CLOCK,
    COMMAND,
    DETECTION,
    HOME,
    NOBODY,
    OBSTACLE,
    RANKING,
    RULES,
    TRACK,
    UAV,
    Adverse,
    State,
)
from kswarm_env.core.vehicles.airframes import AIRFRAME, airframes_of
from kswarm_env.core.walls.mapping import Mapper
from kswarm_env.core.walls.wall_map import SHARED, WallMap
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.limits import check_memory
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.draws import DRAW
from kswarm_env.machinery.records import aligned_zeros, filled
from kswarm_env.machinery.streams import LAYOUT, NOISE, derive, scramble, unit_interval
from kswarm_env.machinery.threads import run_split
from kswarm_env.motions.registry import MOTIONS
from kswarm_env.scenario.schema import Obstacles, Scenario

MAX_CLUSTER = 64  # neighbours listed for one UAV; the nearest win
_ADVERSE = ["gusts", "latency", "poor_link", "limited_sight", "pose_noise", "unlabelled"]
_SPARE_SLOTS = 8  # for false tracks, and for obstacles that are taken for new ones
_CROWDS = 30  # drawn for one episode, at the most
_BODIES_PER_THREAD = 2000  # fewer are placed sooner than a thread wakes


class Blueprint:
    """A scenario made ready for kernels: it allocates worlds, and lays out episodes.

    Attributes:
        nominal: The scenario as it was given.
        scenario: The same, with all that is randomised at its most.
    """

    def __init__(self, scenario: Scenario, tally_distances: bool = False) -> None:
        self.nominal, airframes = scenario, airframes_of(scenario)
        self.scenario = scenario = at_its_most(scenario)
        self.recordings = Recordings(scenario)
        self._crowd = CrowdReplay(scenario, scenario.crowd) if scenario.crowd and scenario.crowd.count else None
        obstacles = _obstacle_recipes(scenario, self._crowd, self.recordings.num_track_slots)
        self.num_obstacles = len(obstacles)
        rules = rules_of(scenario, obstacles, self.recordings, tally_distances)
        for name, value in tracker_rules(self.nominal).items():
            rules[name] = value
        homes = _homes(scenario, len(obstacles))
        self.recipe = Recipe(rules, self.recordings.samples, airframes, homes, _uav_recipes(scenario), obstacles)
        self.mapper = Mapper(scenario, airframes) if scenario.num_walls else None
        adverse = self.mapper or any(rules[_ADVERSE][0].item())
        self.adverse: Adverse = True if adverse else None
        self._cells = int(rules["columns"][0] * rules["rows"][0])

    def _shapes(self) -> dict[str, tuple[tuple[int, ...], Any]]:
        """Return the shape and dtype of one world's share of each array."""
        uavs, obstacles, sensing = self.scenario.num_uavs, self.num_obstacles, self.scenario.sensing
        slots = obstacles if sensing.kind == "cameras" else min(obstacles, sensing.max_tracked)
        slots = slots if sensing.ids else min(obstacles + _SPARE_SLOTS, sensing.max_tracked)
        false = math.ceil(sensing.false_detections + 6 * math.sqrt(sensing.false_detections))  # at the most
        latency = self.scenario.latency_steps
        cluster = min(uavs - 1, MAX_CLUSTER)
        delay = int(self.recipe.rules["delay"][0])
        sent = messages_kept(self.scenario)
        most = max(uavs, obstacles)
        return {
            "rules": ((), RULES),
            "true_airframes": ((uavs,), AIRFRAME),
            "clock": ((), CLOCK),
            "uavs": ((uavs,), UAV),
            "obstacles": ((obstacles,), OBSTACLE),
            "trail": ((delay + 1 if delay else 0, obstacles), OBSTACLE),
            "beliefs": ((uavs,), BELIEF),
            "pending": ((latency + 1 if latency else 0, uavs), COMMAND),
            "detections": ((uavs * (slots + false),), DETECTION),
            **association_shapes(uavs, 0 if sensing.ids else slots, false),
            "tracks": ((uavs, slots), TRACK),
            "track_ids": ((uavs, slots), np.int32),
            "track_steps": ((uavs, slots), np.int32),
            "neighbours": ((uavs, cluster), np.int32),
            "sent": ((sent, uavs), BELIEF),
            "received": ((uavs, cluster if sent else 0), BELIEF),
            "lists": ((list_room(uavs, obstacles),), np.uint32),
            "list_spans": ((uavs, 2, 2), np.uint32),
            "cells": ((scratch_size(self._cells, most),), np.int32),
            "separations": ((0 if self._cells else -(-uavs // BATCH), 2, BATCH * most), float),
            "pairs": ((BATCH * (most + 2),), np.uint32),
            "redraws": ((BATCH * (slots + 1),), np.uint32),
            "noise": ((BATCH * slots,), DRAW),
            "ranking": ((), RANKING),
            "candidates": ((slots,), CANDIDATES),
            "cluster_keys": ((BATCH, cluster), float),
        }

    def allocate(self, worlds: int) -> State:
        """Return worlds that have no episode yet. These are the ones that `lay_out` then serves."""
        shapes, uavs = self._shapes(), self.scenario.num_uavs
        each = sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in shapes.values())
        each += self._crowd.bytes_per_world if self._crowd else 0
        what = f"{worlds:,} worlds of {uavs:,} UAVs and {self.num_obstacles:,} obstacles"
        check_memory(what, worlds * (each + 4 * OBSERVATION_SIZE * uavs))
        arrays = {name: aligned_zeros((worlds, *shape), dtype) for name, (shape, dtype) in shapes.items()}
        arrays["clock"]["ended"], arrays["clock"]["number"] = True, np.arange(worlds)
        arrays["neighbours"][:] = NOBODY
        everything = np.arange(max(uavs, self.num_obstacles))
        arrays["lists"][:, : len(everything)] = everything
        if self._crowd:
            samples = self._crowd.allocate(self.recordings.samples, arrays["obstacles"])
            self.recipe = self.recipe._replace(samples=samples)
        arrays["rules"][:], arrays["true_airframes"][:] = self.recipe.rules, self.recipe.airframes
        gains = gains_by_samples(self.scenario.dt)
        return State(self.recipe.samples, self.recipe.homes, self.recipe.airframes, gains, **arrays)

    def allocate_wall_map(self, worlds: int) -> WallMap | None:
        """Return room for the walls of some worlds, if they have any."""
        return None if self.mapper is None else self.mapper.allocate(worlds)

    def lay_out(self, seeds: Array) -> tuple[Layouts, WallMap | None]:
        """Return the episodes of the uint64 `seeds`, in new arrays, so that a failure spoils nothing."""
        count, uavs = len(seeds), self.scenario.num_uavs
        bodies, wall_map = self.num_obstacles + uavs, self.allocate_wall_map(count)
        boxes = wall_map.boxes if wall_map else np.zeros((count, 0, 2, 3))
        layouts = Layouts(
            attempts=np.zeros(count, ATTEMPT),
            obstacles=np.zeros((count, self.num_obstacles), OBSTACLE),
            radii=np.zeros((count, bodies)),
            positions=np.empty((count, bodies, 3)),
            yaws=np.empty((count, uavs)),
            goals=np.empty((count, bodies, 3)),
            walls=boxes if len(boxes) == count else boxes.repeat(count, axis=0),
            cells=np.empty(scratch_size(self._cells, bodies), np.int32),
        )
        keys = layouts.attempts["stream"] = derive(seeds, LAYOUT)
        if self._crowd:
            self._crowd.assign(layouts.obstacles, seeds)
        if len(self.recordings.samples):
            self.recordings.assign(layouts.obstacles, unit_interval(scramble(keys)))
        if self.mapper or self._crowd:
            for episode in range(count):
                self._lay_out_one(layouts, wall_map, episode, seeds[episode : episode + 1])
                self._check(layouts, seeds)
        else:
            run_split(self._lay_out_part, count, -(-_BODIES_PER_THREAD // bodies), layouts)
            self._check(layouts, seeds)
        return layouts, wall_map

    def install(self, state: State, wall_map: WallMap | None, which: Array, seeds: Array) -> None:
        """Lay out the episodes of the `seeds` in the listed worlds, ready to begin."""
        (layouts, maps), first_uav = self.lay_out(seeds), self.num_obstacles
        if wall_map and maps:
            for kept, new in zip(wall_map[SHARED:], maps[SHARED:], strict=True):
                if kept is not new:
                    kept[which] = new
        poses = np.zeros((len(which), self.scenario.num_uavs, 6))
        poses[..., :3], poses[..., 5] = layouts.positions[:, first_uav:], layouts.yaws
        state.poses[which], state.goals[which] = poses, layouts.goals[:, first_uav:]
        state.uavs["goes_on"][which] = False
        layouts.obstacles["radius"] = layouts.radii[:, :first_uav]
        state.obstacles.view(np.uint8)[which] = layouts.obstacles.view(np.uint8)  # far quicker than field by field
        state.clock["seed"][which], state.clock["noise_key"][which] = seeds, derive(seeds, NOISE)
        randomize(self.nominal, self.scenario, state, which, seeds)

    def _lay_out_one(self, layouts: Layouts, wall_map: WallMap | None, episode: int, seed: Array) -> None:
        """Place one episode, in another crowd if the first leaves no room to start in."""
        for draw in range(_CROWDS if self._crowd else 1):
            if draw and self._crowd:
                self._crowd.draw(layouts.obstacles[episode : episode + 1], seed, draw)
            if self.mapper and wall_map:
                lay_out_among_walls(self.mapper, self.recipe, layouts, wall_map, episode, seed)
            else:
                self._lay_out_part(episode, episode + 1, layouts)
            if layouts.attempts["outcome"][episode] != placement.NO_START:
                return

    def _lay_out_part(self, start: int, stop: int, layouts: Layouts) -> None:
        own = layouts._replace(cells=np.empty_like(layouts.cells))
        lay_out(start, stop, self.recipe, own, placement.layout_tries(layouts.radii.shape[1]))

    def _check(self, layouts: Layouts, seeds: Array) -> None:
        if layouts.attempts["outcome"].any():
            failed = int(np.flatnonzero(layouts.attempts["outcome"])[0])
            cause = explain_failure(self.scenario, self.recipe, layouts, failed)
            raise KSwarmError(f"{self.scenario.name}, seed {seeds[failed]}: {cause}")


def _uav_recipes(scenario: Scenario) -> Array:
    values = {
        "start": scenario.fixed_points("starts"),
        "goal": scenario.fixed_points("goals"),
        "yaw": scenario.starts.yaw,
        "goal_distance": (scenario.goals.min_distance, scenario.goals.max_distance or np.inf),
    }
    return filled(UAV_RECIPE, scenario.num_uavs, values)


def _homes(scenario: Scenario, obstacles: int) -> Array:
    boxes = [scenario.home_of(group) for group in scenario.obstacles]
    counts = [group.count for group in scenario.obstacles]
    each = np.repeat([*boxes, scenario.box()], [*counts, obstacles - sum(counts)], axis=0)
    return filled(HOME, obstacles, {"area_low": each[:, 0], "area_high": each[:, 1]})


def _group_recipes(group: Obstacles, scenario: Scenario) -> Array:
    values = {name: getattr(group, name) for name in ("radius", "size", "center", "phase", "direction", "heading")}
    values["speed"] = np.multiply(group.speed, scenario.obstacle_speed_scale)
    values["pitch"] = 0.0 if scenario.planar else group.pitch
    if group.function is None:
        values["odds"] = np.cumsum([group.motion.count(name) for name in MOTIONS]) / len(group.motion)
    return filled(OBSTACLE_RECIPE, group.count, values)


def _obstacle_recipes(scenario: Scenario, crowd: CrowdReplay | None, track_slots: int) -> Array:
    tracks = filled(OBSTACLE_RECIPE, track_slots, {"radius": scenario.tracks.radius if scenario.tracks else 0.0})
    groups = [_group_recipes(group, scenario) for group in scenario.obstacles]
    if crowd:
        groups.append(filled(OBSTACLE_RECIPE, crowd.num_slots, {"radius": crowd.radius, "speed": crowd.top_speed}))
    return np.concatenate([*groups, tracks], dtype=OBSTACLE_RECIPE)
