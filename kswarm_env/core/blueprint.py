"""Turns a scenario into the arrays that kernels read."""

import math
from typing import Any

import numpy as np

from kswarm_env.core.observing.standard import OBSERVATION_SIZE
from kswarm_env.core.perception.contacts import filter_rules
from kswarm_env.core.scene import placement
from kswarm_env.core.scene.placement import ATTEMPT, OBSTACLE_RECIPE, UAV_RECIPE, Layouts, Recipe, lay_out
from kswarm_env.core.scene.recordings import Recordings
from kswarm_env.core.search.grid import scratch_size
from kswarm_env.core.search.nearby import list_room
from kswarm_env.core.state import (
    CLOCK,
    CONTACT,
    ESTIMATE,
    NOBODY,
    OBSTACLE,
    REWARD_TERMS,
    RULES,
    SIGHTING,
    SQUAD,
    UAV,
    State,
)
from kswarm_env.core.vehicles.kinematics import Airframe
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.limits import check_memory
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.streams import LAYOUT, derive, scramble, unit_interval
from kswarm_env.machinery.threads import run_split
from kswarm_env.motions.registry import MOTIONS
from kswarm_env.scenario.schema import Obstacles, Scenario

MAX_CLUSTER = 64  # neighbours listed for one UAV; the nearest win
GRID_FROM = 64  # bodies; a smaller world is quicker to search whole
CONTACT_MEMORY = 1.0  # s for which a lost obstacle is still followed
_BODIES_PER_THREAD = 2000  # fewer are placed sooner than a thread wakes
_SKIN = 0.3  # how much further than the sensing range lists look, as a share of it


def airframe_of(scenario: Scenario) -> Airframe:
    """Return the scenario's kinematic constants."""
    low, high = map(tuple, scenario.bounds.tolist())
    return Airframe(scenario.dt, scenario.speed, scenario.turn_rate, scenario.max_tilt, scenario.planar, low, high)


class Blueprint:
    """A scenario made ready for kernels: it allocates worlds, and lays out episodes."""

    def __init__(self, scenario: Scenario, tally_distances: bool = False) -> None:
        self.scenario = scenario
        self.recordings = Recordings(scenario)
        obstacles = _obstacle_recipes(scenario, self.recordings.num_track_slots)
        self.num_obstacles = len(obstacles)
        lists = _list_rules(scenario, obstacles, self.recordings, tally_distances)
        rules = _rules(scenario, scenario.num_uavs + len(obstacles), lists)
        self.recipe = Recipe(rules, self.recordings.samples, _uav_recipes(scenario), obstacles)
        self._cells = int(rules["columns"][0] * rules["rows"][0])

    def _shapes(self) -> dict[str, tuple[tuple[int, ...], Any]]:
        """Return the shape and dtype of one world's share of each array."""
        uavs, obstacles, sensing = self.scenario.num_uavs, self.num_obstacles, self.scenario.sensing
        slots = obstacles if sensing.kind == "cameras" else min(obstacles, sensing.max_tracked)
        cluster = min(uavs - 1, MAX_CLUSTER)
        delay = int(self.recipe.rules["delay"][0])
        return {
            "clock": ((), CLOCK),
            "uavs": ((uavs,), UAV),
            "obstacles": ((obstacles,), OBSTACLE),
            "trail": ((delay + 1 if delay else 0, obstacles, 3), float),
            "contacts": ((uavs, slots), CONTACT),
            "contact_ids": ((uavs, slots), np.int32),
            "contact_steps": ((uavs, slots), np.int32),
            "followed": ((uavs, slots), np.uint32),
            "neighbours": ((uavs, cluster), np.int32),
            "lists": ((list_room(uavs, obstacles),), np.uint32),
            "ranking": ((cluster,), float),
            "sightings": ((min(uavs, SQUAD) * slots + obstacles,), SIGHTING),
            "estimates": ((min(uavs, SQUAD) * slots,), ESTIMATE),
            "cells": ((scratch_size(self._cells, max(uavs, obstacles)),), np.int32),
        }

    def allocate(self, worlds: int) -> State:
        """Return worlds that have no episode yet."""
        shapes, uavs = self._shapes(), self.scenario.num_uavs
        each = sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in shapes.values())
        what = f"{worlds:,} worlds of {uavs:,} UAVs and {self.num_obstacles:,} obstacles"
        check_memory(what, worlds * (each + 4 * OBSERVATION_SIZE * uavs))
        arrays = {name: np.zeros((worlds, *shape), dtype) for name, (shape, dtype) in shapes.items()}
        arrays["clock"]["ended"] = True
        arrays["neighbours"][:] = NOBODY
        everything = np.arange(max(uavs, self.num_obstacles))
        arrays["lists"][:, : len(everything)] = everything
        return State(rules=self.recipe.rules, samples=self.recipe.samples, **arrays)

    def lay_out(self, seeds: Array) -> Layouts:
        """Return the episodes of the uint64 `seeds`, in new arrays, so that a failure spoils nothing."""
        count, uavs = len(seeds), self.scenario.num_uavs
        bodies = self.num_obstacles + uavs
        layouts = Layouts(
            attempts=np.zeros(count, ATTEMPT),
            obstacles=np.zeros((count, self.num_obstacles), OBSTACLE),
            radii=np.zeros((count, bodies)),
            positions=np.empty((count, bodies, 3)),
            yaws=np.empty((count, uavs)),
            goals=np.empty((count, bodies, 3)),
            cells=np.empty(scratch_size(self._cells, bodies), np.int32),
        )
        keys = layouts.attempts["stream"] = derive(seeds, LAYOUT)
        if len(self.recipe.samples):
            self.recordings.assign(layouts.obstacles, unit_interval(scramble(keys)))
        run_split(self._lay_out_part, count, -(-_BODIES_PER_THREAD // bodies), layouts)
        if layouts.attempts["outcome"].any():
            failed = np.flatnonzero(layouts.attempts["outcome"])[0]
            cause = self._explain(*layouts.attempts[["outcome", "index"]][failed].tolist())
            raise KSwarmError(f"{self.scenario.name}, seed {seeds[failed]}: {cause}")
        return layouts

    def _lay_out_part(self, start: int, stop: int, layouts: Layouts) -> None:
        own = layouts._replace(cells=np.empty_like(layouts.cells))
        lay_out(start, stop, self.recipe, own, placement.layout_tries(layouts.radii.shape[1]))

    def _explain(self, outcome: int, index: int) -> str:
        tried = f"in {placement.MAX_TRIES:,} tries"
        if outcome == placement.NO_GOAL:
            return f"no room for the goal of UAV {index} {tried}; widen the area or the range of goal distances"
        if outcome == placement.NO_OBSTACLE and np.isnan(self.recipe.obstacles["center"][index, 0]):
            return f"no room for obstacle {index} of {self.num_obstacles} {tried}; use fewer, or widen the area"
        if outcome == placement.NO_OBSTACLE:
            return f"obstacle {index} starts in contact with a UAV; move one of them"
        if self.scenario.fixed_points("starts") is None:
            return f"no room for UAV {index} of {self.scenario.num_uavs} {tried}; lower num_uavs, or widen the area"
        return f"UAV {index} starts in contact with another; lower num_uavs, or spread the starts"


def _list_rules(scenario: Scenario, obstacles: Array, recordings: Recordings, tally_distances: bool) -> dict[str, Any]:
    """Return the rules that make the lists of `core.nearby` miss nothing. Pairs are for obstacles and for UAVs."""
    sensing, recorded = scenario.sensing, len(recordings.samples) > 0
    own_move, move = scenario.speed * scenario.dt, obstacles["speed"].max(initial=recordings.top_speed) * scenario.dt
    closing = np.array([own_move + move, 2 * own_move]) * 1.0001 + 1e-6  # with room for rounding
    near_miss = 2 * scenario.uav_radius + np.array([obstacles["radius"].max(initial=0.0), scenario.uav_radius])
    # Wider lists of UAVs spare the tally of least distances most of its searches of everything.
    reach = np.maximum(near_miss, [sensing.range, max(scenario.cluster_radius, 2 * sensing.range * tally_distances)])
    # A recorded obstacle may appear at any step, and a delayed sensor may show one that has gone.
    steps = 1 if recorded else int(np.clip(_SKIN * sensing.range / closing[0], 1, 100))
    radii = reach + steps * closing + [scenario.steps_in(sensing.delay) * closing[0], 0.0]
    if sensing.kind == "cameras" or (recorded and sensing.delay):
        radii[0] = np.inf
    pairs = {"closing": closing, "near_miss": near_miss, "reach": reach, "list_radii": radii}
    return pairs | {"survey_steps": steps, "tally_distances": tally_distances}


def _rules(scenario: Scenario, bodies: int, lists: dict[str, Any]) -> Array:
    sensing, area = scenario.sensing, scenario.box()
    width, depth, _ = np.ptp(scenario.bounds, axis=0)
    # Never many more cells than bodies: a sparse world would spend its time clearing them.
    cell_size = max(sensing.range, math.sqrt(width * depth / (4 * bodies)), max(width, depth) / (4 * bodies))
    shared = ("uav_radius", "cluster_radius", "goal_tolerance", "spawn_gap", "end_on_collision")
    values = {
        **airframe_of(scenario)._asdict(),
        **{name: getattr(scenario, name) for name in shared},
        **lists,
        "low": [*scenario.bounds[0], 0.0],  # as lanes
        "high": [*scenario.bounds[1], 0.0],
        "area_low": area[0],
        "area_high": area[1],
        "weights": [getattr(scenario.reward, term) for term in REWARD_TERMS],
        "cameras": sensing.kind == "cameras",
        "range": sensing.range,
        "noise": sensing.noise * scenario.noise_scale,
        "noise_per_metre": sensing.noise_per_metre * scenario.noise_scale,
        "dropout": sensing.dropout,
        "delay": scenario.steps_in(sensing.delay),
        "memory": max(1, scenario.steps_in(CONTACT_MEMORY)),
        **filter_rules(scenario.dt),
        "cell_size": cell_size,
        "columns": math.ceil(width / cell_size) if bodies >= GRID_FROM else 0,
        "rows": math.ceil(depth / cell_size) if bodies >= GRID_FROM else 0,
    }
    values |= {name: 1 / values[name.removeprefix("per_")] for name in RULES.names or () if name.startswith("per_")}
    return _filled(RULES, 1, values)


def _filled(dtype: np.dtype[Any], count: int, values: dict[str, Any]) -> Array:
    """Return `count` records with these values; None becomes NaN."""
    records = np.zeros(count, dtype)
    for name, value in values.items():
        records[name] = np.nan if value is None else value
    return records


def _uav_recipes(scenario: Scenario) -> Array:
    values = {
        "start": scenario.fixed_points("starts"),
        "goal": scenario.fixed_points("goals"),
        "yaw": scenario.starts.yaw,
        "goal_distance": (scenario.goals.min_distance, scenario.goals.max_distance or np.inf),
    }
    return _filled(UAV_RECIPE, scenario.num_uavs, values)


def _group_recipes(group: Obstacles, scenario: Scenario) -> Array:
    values = {name: getattr(group, name) for name in ("radius", "size", "center", "phase", "direction", "heading")}
    values["speed"] = np.multiply(group.speed, scenario.obstacle_speed_scale)
    values["pitch"] = 0.0 if scenario.planar else group.pitch
    if group.function is None:
        values["odds"] = np.cumsum([group.motion.count(name) for name in MOTIONS]) / len(group.motion)
    return _filled(OBSTACLE_RECIPE, group.count, values)


def _obstacle_recipes(scenario: Scenario, track_slots: int) -> Array:
    tracks = _filled(OBSTACLE_RECIPE, track_slots, {"radius": scenario.tracks.radius if scenario.tracks else 0.0})
    groups = [_group_recipes(group, scenario) for group in scenario.obstacles]
    return np.concatenate([*groups, tracks], dtype=OBSTACLE_RECIPE)
