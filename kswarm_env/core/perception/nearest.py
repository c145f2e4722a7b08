"""Shortlists the obstacles that each UAV of a squad believes to be nearest.

Row k of `State.estimates` has the contact in slot k of every UAV of the squad, each in its lane, so that all their
shortlists are sorted at once. `sensing` locates the contacts that it measures, while it has them at hand.
"""

import math
from typing import TypeAlias

import numpy as np

from kswarm_env.core.perception.contacts import estimated_position, lag_after
from kswarm_env.core.state import NEVER, SHORTLISTED, State
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, unsigned
from kswarm_env.machinery.lanes import load_lanes, norm_squared, store_lanes
from kswarm_env.machinery.processor import keep_rolled
from kswarm_env.machinery.wide import WIDTH, Wide, any_lane, spread, square_root, where
from kswarm_env.machinery.wide_arrays import append_lanes, load_wide, store_wide

_Place: TypeAlias = tuple[Wide, Wide]  # the fields of a `PLACE`


@inline
def clear_estimates(estimates: Array) -> None:
    """Put every slot out of range, until a contact in it is located."""
    for slot in range(len(estimates)):
        keep_rolled()
        store_wide(estimates[slot].distances_squared, 0, spread(math.inf))


@inline
def locate(contact: Record, lag: float, uav: Record, estimate: Record, lane: int) -> None:
    """Work out where a UAV's contact should be now."""
    offset = estimated_position(contact, lag) - load_lanes(uav.pose)
    estimate.radii[lane], estimate.distances_squared[lane] = contact.radius, norm_squared(offset)
    store_lanes(estimate.offsets[lane], offset)


@inline
def _still_followed(measured_at: Wide, oldest: int, but: int) -> Wide:
    return (oldest <= measured_at) & (measured_at != but)


@inline
def _list_followed(steps: Array, oldest: int, but: int, found: Array) -> int:
    """List the entries of `steps.flat` that are `oldest` or later, `but` for one step. Return how many they are."""
    count, whole = 0, steps.size & -WIDTH
    for start in range(0, whole, WIDTH):
        keep_rolled()
        count = append_lanes(found, count, start, _still_followed(load_wide(steps, start), oldest, but))
    for entry in range(whole, steps.size):
        keep_rolled()
        found[unsigned(count)] = entry
        count += _still_followed(steps.flat[entry], oldest, but)
    return count


@inline
def _locate_others(world: State, first: int, stop: int, located: int) -> None:
    """Locate the contacts that are not yet lost, but for those that were measured at the step `located`."""
    steps, slots, now = world.contact_steps[first:stop], unsigned(len(world.estimates)), world.clock.step
    for row in range(_list_followed(steps, now - world.rules.memory, located, world.pairs)):
        keep_rolled()
        lane, slot = unsigned(world.pairs[row] // slots), unsigned(world.pairs[row] % slots)
        index, lag = unsigned(first + lane), lag_after(now - steps[lane, slot], world.rules)
        locate(world.contacts[index, slot], lag, world.uavs[index], world.estimates[slot], lane)


@inline
def _settle(held: _Place, moving: _Place, new: Wide) -> tuple[_Place, _Place]:
    """Return what a place holds now, and what moves on to the next. Of two that are equally near, the earlier stays."""
    yields = new < held[0]
    stays = where(yields, moving[0], held[0]), where(yields, moving[1], held[1])
    return stays, (where(yields, held[0], moving[0]), where(yields, held[1], moving[1]))


@inline
def _sort(estimates: Array, reach: float, shortlist: Array) -> None:
    """Insert the estimates one by one. The six places have names of their own so that they stay in registers."""
    a = b = c = d = e = f = spread(math.inf), spread(np.uint32(0))
    for slot in range(len(estimates)):
        keep_rolled()
        squares = load_wide(estimates[slot].distances_squared, 0)
        if not any_lane(squares < math.inf):
            continue
        apart = square_root(squares)
        new = where(apart <= reach, apart - load_wide(estimates[slot].radii, 0), math.inf)
        a, moving = _settle(a, (new, spread(np.uint32(slot))), new)
        b, moving = _settle(b, moving, new)
        c, moving = _settle(c, moving, new)
        d, moving = _settle(d, moving, new)
        e, moving = _settle(e, moving, new)
        f, moving = _settle(f, moving, new)
    places = a, b, c, d, e, f
    for place in range(SHORTLISTED):
        store_wide(shortlist[place].distances, 0, places[place][0])
        store_wide(shortlist[place].slots, 0, places[place][1])


@inline
def rank_contacts(world: State, first: int, stop: int, sensed: bool) -> None:
    """Fill `world.shortlist` with each UAV's contacts in range whose surfaces are nearest.

    If the squad has just `sensed`, its estimates already hold what it measured.
    """
    if not sensed:
        clear_estimates(world.estimates)
    _locate_others(world, first, stop, world.clock.step if sensed else NEVER)
    _sort(world.estimates, world.rules.range, world.shortlist)
