"""Each UAV's own parameters, as a table that the world and the planners read."""

import math

import numpy as np

from kswarm_env.core.vehicles.kinematics import Airframe, action_mask
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.lanes import LANES
from kswarm_env.machinery.records import filled, record
from kswarm_env.machinery.vectors import load
from kswarm_env.scenario import Scenario

AIRFRAME = record(  # the fields of `Airframe`, and two reciprocals
    dt="f8",
    speed="f8",
    turn_rate="f8",
    max_tilt="f8",
    low=LANES,
    high=LANES,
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


def airframes_of(scenario: Scenario) -> Array:
    """Return an `AIRFRAME` for each UAV, shape (N,)."""
    shared, ground = airframe_of(scenario), scenario.by_uav("kind") == "ground"
    own = {key: scenario.by_uav(key) for key in ("speed", "turn_rate", "radius")}
    values = shared._asdict() | {"speed": own["speed"], "turn_rate": own["turn_rate"], "radius": own["radius"]}
    values |= {"low": [*shared.low, 0.0], "high": [*shared.high, 0.0], "planar": ground | shared.planar}
    values |= {"ground": ground, "per_speed": 1 / own["speed"], "per_radius": 1 / own["radius"]}
    airframes = filled(AIRFRAME, scenario.num_uavs, values)
    airframes["high"][ground, 2] = 0.0
    return airframes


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
