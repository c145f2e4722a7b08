"""The expert's search: a beam over sequences of modes, each held for a stage.

A layer of the beam has a branch for each first action, which keeps the best sequence that starts with it; a branch that
follows the last plan; and `width` open places for the best of all the rest, no two of them in the same spot.
A narrow search has fewer open places, and after the first stage one branch for the best of all.
Costs are in seconds: a blend of the time to go at the horizon and its mean along the way, plus penalties.
"""

import math
from typing import NamedTuple

import numpy as np

from kswarm_baselines.planning.cost import HAZARD, discounted, list_hazards, stage_cost, terminal_cost
from kswarm_baselines.planning.modes import modes_of
from kswarm_baselines.planning.route import Route, waypoints_within
from kswarm_baselines.planning.surroundings import Surroundings, planning_reach
from kswarm_baselines.planning.team import Team, stage_airframe
from kswarm_baselines.planning.time_to_go import time_to_go
from kswarm_baselines.smpc.stage import (
    Search,
    Stage,
    action_cost,
    best_way_to_stay,
    edge_cost,
    is_pursuing,
    to_goal_from,
)
from kswarm_env.core.vehicles.body import BODY, Body, body_of, store_body
from kswarm_env.core.vehicles.frames import in_world_frame
from kswarm_env.core.vehicles.inertia import resting_point
from kswarm_env.core.vehicles.kinematics import HOVER, NUM_ACTIONS, Airframe, advance, mode_input
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.records import VECTOR, record
from kswarm_env.machinery.vectors import add_scaled, distance_squared, load, scale, store

LAST_PLAN = NUM_ACTIONS  # the branch after those of the first actions
OPEN = LAST_PLAN + 1  # the first open place
_UNSAFE = 100.0  # s by which a mode that leaves no safe braking path is priced above hovering
_PURSUIT_SHARE = 0.9  # the `running_share` while the goal moves: the gap counts all along

NODE = record(
    **BODY,
    spot=VECTOR,  # see `_spot`
    cost="f8",  # of the stages so far
    violation="f8",
    parent="i8",
    action="i8",
    first="i8",
)


class Beam(NamedTuple):
    """Room for one solve."""

    nodes: Array  # (S + 1, OPEN + width) NODE
    scores: Array  # (S + 1, OPEN + width) cost plus what the rest should cost; infinite for an empty place
    hazards: Array  # (B,) HAZARD
    normals: Array  # (γ, 3) η, in the world frame


def empty_beam(stages: int, width: int, bodies: int, facets: int) -> Beam:
    shape = (stages + 1, OPEN + width)
    return Beam(np.zeros(shape, NODE), np.zeros(shape), np.zeros(bodies, HAZARD), np.zeros((facets, 3)))


@inline
def _put(node: Record, body: Body, cost: float, violation: float, parent: int, action: int, first: int) -> None:
    store_body(node, body)
    node.cost, node.violation, node.parent, node.action, node.first = cost, violation, parent, action, first


@inline
def _worst_open(scores: Array) -> int:
    worst = OPEN
    for place in range(OPEN + 1, len(scores)):
        worst = place if scores[place] > scores[worst] else worst
    return worst


@inline
def _spot(body: Body, resting: Vector, airframe: Airframe) -> Vector:
    """Return what tells nodes apart: where they would come to rest, and on wheels also which way they face."""
    return add_scaled(resting, body.axes[0], airframe.speed / airframe.turn_rate) if airframe.ground else resting


@inline
def _open_place(nodes: Array, scores: Array, spot: Vector, worst: int, stage: Stage) -> int:
    """Return the open place that a new node competes for: one in the same spot, or else the worst."""
    for place in range(OPEN, len(scores)):
        if scores[place] == math.inf:
            break
        if distance_squared(load(nodes[place].spot), spot) < stage.merge_squared:
            return place
    return worst


@inline
def _try(beam: Beam, search: Search, stage: Stage, parent: int, body: Body, action: int, worst: int) -> int:
    """Offer a child to the next layer. `worst` is that layer's worst open place; return the one after the offer."""
    node, nodes = beam.nodes[stage.number, parent], beam.nodes[stage.number + 1]
    scores, objective = beam.scores[stage.number + 1, : stage.places], search.objective
    first = HOVER if stage.one_branch else action if stage.number == 0 else node.first
    follows_plan = parent == LAST_PLAN and action == stage.planned
    child = advance(body, action, stage.airframe)
    resting = resting_point(child.position, child.velocity, stage.airframe)
    seconds = time_to_go(to_goal_from(child, resting, stage), stage.slack, stage.airframe)
    cost = node.cost + action_cost(node, action, search) + stage.running_weight * seconds
    rest = stage.remaining_weight * seconds
    cost += edge_cost(resting, stage) if stage.edge_weight else 0.0
    if cost + rest >= max(scores[first], scores[worst]) and not follows_plan:
        return worst
    risk, violation = stage_cost(stage.hazards, beam.normals, objective.costs, body.position, child.position)
    cost += stage.risk_weight * risk
    if objective.costs.threat_cost and (cost + rest < max(scores[first], scores[worst]) or follows_plan):
        rest += terminal_cost(stage.hazards, objective.costs, resting)
    spot = _spot(child, resting, stage.airframe)
    place = _open_place(nodes, scores, spot, worst, stage) if cost + rest < scores[worst] else worst
    for branch in (first, place, LAST_PLAN if follows_plan else first):
        if cost + rest < scores[branch]:
            scores[branch] = cost + rest
            _put(nodes[branch], child, cost, node.violation + violation, parent, action, first)
            store(nodes[branch].spot, spot)
    return _worst_open(scores) if place == worst and scores[place] == cost + rest else worst


@inline
def _is_copy(nodes: Array, scores: Array, place: int) -> bool:
    """Say whether an open place holds the same node as a branch, which is then expanded in its stead."""
    return place >= OPEN and scores[place] == scores[nodes[place].first]


@inline
def _expand(beam: Beam, search: Search, stage: Stage, safe: Array) -> None:
    nodes, scores, worst = beam.nodes[stage.number], beam.scores[stage.number], OPEN
    beam.scores[stage.number + 1] = math.inf
    for parent in range(stage.places):
        if scores[parent] == math.inf or _is_copy(nodes, scores, parent):
            continue
        node = nodes[parent]
        body = body_of(node)
        stay = best_way_to_stay(node, body, search, stage)
        for action in stage.modes:
            flies = stage.airframe.ground or (action != HOVER and mode_input(action)[0] < 3)
            worthwhile = flies or action == stay or (parent == LAST_PLAN and action == stage.planned)
            if worthwhile if stage.number else safe[action]:
                worst = _try(beam, search, stage, parent, body, action, worst)


@inline
def _spread(nodes: Array, scores: Array, middle: Vector) -> float:
    furthest = 0.0
    for place in range(len(nodes)):
        if scores[place] < math.inf:
            furthest = max(furthest, distance_squared(load(nodes[place].pose), middle))
    return math.sqrt(furthest)


@inline
def turn_polytopes(beam: Beam, search: Search, body: Body) -> None:
    """Turn the polytopes to a UAV's body frame."""
    for facet in range(len(beam.normals)):
        store(beam.normals[facet], in_world_frame(body.axes, load(search.objective.normals[facet])))


@inline
def _plant_root(beam: Beam, search: Search, team: Team, row: int) -> None:
    """Start the search at the UAV's pose."""
    root = body_of(team.states[row])
    turn_polytopes(beam, search, root)
    beam.scores[0] = math.inf
    beam.scores[0, LAST_PLAN] = 0.0
    _put(beam.nodes[0, LAST_PLAN], root, 0.0, 0.0, 0, team.states[row].action, HOVER)


@inline
def _read_plan(beam: Beam, plan: Array, safe: Array, costs: Array) -> float:
    """Write the best sequence and the cost of each first action. Return the best one's violation."""
    scores, place = beam.scores[len(plan)], HOVER
    for action in range(NUM_ACTIONS):
        costs[action] = scores[action] if scores[action] < math.inf else scores[HOVER]  # the others act as hover
        costs[action] += 0.0 if safe[action] else _UNSAFE
        place = action if scores[action] < scores[place] else place
    violation = beam.nodes[len(plan), place].violation
    for layer in range(len(plan), 0, -1):
        plan[layer - 1], place = beam.nodes[layer, place].action, beam.nodes[layer, place].parent
    return violation


@subroutine
def search_beam(
    beam: Beam,
    search: Search,
    team: Team,
    row: int,
    around: Surroundings,
    count: int,
    route: Route,
    narrow: int,
    safe: Array,
    edge_rate: float,
    costs: Array,
) -> float:
    """Replace a UAV's plan, given `count` bodies around it, and write `costs` (13,). Return the plan's violation.

    It starts with one of the `safe` (13,) modes, and pays `edge_rate` for a second at a side of the arena.
    With `narrow` open places in place of 0, it is several times quicker, but the costs mean nothing.
    """
    _plant_root(beam, search, team, row)
    plan, here, horizon = team.plans[row], load(team.states[row].pose), around.times[-1]
    own, modes = team.airframes[row % team.size], modes_of(team.modes, row % team.size)
    merge = search.spacing * own.speed * own.dt * team.stage_steps
    passable = waypoints_within(route, here, planning_reach(around, own))
    pursuing = is_pursuing(search, team, row)
    urgency, share = (search.pursuit, _PURSUIT_SHARE) if pursuing else (1.0, search.objective.running_share)
    for index in range(len(plan)):
        airframe, elapsed = stage_airframe(team, row, index), around.times[index + 1]
        reach = _spread(beam.nodes[index], beam.scores[index], here) + airframe.speed * airframe.dt
        listed = list_hazards(beam.hazards, around, count, index, search.objective.costs, here, reach)
        angle = airframe.turn_rate * airframe.dt
        stage = Stage(
            index,
            airframe,
            modes,
            (math.sin(angle), math.cos(angle)),
            route,
            scale(load(team.goal_velocities[row]), elapsed * pursuing),
            0.0 if pursuing else search.objective.slack,
            passable,
            around.walls[: around.wall_count[0]],
            beam.hazards[:listed],
            urgency * share * airframe.dt / horizon,
            urgency * (1.0 - share * elapsed / horizon),
            discounted(airframe.dt, search.objective.costs, around.times, index),
            edge_rate * airframe.dt,
            merge * merge,
            plan[index] if team.on_plan[row] else -1,
            OPEN + narrow if narrow else beam.scores.shape[1],
            narrow > 0 and index > 0,
        )
        _expand(beam, search, stage, safe)
    return _read_plan(beam, plan, safe, costs)
