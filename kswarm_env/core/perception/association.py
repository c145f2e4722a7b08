"""Data association, for detections without ids: the global nearest neighbour among `hypotheses`.

A detection joins the hypothesis that explains it best, if that beats its being false or new. Only a hypothesis that is
confirmed is shown as a track.
"""

import math
from typing import Any

import numpy as np

from kswarm_env.core.perception.hypotheses import CONFIRMED, DROPPED, begin_with, expected_position, odds_of, take_in
from kswarm_env.core.perception.tracking import free_a_slot
from kswarm_env.core.search.nearby import batches, uavs_of
from kswarm_env.core.search.ranking import rank
from kswarm_env.core.state import BATCH, HYPOTHESIS, NEVER, NOBODY, State
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.assignment import OWNER, SPARE_ROWS, assign
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.vectors import distance_squared, dot, length, load, store, subtract

_LIFE = 2  # times the tracks' memory, for which a confirmed hypothesis waits for a detection
_ROWS, _COLUMNS, _MATCHED = 3, 4, 5  # of `State.matches`, after those that the solver works in


def association_shapes(uavs: int, slots: int, false: int) -> dict[str, tuple[tuple[int, ...], Any]]:
    """Return the shapes of one world's arrays, for so many slots and false detections of a UAV. No slots need none."""
    rows, hypotheses = slots + false, slots + slots // 2 + 3 * false
    columns = hypotheses + rows + 1 if slots else 0
    shapes = {"costs": ((rows + SPARE_ROWS, columns), float), "matches": ((6, columns), np.int64)}
    return {"hypotheses": ((uavs, hypotheses), HYPOTHESIS), **shapes}


@inline
def _is_shown(world: State, index: int, hypothesis: Record) -> bool:
    return hypothesis.slot != NOBODY and world.track_ids[index, hypothesis.slot] == hypothesis.id


@inline
def _confirm(world: State, index: int, hypothesis: Record, detection: Record) -> None:
    """Give it a slot and a number. If another track is following the same obstacle, that obstacle's id has switched."""
    uav, now = world.uavs[index], world.clock.step
    uav.false_tracks += detection.obstacle == NOBODY
    for other in world.hypotheses[index]:
        is_track = other.slot != NOBODY and now - other.step <= world.rules.memory
        if is_track and other.source == detection.obstacle != NOBODY:
            uav.id_switches, other.source = uav.id_switches + 1, NOBODY
    hypothesis.slot, hypothesis.id = free_a_slot(world.track_steps[index]), uav.tracks_begun % 2**31
    world.track_ids[index, hypothesis.slot], hypothesis.source = hypothesis.id, NOBODY
    uav.tracks_begun += 1


@inline
def _show(world: State, index: int, hypothesis: Record, detection: Record) -> None:
    track = world.tracks[index, hypothesis.slot]
    store(track.position, load(hypothesis.position))
    store(track.velocity, load(hypothesis.velocity))
    track.radius, track.samples = hypothesis.radius, hypothesis.samples
    world.track_steps[index, hypothesis.slot] = world.clock.step
    detection.track = index * world.tracks.shape[1] + hypothesis.slot
    if detection.obstacle != NOBODY:
        world.uavs[index].id_switches += hypothesis.source != NOBODY and hypothesis.source != detection.obstacle
        hypothesis.source = detection.obstacle


@inline
def _miss(world: State, index: int, hypothesis: Record) -> None:
    """Hold it against a hypothesis that it was not detected where it should have been, and drop it in the end."""
    rules, belief = world.rules, world.beliefs[index]
    offset, axis = subtract(expected_position(world, hypothesis), load(belief.pose)), belief.rotation[:, 0]
    in_view = length(offset) < rules.range and dot(offset, load(axis)) >= rules.view_cosine * length(offset)
    if in_view and rules.false_detections:  # otherwise it was surely there
        hypothesis.score += math.log(1.0 - rules.detection_chance)
    if hypothesis.score < DROPPED:
        hypothesis.step = NEVER
        if _is_shown(world, index, hypothesis):
            world.track_ids[index, hypothesis.slot], world.track_steps[index, hypothesis.slot] = NOBODY, NEVER


@inline
def _hypothesis_to_reuse(hypotheses: Array, now: int) -> int:
    """Return an unused hypothesis, or else the stalest, and rather one that is not confirmed."""
    worst, least = 0, math.inf
    for place, each in enumerate(hypotheses):
        worth = each.step + (0.5 if each.step == now or each.slot != NOBODY else 0.0)
        worst, least = (place, worth) if worth < least else (worst, least)
    return worst


@inline
def _has_idle_slot(world: State, index: int) -> bool:
    """Say whether any of a UAV's slots has had no detection in this step."""
    idle = False
    for step in world.track_steps[index]:
        idle |= step < world.clock.step
    return idle


@inline
def _match(world: State, index: int, count: int) -> int:
    """List the live hypotheses as columns, solve, and return how many they are. A row's own column means "none"."""
    live, now, here = 0, world.clock.step, load(world.beliefs[index].pose)
    for place, hypothesis in enumerate(world.hypotheses[index]):
        if now - hypothesis.step <= world.rules.memory * (_LIFE if hypothesis.slot != NOBODY else 1):
            doubt = max(CONFIRMED - hypothesis.score, 0.0) if hypothesis.slot == NOBODY else 0.0
            for row in range(count):  # those that are confirmed come first
                flying_on, swerving = odds_of(world, hypothesis, world.detections[world.matches[_ROWS, row]], here)
                gain = math.log(max(flying_on + swerving, 1.0))
                world.costs[row, live] = 0.5 * min(doubt, gain) - gain if gain else math.inf
            world.matches[_COLUMNS, live], live = place, live + 1
    for row in range(count):
        world.costs[row, live : live + count] = math.inf
        world.costs[row, live + row] = 0.0
    assign(world.costs, count, live + count, world.matches)
    return live


@inline
def _odds_against(world: State, row: int, column: int, live: int) -> float:
    """Return the odds that a matched detection is false or new, or of a hypothesis that got none."""
    odds = math.exp(world.costs[row, column])
    for other in range(live):
        if world.matches[OWNER, other] < 0:
            odds += math.exp(world.costs[row, column] - world.costs[row, other])
    return odds


@subroutine
def associate(world: State, index: int, first: int, stop: int) -> None:
    """Track with a UAV's own among the detections from `first` to `stop`. The nearest come first, whatever they are."""
    count, now, own, room = 0, world.clock.step, world.hypotheses[index], len(world.costs) - SPARE_ROWS
    here = load(world.beliefs[index].pose)
    for row in range(first, stop):
        if world.detections[row].uav == index:
            world.detections[row].track = NOBODY
            apart = distance_squared(load(world.detections[row].position), here)
            count = rank(world.matches[_ROWS, :room], world.costs[-1], count, row, apart)
    live, matched = _match(world, index, count), world.matches[_MATCHED]
    for column in range(live + count):
        row, place = world.matches[OWNER, column], world.matches[_COLUMNS, column] if column < live else 0
        if row < 0:
            if column < live:
                _miss(world, index, own[place])
            continue
        detection = world.detections[world.matches[_ROWS, row]]
        if column < live:
            take_in(world, own[place], detection, here, _odds_against(world, row, column, live))
        else:
            place = _hypothesis_to_reuse(own, now)
            begin_with(world, own[place], detection, here)
        own[place].step, own[place].radius, matched[row] = now, detection.radius, place
        if _is_shown(world, index, own[place]):
            _show(world, index, own[place], detection)
    for row in range(count):  # only now is it known which slots are free
        hypothesis, detection = own[matched[row]], world.detections[world.matches[_ROWS, row]]
        if detection.track == NOBODY and hypothesis.score >= CONFIRMED and _has_idle_slot(world, index):
            hypothesis.slot = NOBODY
            _confirm(world, index, hypothesis, detection)
            _show(world, index, hypothesis, detection)


@inline
def associate_all(world: State) -> None:
    """Do that for every UAV."""
    first = stop = 0
    for batch in batches(world):
        while stop < world.clock.detections and world.detections[stop].uav // BATCH == batch:
            stop += 1
        for index in uavs_of(world, batch):
            associate(world, index, first, stop)
        first = stop
