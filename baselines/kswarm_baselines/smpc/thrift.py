"""Spares the expert a search while its last plan is still good. Checking one plan costs a hundredth of a search."""

from typing import NamedTuple

from kswarm_baselines.smpc.beam import Beam, turn_polytopes
from kswarm_baselines.smpc.risk import list_hazards, stage_risk
from kswarm_baselines.smpc.stage import Search
from kswarm_baselines.smpc.surroundings import Surroundings
from kswarm_baselines.smpc.team import Team, stage_airframe
from kswarm_env.core.vehicles.kinematics import HOVER, advance, body_at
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


class Thrift(NamedTuple):
    """The expert's settings of the same names."""

    keep_stages: int
    narrow_beam: int
    narrow_risk: float


@subroutine
def plan_risk(beam: Beam, search: Search, team: Team, row: int, around: Surroundings, count: int) -> float:
    """Return what a UAV's plan is charged for passing near the bodies around it."""
    body, caution, total = body_at(team.poses[row], load(team.velocities[row])), search.caution, 0.0
    turn_polytopes(beam, search, body)
    for stage, action in enumerate(team.plans[row]):
        airframe = stage_airframe(team, row, stage)
        after = advance(body, action, airframe)
        listed = list_hazards(beam.hazards, around, count, stage, caution, body.position, airframe.speed * airframe.dt)
        violation, discomfort = stage_risk(beam.hazards[:listed], beam.normals, body.position, after.position)
        weight = airframe.dt * caution.risk_fade ** (around.times[stage + 1] / around.times[-1])
        body, total = after, total + weight * (caution.violation_cost * violation + caution.comfort_cost * discomfort)
    return total


@inline
def _rests_at_goal(team: Team, row: int, slack: float) -> bool:
    resting = (
        team.beyond_waypoints[row, 0] == 0.0 and distance(load(team.poses[row]), load(team.waypoints[row, 0])) <= slack
    )
    for action in team.plans[row]:
        resting &= action == HOVER
    return resting


@inline
def effort_needed(
    kept: Record, thrift: Thrift, beam: Beam, search: Search, team: Team, row: int, around: Surroundings, count: int
) -> int:
    """Return NO_SEARCH if a UAV can go on with its plan, NARROW if that only needs bringing up to date, or else FULL.

    A plan with next to no risk stands for `keep_stages`, or for good at the goal. Any other stands to the end of its
    stage, if it is safe and has got no riskier.
    """
    if not ((thrift.keep_stages or thrift.narrow_beam) and team.on_plan[row]) or kept.violation > 0.0:
        return FULL
    stages = team.steps[row // team.size] // team.stage_steps - kept.step // team.stage_steps
    risk, young = plan_risk(beam, search, team, row, around, count), stages < thrift.keep_stages
    if (young or _rests_at_goal(team, row, search.slack)) and risk <= _TOLERANCE + (0.0 if stages else kept.risk):
        return NO_SEARCH
    return NARROW if thrift.narrow_beam and risk <= thrift.narrow_risk else FULL
