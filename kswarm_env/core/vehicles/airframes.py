"""Each UAV's own parameters, as a table that the world and the planners read."""

import math

import numpy as np

from kswarm_env.core.vehicles.kinematics import Airframe, action_mask
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.records import VECTOR, filled, record
from kswarm_env.machinery.vectors import load
from kswarm_env.scenario import Scenario

AIRFRAME = record(  # the fields of `Airframe`, and two reciprocals
    dt="f8",
    speed="f8",
    turn_rate="f8",
    max_tilt="f8",
    low=VECTOR,
    high=VECTOR,
    radius="f8",
    response_time="f8",
    max_acceleration="f8",
    per_speed="f8",
    per_radius="f8",
    planar="?",
    ground="?",
)


def airframe_of(scenario: Scenario) -> Airframe:
    """Return the scenario's own constants, which groups of UAVs may override."""
    (low, high), vehicle = map(tuple, scenario.bounds.tolist()), scenario.vehicle
    rates = scenario.dt, scenario.speed, scenario.turn_rate, scenario.max_tilt
    inertia = vehicle.response_time, vehicle.max_acceleration or math.inf
    return Airframe(*rates, scenario.planar, low, high, scenario.uav_radius, False, *inertia)


def alike(airframe: Airframe, count: int) -> Array:
    """Return `count` records of one airframe."""
    reciprocals = {"per_speed": 1 / airframe.speed, "per_radius": 1 / airframe.radius}
    return filled(AIRFRAME, count, airframe._asdict() | reciprocals)


def airframes_of(scenario: Scenario) -> Array:
    """Return an `AIRFRAME` for each UAV, shape (N,)."""
    shared, groups = airframe_of(scenario), []
    on_floor = shared._replace(planar=True, ground=True, high=(*shared.high[:2], 0.0))
    for group in scenario.fleet:
        own = group.model_dump(include={"speed", "turn_rate", "radius"})
        groups.append(alike((on_floor if group.kind == "ground" else shared)._replace(**own), group.count))
    return np.concatenate(groups, dtype=AIRFRAME)


def action_masks_of(airframes: Array) -> Array:
    """Return each UAV's action mask, shape (N, 13)."""
    kinds = np.stack([action_mask(False), action_mask(True), action_mask(True, True)])
    return kinds[airframes["planar"].astype(int) + airframes["ground"]]


def without_inertia(airframes: Array) -> Array:
    """Return the airframes as a planner that ignores the lag takes them to be."""
    instant = airframes.copy()
    instant["response_time"], instant["max_acceleration"] = 0.0, math.inf
    return instant


@inline
def with_step(airframe: Record, dt: float) -> Airframe:
    """Return an airframe whose one step takes `dt`."""
    return Airframe(
        dt,
        airframe.speed,
        airframe.turn_rate,
        airframe.max_tilt,
        airframe.planar,
        load(airframe.low),
        load(airframe.high),
        airframe.radius,
        airframe.ground,
        airframe.response_time,
        airframe.max_acceleration,
    )
