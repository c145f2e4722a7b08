"""One UAV's turn under the expert: whom it yields to, where it aims, and how hard it searches."""

from typing import NamedTuple

from kswarm_baselines.planning.forecasts import Forecasts
from kswarm_baselines.planning.route import Route, seeming_goal
from kswarm_baselines.planning.steering import swung_right
from kswarm_baselines.planning.surroundings import Surroundings, gather_surroundings
from kswarm_baselines.planning.team import Team, route_of, send_plan, stage_airframe
from kswarm_baselines.smpc.beam import Beam, search_beam
from kswarm_baselines.smpc.deadlock import way_round
from kswarm_baselines.smpc.priority import first_neighbour, is_threatened, settle_precedence
from kswarm_baselines.smpc.replanning import FULL, NARROW, NO_SEARCH, Trigger, effort_needed, plan_risk
from kswarm_baselines.smpc.stage import Search
from kswarm_env.core.state import NOBODY
from kswarm_env.core.vehicles.body import body_of
from kswarm_env.core.vehicles.kinematics import advance
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, kernel, subroutine
from kswarm_env.machinery.vectors import add, clamp, closest_approach, distance, length, load, store, subtract

_LEAST_VEER = 0.05  # rad


class Manners(NamedTuple):
    """The expert's settings of the same names, as they apply on this link."""

    insistence: float
    keep_right: float
    edge_cost: float


class PlannerState(NamedTuple):
    """What the expert holds for each of R rows."""

    deadlocked: Array  # (R,) bool
    wariness: Array  # (R,) the weight of obstacles, which is less for a UAV that has been held up
    kept: Array  # (R,) KEPT
    safe: Array  # (R, 13) bool, the modes that leave a safe braking path
    priorities: Array  # (R,) before any is inherited; 0 without priorities
    costs: Array  # (R, 13)
    detour: Route  # room for one point


@inline
def _takes_detour(around: Surroundings, count: int, team: Team, row: int, detour: Route) -> bool:
    """Say whether a UAV in a deadlock should leave its route, for the point that this writes into `detour`."""
    route, here = route_of(team, row), load(team.states[row].pose)
    goal = seeming_goal(route, team.walls[row // team.size], here)
    store(detour.waypoints[0], way_round(around, count, here, goal, team.airframes[row % team.size]))
    return distance(load(detour.waypoints[0]), goal) > 1e-9 or route.beyond[0] == 0.0


@inline
def _keeps_right(around: Surroundings, team: Team, row: int, angle: float, detour: Route) -> bool:
    """Likewise for a UAV that hears little of its neighbours. If all keep right, they seldom meet head on."""
    if angle < _LEAST_VEER or around.wall_count[0] or team.size == 1 or team.neighbours[row, 0] == NOBODY:
        return False
    here, speed = load(team.states[row].pose), team.airframes[row % team.size].speed
    way = subtract(load(team.waypoints[row, 0]), here)
    beyond_horizon = clamp(length(way) / (speed * around.times[-1]) - 1.0, 0.0, 1.0)
    store(detour.waypoints[0], add(here, swung_right(way, angle * beyond_horizon)))
    return team.beyond_waypoints[row, 0] == 0.0


@subroutine
def _meets_obstacle(around: Surroundings, count: int, team: Team, row: int) -> bool:
    """Say whether a UAV's plan is forecast to touch an obstacle."""
    body = body_of(team.states[row])
    for stage, action in enumerate(team.plans[row]):
        start, body = body.position, advance(body, action, stage_airframe(team, row, stage))
        for obstacle in range(around.wall_count[0], first_neighbour(count, team.neighbours[row])):
            path = around.paths[obstacle]
            before, after = subtract(start, load(path[stage])), subtract(body.position, load(path[stage + 1]))
            if length(closest_approach(before, after)) < around.touching[obstacle]:
                return True
    return False


@kernel
def solve_rows(
    rows: Array,
    team: Team,
    forecasts: Forecasts,
    search: Search,
    around: Surroundings,
    beam: Beam,
    state: PlannerState,
    manners: Manners,
    trigger: Trigger,
    pricing: bool,
) -> None:
    """Plan for the rows in turn. When `pricing`, only write their costs."""
    for row in rows:
        count, route, kept = gather_surroundings(around, team, forecasts, row), route_of(team, row), state.kept[row]
        threatened, safe, costs = is_threatened(around, count, team, row), state.safe[row], state.costs[row]
        around.weights[around.wall_count[0] : first_neighbour(count, team.neighbours[row])] = state.wariness[row]
        if state.priorities[row]:  # one that may have to flee cannot count on others to make way
            insistence = 1.0 if threatened else manners.insistence
            settle_precedence(around, count, team, row, state.priorities[row], insistence)
        effort = FULL if pricing else effort_needed(kept, trigger, beam, search, team, row, around, count)
        narrow = trigger.narrow_beam if effort == NARROW and not state.deadlocked[row] else 0
        kept.unpriced = effort == NO_SEARCH or narrow > 0
        if effort != NO_SEARCH:
            stuck = state.deadlocked[row] and _takes_detour(around, count, team, row, state.detour)
            if stuck or _keeps_right(around, team, row, manners.keep_right, state.detour):
                route = state.detour
            edge_cost = manners.edge_cost * threatened
            violation = search_beam(beam, search, team, row, around, count, route, narrow, safe, edge_cost, costs)
            if threatened and not safe.all() and _meets_obstacle(around, count, team, row):
                safe[:] = True  # the obstacle forces it to give up safe braking
                violation = search_beam(beam, search, team, row, around, count, route, narrow, safe, edge_cost, costs)
            if pricing:
                continue
            kept.step, kept.violation = team.steps[row // team.size], violation
            kept.risk = plan_risk(beam, search, team, row, around, count) if trigger.keep_stages else 0.0
        send_plan(team, row, kept.violation)
