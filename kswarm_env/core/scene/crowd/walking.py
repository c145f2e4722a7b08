"""How people walk: each relaxes towards the velocity that its party wants, and gives way to the others.

A point or a velocity on the floor is a complex number. The constants make the crowd as irregular as recorded ones;
`benchmarks/crowd.py` compares them.
"""

import math

from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, subroutine
from kswarm_env.machinery.records import PAIR, record
from kswarm_env.machinery.streams import normal, uniform

TICK = 0.2  # s
HASTE = 1.25  # nobody is faster than this many times the fastest pace

_STOP_EVERY, _STOP_LASTS = 40.0, (2.0, 10.0)  # s
_RELAXATION = 0.9  # s to take up a wanted velocity
_WHIM = 4.0  # s for which a party keeps to a veer or a change of pace
_VEER, _HURRY = 0.12, 0.06  # their standard deviations: in rad, and as a share of the pace
_SWAY = 0.01  # m/s, added to each person's velocity at each tick
_COHESION = 0.4  # 1/s, back to one's place in the party
_ELBOW_ROOM = 0.15  # m between the surfaces of two who walk abreast, or pass
_HORIZON = 4.0  # s; a meeting further ahead is ignored
_GIVE_WAY = 2.0  # 1/s, the push for each m/s of sidestep that would open the gap in time
_JOSTLE = 10.0  # 1/s², for each metre of elbow room that is missing now

SQUARE = record(
    center="c16",
    half="c16",  # from there to a corner of the rim, which is two radii outside the walls
    height="f8",
    radius="f8",
    speed=PAIR,
    rest="i8",  # samples for which an obstacle stays absent between two people
)
PERSON = record(
    position="c16",
    velocity="c16",
    wanted="c16",
    push="c16",  # m/s², away from the others
    party="i8",
    slot="i8",  # the obstacle that shows this person
    present="?",
)
PARTY = record(
    first="i8",  # its people are first to stop - 1
    stop="i8",
    exit="c16",  # where it is going
    outward="c16",  # the unit normal of that side
    pace="f8",  # m/s
    veer="f8",
    hurry="f8",
    pause="f8",  # s for which it will still stand
)


@inline
def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inline
def _unit(vector: complex) -> complex:
    return vector * (1.0 / math.sqrt(dot(vector, vector) + 1e-12))


@inline
def personal_space(radius: float) -> float:
    """Return the distance that two people like to keep between their centres."""
    return 2.0 * radius + _ELBOW_ROOM


@inline
def place_abreast(member: int, size: int, heading: complex, radius: float) -> complex:
    """Return where a member walks, from the middle of its party."""
    return 1j * heading * (member - (size - 1) / 2.0) * personal_space(radius)


@inline
def _drift(value: float, spread: float, source: Record) -> float:
    """Advance an Ornstein-Uhlenbeck process."""
    kept = math.exp(-TICK / _WHIM)
    return kept * value + spread * math.sqrt(1.0 - kept * kept) * normal(source)


@inline
def _is_inside(point: complex, square: Record) -> bool:
    offset, rim = point - square.center, 2.0 * square.radius
    return abs(offset.real) < square.half.real - rim and abs(offset.imag) < square.half.imag - rim


@subroutine
def steer(party: Record, members: Array, square: Record, source: Record) -> None:
    """Set the velocity that each member of a party wants."""
    party.veer, party.hurry = _drift(party.veer, _VEER, source), _drift(party.hurry, _HURRY, source)
    middle = 0j
    for person in members:
        middle += person.position * (1.0 / len(members))
    party.pause -= TICK
    if party.pause <= 0.0 and uniform(source, 0.0, _STOP_EVERY) < TICK and _is_inside(middle, square):
        party.pause = uniform(source, *_STOP_LASTS)
    heading = _unit(party.exit - middle) * complex(math.cos(party.veer), math.sin(party.veer))
    pace = min(max(party.pace * (1.0 + party.hurry), square.speed[0]), square.speed[1])
    for member, person in enumerate(members):
        astray = middle + place_abreast(member, len(members), heading, square.radius) - person.position
        person.wanted = 0j if party.pause > 0.0 else heading * pace + astray * _COHESION


@inline
def _repulsion(a: Record, b: Record, space: float) -> complex:
    """Return a's acceleration away from b: for being too near now, and for passing too near soon."""
    apart, closing, push = a.position - b.position, b.velocity - a.velocity, 0j
    if dot(apart, apart) < space * space:
        push += _unit(apart) * (_JOSTLE * (space - math.sqrt(dot(apart, apart))))
    if a.party != b.party and 0.0 < dot(apart, closing) < _HORIZON * dot(closing, closing):
        soon = dot(apart, closing) / dot(closing, closing)
        miss = apart - closing * soon
        if dot(miss, miss) < space * space:
            push += _unit(miss) * (_GIVE_WAY * (space - math.sqrt(dot(miss, miss))) / (soon + _RELAXATION))
    return push


@subroutine
def walk(people: Array, square: Record, source: Record) -> None:
    """Move everyone by one tick."""
    space, fastest = personal_space(square.radius), HASTE * square.speed[1]
    for index, person in enumerate(people):
        person.push = 0j
        for other in people[: index if person.present else 0]:
            if other.present:
                push = _repulsion(person, other, space)
                person.push += push
                other.push -= push
    for person in people:
        acceleration = (person.wanted - person.velocity) * (1.0 / _RELAXATION) + person.push
        sway = complex(normal(source), normal(source)) * (_SWAY if person.wanted != 0j else 0.0)
        person.velocity += acceleration * TICK + sway
        if dot(person.velocity, person.velocity) > fastest * fastest:
            person.velocity = _unit(person.velocity) * fastest
        person.position += person.velocity * TICK
