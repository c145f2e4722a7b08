"""What it costs the expert to pass near other bodies during one stage."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from kswarm_baselines.smpc.polytope import most_restrictive_plane
from kswarm_baselines.smpc.surroundings import Surroundings, nearest_pass, offset_from
from kswarm_env.core.perception.view import Briefing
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
HAZARD = record(before=VECTOR, after=VECTOR, onward=VECTOR, halves=VECTOR, plane="f8", comfort="f8", softness="f8")


class Caution(NamedTuple):
    """The expert's settings of the same names; see `ExpertSettings`."""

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


@inline
def _onward(path: Array, point: int, stages: int) -> Vector:
    """Return a body's way in some stages from a point of its path; beyond the end it keeps its last velocity."""
    last = min(point + stages, len(path) - 1)
    beyond = scale(subtract(load(path[-1]), load(path[-2])), point + stages - last)
    return add(subtract(load(path[last]), load(path[point])), beyond)


@inline
def list_hazards(
    hazards: Array, around: Surroundings, count: int, stage: int, caution: Caution, middle: Vector, reach: float
) -> int:
    """List the bodies that matter in a stage to a UAV within `reach` of `middle`. Return how many there are."""
    listed = 0
    for body in range(count):
        before, after = load(around.paths[body, stage]), load(around.paths[body, stage + 1])
        error = around.errors[body, stage + 1]
        plane = around.contact[body] + caution.margin + min(caution.error_margin * error, caution.max_error_margin)
        band = caution.comfort + min(caution.error_comfort * error, caution.max_error_comfort)
        halves = load(around.halves[body])
        onward = _onward(around.paths[body], stage + 1, caution.threat_stages) if caution.threat_cost else ZERO
        offset = subtract(after, middle)
        threatens = dot(onward, onward) > 0.0 and length(closest_approach(offset, add(offset, onward))) < reach + plane
        if threatens or length(offset_from(halves, subtract(before, middle))) < reach + plane + band + distance(
            before, after
        ):
            hazard = hazards[listed]
            store(hazard.before, before)
            store(hazard.after, after)
            store(hazard.onward, onward)
            store(hazard.halves, halves)
            hazard.plane, hazard.comfort, hazard.softness = plane, plane + band, 1.0 / band
            listed += 1
    return listed


@inline
def stage_risk(hazards: Array, normals: Array, start: Vector, end: Vector) -> tuple[float, float]:
    """Return the summed depth inside polytopes (m) and the summed discomfort (1 on a facet) of flying a segment.

    Both are taken at the closest approach. If that point is outside the polytope, the whole stage is clear of the
    body inside it.
    """
    violation, discomfort = 0.0, 0.0
    for index in range(len(hazards)):
        hazard: Record = hazards[index]
        nearest = nearest_pass(
            load(hazard.halves), subtract(start, load(hazard.before)), subtract(end, load(hazard.after))
        )
        apart = dot(nearest, nearest)
        if apart < hazard.comfort * hazard.comfort:
            violation += max(0.0, hazard.plane - most_restrictive_plane(normals, nearest))
            discomfort += ((hazard.comfort - math.sqrt(apart)) * hazard.softness) ** 2
    return violation, discomfort


@inline
def threat(hazards: Array, point: Vector) -> float:
    """Return how squarely a point lies in the way of bodies that are yet to come: 1 for each that is right upon it.

    It is what a plan's end costs beyond the horizon, and it keeps the beam from filling with plans that only flee.
    """
    total = 0.0
    for index in range(len(hazards)):
        hazard: Record = hazards[index]
        offset, onward = subtract(point, load(hazard.after)), load(hazard.onward)
        ahead, way = dot(offset, onward), dot(onward, onward)
        if 0.0 < ahead < way:
            aside = dot(offset, offset) - ahead * ahead / way
            total += max(0.0, 1.0 - aside / (hazard.plane * hazard.plane)) * (1.0 - ahead / way)
    return total
