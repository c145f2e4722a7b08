"""Ranks the obstacles that each UAV follows by how near it believes them to be."""

import math

from kswarm_env.core.perception.contacts import estimated_position
from kswarm_env.core.state import State
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, unsigned
from kswarm_env.machinery.lanes import load_lanes, norm_squared, store_lanes

_NO_PLACE = 2**30


@inline
def _locate(estimate: Record, contact: Record, age: int, uav: Record, rules: Record) -> None:
    """Fill in where a contact should be now. One that is out of range gets no place."""
    offset = estimated_position(contact, age, rules) - load_lanes(uav.pose)
    apart = math.sqrt(norm_squared(offset))
    store_lanes(estimate.offset, offset)
    estimate.distance, estimate.place = (apart - contact.radius, 0) if apart <= rules.range else (math.inf, _NO_PLACE)


@inline
def _recall(world: State, index: int, count: int) -> int:
    """Forget a UAV's lost contacts, add the others to the first `count` estimates, and return the new count."""
    uav, followed, kept = world.uavs[index], world.followed[index], 0
    for entry in range(uav.following):
        slot = followed[entry]
        age = world.clock.step - world.contact_steps[index, slot]
        if age <= world.rules.memory:
            estimate = world.estimates[unsigned(count + kept)]
            estimate.uav, estimate.slot, followed[unsigned(kept)] = index, slot, slot
            _locate(estimate, world.contacts[index, slot], age, uav, world.rules)
            kept += 1
    uav.following = kept
    return count + kept


@inline
def _rank(estimates: Array, row: int, places: int) -> None:
    """Compare an estimate with the same UAV's earlier ones. Of each pair, the farther moves down a place."""
    later = estimates[row]
    for before in range(row - 1, -1, -1):
        earlier = estimates[before]
        if earlier.uav != later.uav or later.place >= places:
            break
        tied = later.distance == earlier.distance
        nearer = later.slot < earlier.slot if tied else later.distance < earlier.distance
        earlier.place += nearer
        later.place += not nearer


@inline
def rank_contacts(world: State, first: int, stop: int, places: int) -> int:
    """Write an estimate of each obstacle that a squad's UAVs follow, and return how many there are.

    A UAV's nearest `places` in range are numbered from 0; its others get some higher number.
    """
    count = 0
    for index in range(first, stop):
        count = _recall(world, index, count)
    for row in range(1, count):
        _rank(world.estimates, row, places)
    return count
