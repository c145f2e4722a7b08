"""The one cost of passing near other bodies, in seconds: for each stage, and at the end of a plan."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from kswarm_baselines.planning.polytope import most_restrictive_plane
from kswarm_baselines.planning.surroundings import Surroundings, nearest_pass, offset_from
from kswarm_env.core.briefing import Briefing
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline
from kswarm_env.machinery.records import VECTOR, record
from kswarm_env.machinery.vectors import (
    ZERO,
    add,
    closest_approach,
    distance,
    dot,
    length,
    load,
    scale,
    store,
    subtract,
)

# A body during one stage. `plane` is the distance d of its polytope's facets; beyond `comfort` it costs nothing.
# `onward` is its way in the `threat_stages` that follow.
HAZARD = record(
    before=VECTOR, after=VECTOR, onward=VECTOR, halves=VECTOR, plane="f8", comfort="f8", softness="f8", weight="f8"
)


class CostParameters(NamedTuple):
    """The `PlannerSettings` of the same names."""

    margin: float
    error_margin: float
    max_error_margin: float
    comfort: float
    error_comfort: float
    max_error_comfort: float
    comfort_cost: float
    violation_cost: float
    risk_fade: float
    threat_cost: float
    threat_stages: int

    @classmethod
    def of(cls, settings: Mapping[str, Any], briefing: Briefing) -> Self:
        """Return the settings, which are in UAV radii, in metres."""
        values, radius = {name: settings[name] for name in cls._fields}, float(np.median(briefing.airframes["radius"]))
        lengths = {
            name: values[name] * radius for name in ("margin", "max_error_margin", "comfort", "max_error_comfort")
        }
        return cls(**values | lengths | {"violation_cost": values["violation_cost"] / radius})


class Objective(NamedTuple):
    """All that a plan is judged by."""

    normals: Array  # (γ, 3) η, the facets of the safety polytopes
    costs: CostParameters
    slack: float = 0.0  # m from the goal that count as being there
    running_share: float = 0.0  # of the cost that is the mean time to go, not the final one


@inline
def margins(touching: Any, error: Any, costs: CostParameters) -> tuple[Any, Any]:
    """Return the distance d of a body's facets, and the width of the band around them that costs a little.

    Its centre is `touching` from the UAV's when they touch, and may be off by `error`. Float32 numbers stay so.
    """
    plane = touching + costs.margin + min(costs.error_margin * error, costs.max_error_margin)
    return plane, costs.comfort + min(costs.error_comfort * error, costs.max_error_comfort)


@inline
def discounted(duration: float, costs: CostParameters, times: Array, stage: int) -> float:
    """Return the weight of a stage's risk."""
    return float(duration * costs.risk_fade ** (times[stage + 1] / times[-1]))


@inline
def _onward(path: Array, point: int, stages: int) -> Vector:
    """Return a body's way in some stages from a point of its path; beyond the end it keeps its last velocity."""
    last = min(point + stages, len(path) - 1)
    beyond = scale(subtract(load(path[-1]), load(path[-2])), point + stages - last)
    return add(subtract(load(path[last]), load(path[point])), beyond)


@inline
def list_hazards(
    hazards: Array, around: Surroundings, count: int, stage: int, costs: CostParameters, middle: Vector, reach: float
) -> int:
    """List the bodies that matter in a stage to a UAV within `reach` of `middle`. Return how many there are."""
    listed = 0
    for body in range(count):
        before, after = load(around.paths[body, stage]), load(around.paths[body, stage + 1])
        plane, band = margins(around.touching[body], around.errors[body, stage + 1], costs)
        halves = load(around.halves[body])
        onward = _onward(around.paths[body], stage + 1, costs.threat_stages) if costs.threat_cost else ZERO
        offset = subtract(after, middle)
        threatens = dot(onward, onward) > 0.0 and length(closest_approach(offset, add(offset, onward))) < reach + plane
        apart = length(offset_from(halves, subtract(before, middle)))
        if threatens or apart < reach + plane + band + distance(before, after):
            hazard = hazards[listed]
            store(hazard.before, before)
            store(hazard.after, after)
            store(hazard.onward, onward)
            store(hazard.halves, halves)
            hazard.plane, hazard.comfort, hazard.softness = plane, plane + band, 1.0 / band
            hazard.weight = around.weights[body]
            listed += 1
    return listed


@inline
def stage_cost(
    hazards: Array, normals: Array, costs: CostParameters, start: Vector, end: Vector
) -> tuple[float, float]:
    """Return the cost of a second of flying a segment, and its summed depth inside polytopes (m).

    It is charged for that depth and for discomfort, which is 1 on a facet. Both are taken at the closest approach.
    If that point is outside the polytope, the whole stage is clear of the body inside it.
    """
    violation, discomfort = 0.0, 0.0
    for index in range(len(hazards)):
        hazard: Record = hazards[index]
        before, after = subtract(start, load(hazard.before)), subtract(end, load(hazard.after))
        nearest = nearest_pass(load(hazard.halves), before, after)
        apart = dot(nearest, nearest)
        if apart < hazard.comfort * hazard.comfort:
            violation += hazard.weight * max(0.0, hazard.plane - most_restrictive_plane(normals, nearest))
            discomfort += hazard.weight * ((hazard.comfort - math.sqrt(apart)) * hazard.softness) ** 2
    return costs.violation_cost * violation + costs.comfort_cost * discomfort, violation


@inline
def terminal_cost(hazards: Array, costs: CostParameters, point: Vector) -> float:
    """Return the cost of ending at a point in the way of bodies yet to come; `threat_cost` for one right upon it.

    It keeps the beam from filling with plans that only flee.
    """
    total = 0.0
    for index in range(len(hazards)):
        hazard: Record = hazards[index]
        offset, onward = subtract(point, load(hazard.after)), load(hazard.onward)
        ahead, way = dot(offset, onward), dot(onward, onward)
        if 0.0 < ahead < way:
            aside = dot(offset, offset) - ahead * ahead / way
            total += hazard.weight * max(0.0, 1.0 - aside / (hazard.plane * hazard.plane)) * (1.0 - ahead / way)
    return costs.threat_cost * total
