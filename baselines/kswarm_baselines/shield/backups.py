"""The safety filter's search for a backup trajectory: a way to go on after an action that stays clear of everything.

A backup holds the action for one stage, and then a mode for each of a few legs. It is charged for its risk alone.
The search goes depth first, and ends with the first backup that is safe.
"""

import math
from typing import NamedTuple

import numpy as np

from kswarm_baselines.planning.cost import Objective
from kswarm_baselines.planning.modes import modes_of
from kswarm_baselines.planning.rollout import Horizon, empty_horizon, fill_horizon, fly_stage
from kswarm_baselines.planning.surroundings import Surroundings
from kswarm_baselines.planning.team import Team
from kswarm_env.core.vehicles.body import BODY, Body, body_of, store_body
from kswarm_env.core.vehicles.kinematics import HOVER, mode_input
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.records import record

FORK = record(**BODY, risk="f8", tried="i8")  # the start of a leg, and how many modes have been flown from it


class FilterParameters(NamedTuple):
    """What is the same for every search."""

    objective: Objective
    tolerance: float  # the most risk that counts as safe
    legs: Array  # (L + 1,) the stage at which each leg starts, and then the number of stages


class Backups(NamedTuple):
    """Room for one UAV's searches, over S stages."""

    horizon: Horizon
    forks: Array  # (L + 1,) FORK
    trial: Array  # (S,) the backup that is being tried
    found: Array  # (S,) the least risky so far


def empty_backups(parameters: FilterParameters, bodies: int) -> Backups:
    stages, forks = parameters.legs[-1], np.zeros(len(parameters.legs), FORK)
    return Backups(empty_horizon(stages, bodies), forks, *np.zeros((2, stages), np.int64))


@inline
def _put(fork: Record, body: Body, risk: float) -> None:
    store_body(fork, body)
    fork.risk, fork.tried = risk, 0


@inline
def anything_near(
    room: Backups, parameters: FilterParameters, team: Team, row: int, around: Surroundings, count: int
) -> bool:
    """Prepare a UAV's searches among `count` bodies, and say whether it could come near any."""
    _put(room.forks[0], body_of(team.states[row]), 0.0)
    return fill_horizon(room.horizon, parameters.objective, team, row, around, count)


@subroutine
def _fly_leg(room: Backups, parameters: FilterParameters, team: Team, row: int, leg: int, bound: float) -> bool:
    """Fly a leg of the trial on to the next fork. Say whether its risk stays below the bound."""
    body, risk = body_of(room.forks[leg]), room.forks[leg].risk
    for stage in range(parameters.legs[leg], parameters.legs[leg + 1]):
        body, more, _ = fly_stage(room.horizon, parameters.objective, team, row, body, room.trial, stage)
        risk += more
        if risk >= bound:
            return False
    _put(room.forks[leg + 1], body, risk)
    return True


@inline
def _keep_trial(room: Backups) -> float:
    for stage in range(len(room.trial)):
        room.found[stage] = room.trial[stage]
    return room.forks[-1].risk


@inline
def _try_last_plan(room: Backups, parameters: FilterParameters, team: Team, row: int, bound: float) -> float:
    """Return the risk of going on as last planned after the first stage, or the bound if that is less."""
    for stage in range(1, len(room.trial)):
        room.trial[stage] = team.plans[row, stage]
    for leg in range(1, len(parameters.legs) - 1):
        if not _fly_leg(room, parameters, team, row, leg, bound):
            return bound
    return _keep_trial(room)


@subroutine
def least_risk(room: Backups, parameters: FilterParameters, team: Team, row: int, action: int, bound: float) -> float:
    """Return the risk of a safe backup of an action, or else of the least risky. It goes into `room.found`.

    If none is below the bound, return infinity and leave `room.found` as it was.
    """
    room.trial[0] = action
    if not _fly_leg(room, parameters, team, row, 0, bound):
        return math.inf
    least, leg, last = _try_last_plan(room, parameters, team, row, bound), 1, len(parameters.legs) - 2
    modes, ground = modes_of(team.modes, row % team.size), team.airframes[row % team.size].ground
    while leg and (least == bound or least > parameters.tolerance):
        fork = room.forks[leg]
        if fork.tried == len(modes) or fork.risk >= least:
            leg -= 1
            continue
        mode = modes[fork.tried]
        fork.tried += 1
        if mode_input(mode)[0] >= 3 and not ground:
            continue  # in the air, no turn is needed to get away
        room.trial[parameters.legs[leg] : parameters.legs[leg + 1]] = mode
        if _fly_leg(room, parameters, team, row, leg, least):
            if leg == last:
                least = _keep_trial(room)
            else:
                leg += 1
    return least if least < bound else math.inf


@inline
def then_hover(room: Backups, action: int) -> None:
    """Take an action, and then rest, as the backup that was found."""
    room.found[:] = HOVER
    room.found[0] = action
