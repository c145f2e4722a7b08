"""How people come and go: a party enters from outside the walls, crosses, and leaves, and another takes its place."""

import math
from typing import NamedTuple

import numpy as np

from kswarm_env.core.scene.crowd.walking import TICK, dot, personal_space, place_abreast, steer, walk
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, kernel, subroutine
from kswarm_env.machinery.records import record
from kswarm_env.machinery.streams import uniform

_TICKS_PER_SAMPLE = 2
SAMPLE_TIME = _TICKS_PER_SAMPLE * TICK  # s, as in the usual recordings of pedestrians
PARTY_ODDS = np.array([0.55, 0.85, 0.96, 1.0])  # cumulative, of 1, 2, ... people
_WARM_UP = 30  # samples walked before the episode, so that it begins in a crowd that has sorted itself out
_TRIES = 20  # to find a free place to enter at
_BEYOND = 1.0  # m past the rim that a party aims for, so that it walks out rather than up to it

EPISODE = record(stream="u8", block="i8")


class Scratch(NamedTuple):
    people: Array  # (count,) PERSON
    parties: Array  # (count,) PARTY
    last_shown: Array  # (slots,) the sample in which each obstacle was last somebody


@inline
def _draw_gate(square: Record, source: Record) -> tuple[complex, complex]:
    """Return a point of the rim, and the outward normal there."""
    half, along = square.half, uniform(source, -1.0, 1.0)
    side = math.copysign(1.0, uniform(source, -1.0, 1.0))
    if uniform(source, 0.0, half.real + half.imag) < half.real:
        return square.center + complex(along * half.real, side * half.imag), complex(0.0, side)
    return square.center + complex(side * half.real, along * half.imag), complex(side, 0.0)


@subroutine
def _draw_visit(party: Record, members: Array, square: Record, source: Record) -> None:
    """Line a party up on the rim, bound for another side and not just round the corner."""
    gate, outward = _draw_gate(square, source)
    goal, party.outward = gate, outward
    while party.outward == outward or abs(goal - gate) < 1.9 * min(square.half.real, square.half.imag):
        goal, party.outward = _draw_gate(square, source)
    party.exit, party.pace = goal + party.outward * _BEYOND, uniform(source, square.speed[0], square.speed[1])
    party.veer = party.hurry = party.pause = 0.0
    for member, person in enumerate(members):
        person.position = gate + place_abreast(member, len(members), -outward, square.radius)
        person.velocity = (goal - gate) * (party.pace / abs(goal - gate))


@subroutine
def _has_room(members: Array, people: Array, radius: float) -> bool:
    free = True
    for person in members:
        for other in people:
            apart = person.position - other.position
            free &= not other.present or dot(apart, apart) > personal_space(radius) ** 2
    return free


@subroutine
def _take_slots(members: Array, last_shown: Array, sample: int, rest: int) -> bool:
    """Give each member an obstacle that has rested, if there are enough."""
    found = 0
    for slot in range(len(last_shown)):
        if found < len(members) and last_shown[slot] < sample - rest:
            members[found].slot = slot
            found += 1
    return found == len(members)


@subroutine
def _enter(party: Record, square: Record, source: Record, scratch: Scratch, sample: int) -> None:
    """Let a party in, unless it has to wait. The very first ones are already on their way."""
    members = scratch.people[party.first : party.stop]
    for _ in range(_TRIES if _take_slots(members, scratch.last_shown, sample, square.rest) else 0):
        _draw_visit(party, members, square, source)
        walked = (party.exit - members[0].position) * (uniform(source, 0.0, 0.9) if sample == -_WARM_UP else 0.0)
        for person in members:
            person.position += walked
        if _has_room(members, scratch.people, square.radius):
            for person in members:
                person.present, scratch.last_shown[person.slot] = True, sample
            return


@subroutine
def _leave_if_out(party: Record, members: Array, square: Record) -> None:
    out = True
    for person in members:
        out &= dot(party.exit - person.position, party.outward) <= _BEYOND + square.radius
    for person in members:
        person.present &= not out


@subroutine
def _show(members: Array, square: Record, last_shown: Array, sample: int, paths: Array) -> None:
    for person in members:
        if person.present:
            last_shown[person.slot] = sample
            if sample >= 0:
                point = paths[person.slot, sample].position
                point[0], point[1], point[2] = person.position.real, person.position.imag, square.height


@subroutine
def _form_parties(scratch: Scratch, source: Record) -> int:
    """Split the people into parties, and return how many those are."""
    count = taken = 0
    while taken < len(scratch.people):
        party, choice, size = scratch.parties[count], uniform(source, 0.0, 1.0), 1
        while choice >= PARTY_ODDS[size - 1]:
            size += 1
        party.first, party.stop = taken, min(taken + size, len(scratch.people))
        for person in scratch.people[party.first : party.stop]:
            person.party, person.present = count, False
        count, taken = count + 1, party.stop
    return count


@subroutine
def _generate(square: Record, source: Record, scratch: Scratch, paths: Array) -> None:
    people, parties = scratch.people, scratch.parties[: _form_parties(scratch, source)]
    scratch.last_shown[:] = -_WARM_UP - square.rest - 1
    for slot in range(len(paths)):
        for sample, entry in enumerate(paths[slot]):
            entry.time, entry.position[:] = sample * SAMPLE_TIME, math.nan
    for sample in range(-_WARM_UP, paths.shape[1]):
        for party in parties:
            members = people[party.first : party.stop]
            _show(members, square, scratch.last_shown, sample, paths)
            _leave_if_out(party, members, square)
            if not members[0].present:
                _enter(party, square, source, scratch, sample)
                _show(members, square, scratch.last_shown, sample, paths)
        for _ in range(_TICKS_PER_SAMPLE):
            for party in parties:
                if people[party.first].present:
                    steer(party, people[party.first : party.stop], square, source)
            walk(people, square, source)


@kernel
def generate_crowds(start: int, stop: int, square: Array, episodes: Array, scratch: Scratch, blocks: Array) -> None:
    """Write the crowds of episodes `start` to `stop` - 1, each into its own of the `blocks` (B, slots, T) SAMPLE."""
    for episode in episodes[start:stop]:
        _generate(square[0], episode, scratch, blocks[episode.block])
