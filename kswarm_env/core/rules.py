"""Works out the constants of a scenario that kernels read: `state.RULES`."""

import math
from typing import Any

import numpy as np

from kswarm_env.core.perception.link import message_memory
from kswarm_env.core.perception.localisation import DRIFT_TIME, MOST_SIGMAS
from kswarm_env.core.perception.tracking import filter_fading
from kswarm_env.core.scene.recordings import Recordings
from kswarm_env.core.state import REWARD_TERMS, RULES
from kswarm_env.core.vehicles.wind import PEAK_GUST
from kswarm_env.inputs.limits import MAX_STEPS
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.records import filled
from kswarm_env.scenario import Scenario

GRID_FROM = 64  # bodies; a smaller world is quicker to search whole
TRACK_MEMORY = 1.0  # s for which a track outlives its last detection
_SKIN = 0.3  # how much further than the sensing range lists look, as a share of it


def messages_kept(scenario: Scenario) -> int:
    """Return for how many steps a message may be the newest that has arrived; 0 on a perfect link."""
    poor = scenario.steps_in(scenario.link.delay) or scenario.link.loss
    return message_memory(scenario.link.delay, scenario.dt) + 1 if poor else 0


def longest_move(scenario: Scenario) -> float:
    """Return the most metres that any UAV can move in a step."""
    return float(scenario.by_uav("speed").max() + PEAK_GUST * scenario.vehicle.gusts) * scenario.dt


def rules_of(scenario: Scenario, obstacles: Array, recordings: Recordings, tally_distances: bool) -> Array:
    """Return the rules, shape (1,), of a scenario with these obstacle recipes."""
    shared = ("dt", "planar", "cluster_radius", "goal_tolerance", "spawn_gap", "end_on_collision")
    values = {
        **{name: getattr(scenario, name) for name in shared},
        **_perception_rules(scenario),
        **_list_rules(scenario, obstacles, recordings, tally_distances),
        **_grid_rules(scenario, scenario.num_uavs + len(obstacles)),
        "low": scenario.bounds[0],
        "high": scenario.bounds[1],
        "area_low": scenario.box()[0],
        "area_high": scenario.box()[1],
        "gusts": scenario.vehicle.gusts,
        "latency": scenario.latency_steps,
        "false_radius": obstacles["radius"].mean() if len(obstacles) else scenario.uav_radius,
        "per_max_tilt": 1 / scenario.max_tilt,
        "weights": [getattr(scenario.reward, term) for term in REWARD_TERMS],
    }
    return filled(RULES, 1, values)


def _perception_rules(scenario: Scenario) -> dict[str, Any]:
    sensing = scenario.sensing
    return {
        "fading": filter_fading(scenario.dt),
        "cameras": sensing.kind == "cameras",
        "range": sensing.range,
        "per_range": 1 / sensing.range,
        "noise": sensing.noise * scenario.noise_scale,
        "noise_per_metre": sensing.noise_per_metre * scenario.noise_scale,
        "dropout": sensing.dropout,
        "delay": scenario.steps_in(sensing.delay),
        "memory": max(1, scenario.steps_in(TRACK_MEMORY)),
        "limited_sight": sensing.occlusion or sensing.field_of_view < math.tau,
        "occlusion": sensing.occlusion,
        "view_cosine": math.cos(sensing.field_of_view / 2) if sensing.field_of_view < math.tau else -2.0,
        "poor_link": messages_kept(scenario) > 0,
        "link_loss": scenario.link.loss,
        "link_delay": scenario.steps_in(scenario.link.delay),
        "pose_noise": sensing.pose_noise / math.sqrt(2 if scenario.planar else 3),
        "unlabelled": not sensing.ids,
        "false_detections": sensing.false_detections,
    }


def tracker_rules(scenario: Scenario) -> dict[str, float]:
    """Return what the tracker is told. It allows for misses that the scenario does not state."""
    sensing = scenario.sensing
    return {
        "told_noise": sensing.noise * scenario.noise_scale + sensing.pose_noise * math.sqrt(scenario.dt / DRIFT_TIME),
        "told_noise_per_metre": sensing.noise_per_metre * scenario.noise_scale,
        "told_speed": scenario.by_uav("speed").max(),
        "detection_chance": min(1 - sensing.dropout, 0.4 if sensing.occlusion else 0.9),
    }


def _list_rules(scenario: Scenario, obstacles: Array, recordings: Recordings, tally_distances: bool) -> dict[str, Any]:
    """Return the rules that make the lists of `search.nearby` miss nothing. Pairs are for obstacles and for UAVs."""
    sensing, radius = scenario.sensing, scenario.by_uav("radius").max()
    recorded = (obstacles["odds"][:, -1] == 0).any()
    own_move, move = longest_move(scenario), obstacles["speed"].max(initial=recordings.top_speed) * scenario.dt
    closing = np.array([own_move + move, 2 * own_move]) * 1.0001 + 1e-6  # with room for rounding
    near_miss = 2 * radius + np.array([obstacles["radius"].max(initial=0.0), radius])
    heard = scenario.cluster_radius + messages_kept(scenario) * own_move  # an old message may be of one that has left
    heard += 2 * MOST_SIGMAS * sensing.pose_noise
    # Wider lists of UAVs spare the tally of least distances most of its searches of everything.
    reach = np.maximum(near_miss, [sensing.range, max(heard, 2 * sensing.range * tally_distances)])
    # A recorded obstacle may appear at any step, and a delayed sensor may show one that has gone.
    steps = 1 if recorded else int(np.clip(_SKIN * sensing.range / closing[0], 1, 100))
    radii = reach + steps * closing + [scenario.steps_in(sensing.delay) * closing[0], 0.0]
    if sensing.kind == "cameras" or (recorded and sensing.delay):
        radii[0] = np.inf
    if scenario.num_uavs + len(obstacles) < GRID_FROM:
        radii[:], steps = np.inf, MAX_STEPS  # every UAV lists everything, for good
    pairs = {"closing": closing, "near_miss": near_miss, "reach": reach, "list_radii": radii}
    return pairs | {"link_reach": heard * 1.0001 + 1e-6, "list_steps": steps, "tally_distances": tally_distances}


def _grid_rules(scenario: Scenario, bodies: int) -> dict[str, Any]:
    width, depth, _ = np.ptp(scenario.bounds, axis=0)
    # Never many more cells than bodies: a sparse world would spend its time clearing them.
    size = max(scenario.sensing.range, math.sqrt(width * depth / (4 * bodies)), max(width, depth) / (4 * bodies))
    columns, rows = (math.ceil(side / size) if bodies >= GRID_FROM else 0 for side in (width, depth))
    return {"per_cell_size": 1 / size, "columns": columns, "rows": rows}
