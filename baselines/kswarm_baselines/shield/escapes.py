"""The shield's search: is there a way to go on after an action without coming too near anything?

A continuation holds the action for one stage, and then a mode for each of a few legs. It is charged for its risk alone.
The search goes depth first, and ends with the first continuation that is safe.
"""

import math
from typing import NamedTuple

import numpy as np

from kswarm_baselines.modes import modes_of
from kswarm_baselines.smpc.risk import HAZARD, Caution, list_hazards, stage_risk
from kswarm_baselines.smpc.surroundings import Surroundings
from kswarm_baselines.smpc.team import Team, stage_airframe
from kswarm_env.core.vehicles.kinematics import HOVER, Body, advance, body_at, load_axes, mode_input, store_axes
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.records import VECTOR, record
from kswarm_env.machinery.vectors import load, store

# The start of a leg. `tried` counts the modes that have been flown from it.
FORK = record(position=VECTOR, attitude=VECTOR, axes=("f8", (3, 3)), velocity=VECTOR, risk="f8", tried="i8")


class Lookout(NamedTuple):
    """What is the same for every search."""

    normals: Array  # (γ, 3) η, in the world frame
    caution: Caution
    tolerance: float  # the most risk that counts as safe
    legs: Array  # (L + 1,) the stage at which each leg starts, and then the number of stages


class Escapes(NamedTuple):
    """Room for one UAV's searches, over S stages."""

    hazards: Array  # (S, B) HAZARD
    listed: Array  # (S,) how many of them there are
    weights: Array  # (S,) of each stage's risk
    forks: Array  # (L + 1,) FORK
    trial: Array  # (S,) the continuation that is being tried
    found: Array  # (S,) the least risky so far


def empty_escapes(lookout: Lookout, bodies: int) -> Escapes:
    stages = lookout.legs[-1]
    listed, trial, found = np.zeros((3, stages), np.int64)
    forks = np.zeros(len(lookout.legs), FORK)
    return Escapes(np.zeros((stages, bodies), HAZARD), listed, np.zeros(stages), forks, trial, found)


@inline
def _put(fork: Record, body: Body, risk: float) -> None:
    store(fork.position, body.position)
    store(fork.attitude, body.attitude)
    store_axes(fork.axes, body.axes)
    store(fork.velocity, body.velocity)
    fork.risk, fork.tried = risk, 0


@subroutine
def anything_near(room: Escapes, lookout: Lookout, team: Team, row: int, around: Surroundings, count: int) -> bool:
    """Prepare a UAV's searches among `count` bodies, and say whether it could come near any."""
    body, total = body_at(team.poses[row], load(team.velocities[row])), 0
    _put(room.forks[0], body, 0.0)
    for stage in range(len(room.listed)):
        airframe, elapsed = stage_airframe(team, row, stage), around.times[stage + 1]
        reach = airframe.speed * elapsed
        room.listed[stage] = list_hazards(
            room.hazards[stage], around, count, stage, lookout.caution, body.position, reach
        )
        room.weights[stage] = airframe.dt * lookout.caution.risk_fade ** (elapsed / around.times[-1])
        total += room.listed[stage]
    return total > 0


@subroutine
def _fly_leg(room: Escapes, lookout: Lookout, team: Team, row: int, leg: int, bound: float) -> bool:
    """Fly a leg of the trial on to the next fork. Say whether its risk stays below the bound."""
    fork, caution = room.forks[leg], lookout.caution
    body, risk = Body(load(fork.position), load(fork.attitude), load_axes(fork.axes), load(fork.velocity)), fork.risk
    for stage in range(lookout.legs[leg], lookout.legs[leg + 1]):
        after, hazards = advance(body, room.trial[stage], stage_airframe(team, row, stage)), room.hazards[stage]
        violation, discomfort = stage_risk(
            hazards[: room.listed[stage]], lookout.normals, body.position, after.position
        )
        risk += room.weights[stage] * (caution.violation_cost * violation + caution.comfort_cost * discomfort)
        body = after
        if risk >= bound:
            return False
    _put(room.forks[leg + 1], body, risk)
    return True


@inline
def _keep_trial(room: Escapes) -> float:
    for stage in range(len(room.trial)):
        room.found[stage] = room.trial[stage]
    return room.forks[-1].risk


@inline
def _try_last_plan(room: Escapes, lookout: Lookout, team: Team, row: int, bound: float) -> float:
    """Return the risk of going on as last planned after the first stage, or the bound if that is less."""
    for stage in range(1, len(room.trial)):
        room.trial[stage] = team.plans[row, stage]
    for leg in range(1, len(lookout.legs) - 1):
        if not _fly_leg(room, lookout, team, row, leg, bound):
            return bound
    return _keep_trial(room)


@subroutine
def least_risk(room: Escapes, lookout: Lookout, team: Team, row: int, action: int, bound: float) -> float:
    """Return the risk of a safe continuation of an action, or else of the least risky. It goes into `room.found`.

    If none is below the bound, return infinity and leave `room.found` as it was.
    """
    room.trial[0], least = action, bound
    if not _fly_leg(room, lookout, team, row, 0, bound):
        return math.inf
    least, leg, last = _try_last_plan(room, lookout, team, row, bound), 1, len(lookout.legs) - 2
    modes, ground = modes_of(team.modes, row % team.size), team.airframes[row % team.size].ground
    while leg and (least == bound or least > lookout.tolerance):
        fork = room.forks[leg]
        if fork.tried == len(modes) or fork.risk >= least:
            leg -= 1
            continue
        mode = modes[fork.tried]
        fork.tried += 1
        if mode_input(mode)[0] >= 3 and not ground:
            continue  # in the air, no turn is needed to get away
        room.trial[lookout.legs[leg] : lookout.legs[leg + 1]] = mode
        if _fly_leg(room, lookout, team, row, leg, least):
            if leg == last:
                least = _keep_trial(room)
            else:
                leg += 1
    return least if least < bound else math.inf


@inline
def then_hover(room: Escapes, action: int) -> None:
    """Take an action, and then rest, as the continuation that was found."""
    room.found[:] = HOVER
    room.found[0] = action
