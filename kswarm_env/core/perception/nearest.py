"""Shortlists the obstacles that each UAV of a squad believes to be nearest.

A UAV's followed contacts are numbered in the order of their slots. Row n of `State.estimates` has the n-th of every UAV
of the squad, each in its lane, so that all their shortlists are sorted at once.
"""

import math
from typing import TypeAlias

from kswarm_env.core.perception.contacts import estimated_position
from kswarm_env.core.state import SHORTLISTED, State
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, unsigned
from kswarm_env.machinery.lanes import load_lanes, norm_squared, store_lanes
from kswarm_env.machinery.processor import keep_rolled
from kswarm_env.machinery.wide import Wide, lane_numbers, spread, square_root, where
from kswarm_env.machinery.wide_arrays import load_wide, store_wide

_Place: TypeAlias = tuple[Wide, Wide]  # the fields of a `PLACE`


@inline
def _locate(world: State, index: int, lane: int) -> int:
    """Forget a UAV's lost contacts, work out where the others should be now, and return how many they are."""
    uav, followed, now, kept = world.uavs[index], world.followed[index], world.clock.step, 0
    here = load_lanes(uav.pose)
    for entry in range(uav.following):
        keep_rolled()
        slot = followed[entry]
        age = now - world.contact_steps[index, slot]
        if age <= world.rules.memory:
            contact, estimates = world.contacts[index, slot], world.estimates[unsigned(kept)]
            offset = estimated_position(contact, age, world.rules) - here
            estimates.radii[lane], estimates.distances_squared[lane] = contact.radius, norm_squared(offset)
            store_lanes(estimates.offsets[lane], offset)
            followed[unsigned(kept)] = slot
            kept += 1
    uav.following = kept
    return kept


@inline
def _settle(held: _Place, moving: _Place, new: Wide) -> tuple[_Place, _Place]:
    """Return what a place holds now, and what moves on to the next. Of two that are equally near, the earlier stays."""
    yields = new < held[0]
    stays = where(yields, moving[0], held[0]), where(yields, moving[1], held[1])
    return stays, (where(yields, held[0], moving[0]), where(yields, held[1], moving[1]))


@inline
def _sort(estimates: Array, following: Wide, reach: float, shortlist: Array) -> None:
    """Insert the estimates one by one. The six places have names of their own so that they stay in registers."""
    a = b = c = d = e = f = spread(math.inf), spread(0)
    for number in range(len(estimates)):
        keep_rolled()
        apart = square_root(load_wide(estimates[number].distances_squared, 0))
        new = where((number < following) & (apart <= reach), apart - load_wide(estimates[number].radii, 0), math.inf)
        a, moving = _settle(a, (new, spread(number)), new)
        b, moving = _settle(b, moving, new)
        c, moving = _settle(c, moving, new)
        d, moving = _settle(d, moving, new)
        e, moving = _settle(e, moving, new)
        f, moving = _settle(f, moving, new)
    places = a, b, c, d, e, f
    for place in range(SHORTLISTED):
        store_wide(shortlist[place].distances, 0, places[place][0])
        store_wide(shortlist[place].numbers, 0, places[place][1])


@inline
def rank_contacts(world: State, first: int, stop: int) -> None:
    """Fill `world.shortlist` with each UAV's contacts in range whose surfaces are nearest."""
    following, most = spread(0), 0
    for index in range(first, stop):
        count = _locate(world, index, unsigned(index - first))
        following, most = where(lane_numbers() == index - first, count, following), max(most, count)
    _sort(world.estimates[:most], following, world.rules.range, world.shortlist)
