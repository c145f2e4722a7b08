"""Event-triggered replanning: no search while the last plan is still good. Checking it costs a hundredth of one."""

from typing import NamedTuple

from kswarm_baselines.planning.cost import discounted, list_hazards, stage_cost
from kswarm_baselines.planning.surroundings import Surroundings
from kswarm_baselines.planning.team import Team, stage_airframe
from kswarm_baselines.smpc.beam import Beam, turn_polytopes
from kswarm_baselines.smpc.stage import Search, is_pursuing
from kswarm_env.core.vehicles.body import body_of
from kswarm_env.core.vehicles.kinematics import HOVER, advance
from kswarm_env.machinery.arrays import Record
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.records import record
from kswarm_env.machinery.vectors import distance, load

NO_SEARCH, NARROW, FULL = range(3)
_TOLERANCE = 0.03  # s of cost by which a plan's risk may have grown

KEPT = record(
    step="i8",  # at which the plan was made
    risk="f8",  # what its passing close cost then
    violation="f8",
    unpriced="?",  # no full search was made in this step, so the costs of the first actions are not known
)


class Trigger(NamedTuple):
    """The expert's settings of the same names."""

    keep_stages: int
    narrow_beam: int
    narrow_risk: float


@subroutine
def plan_risk(beam: Beam, search: Search, team: Team, row: int, around: Surroundings, count: int) -> float:
    """Return what a UAV's plan is charged for passing near the bodies around it."""
    body, costs, total = body_of(team.states[row]), search.objective.costs, 0.0
    turn_polytopes(beam, search, body)
    for stage, action in enumerate(team.plans[row]):
        airframe = stage_airframe(team, row, stage)
        after = advance(body, action, airframe)
        listed = list_hazards(beam.hazards, around, count, stage, costs, body.position, airframe.speed * airframe.dt)
        risk, _ = stage_cost(beam.hazards[:listed], beam.normals, costs, body.position, after.position)
        body, total = after, total + discounted(airframe.dt, costs, around.times, stage) * risk
    return total


@inline
def _rests_at_goal(team: Team, row: int, slack: float) -> bool:
    away = distance(load(team.states[row].pose), load(team.waypoints[row, 0]))
    resting = team.beyond_waypoints[row, 0] == 0.0 and away <= slack
    for action in team.plans[row]:
        resting &= action == HOVER
    return resting


@inline
def effort_needed(
    kept: Record, trigger: Trigger, beam: Beam, search: Search, team: Team, row: int, around: Surroundings, count: int
) -> int:
    """Return NO_SEARCH if a UAV can go on with its plan, NARROW if that only needs bringing up to date, or else FULL.

    A plan with next to no risk stands for `keep_stages`, or for good at the goal. Any other stands to the end of its
    stage, if it is safe and has got no riskier.
    """
    if not ((trigger.keep_stages or trigger.narrow_beam) and team.on_plan[row]) or kept.violation > 0.0:
        return FULL
    stages = team.steps[row // team.size] // team.stage_steps - kept.step // team.stage_steps
    risk, young = plan_risk(beam, search, team, row, around, count), stages < trigger.keep_stages
    allowed = _TOLERANCE + (0.0 if stages else kept.risk)
    if (
        risk <= allowed
        and not is_pursuing(search, team, row)
        and (young or _rests_at_goal(team, row, search.objective.slack))
    ):
        return NO_SEARCH
    return NARROW if trigger.narrow_beam and risk <= trigger.narrow_risk else FULL
