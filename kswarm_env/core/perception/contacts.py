"""What a UAV makes of its measurements: a slot for each obstacle that it follows, with an α-β filter in it."""

import math
from typing import Any

import numpy as np

from kswarm_env.core.state import CONTACT, NEVER, State
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, subroutine, unsigned
from kswarm_env.machinery.lanes import Lanes, lanes, load_lanes, store_lanes
from kswarm_env.machinery.processor import prefetch

VELOCITY_WINDOW = 0.4  # s, the time constant of the velocity filter
_CONTACT_BYTES = CONTACT.itemsize


@inline
def _gains(samples: int, fading: float, elapsed: float) -> tuple[float, float]:
    """Return α and β / elapsed: a straight-line fit of all samples at first, a fading memory later."""
    share = 1.0 / (samples * (samples + 1.0))
    alpha = max((4.0 * samples - 2.0) * share, 1.0 - fading * fading)
    return alpha, max(6.0 * share, (1.0 - fading) * (1.0 - fading)) / elapsed


def filter_rules(dt: float) -> dict[str, Any]:
    """Return the filter's fields of `RULES`."""
    fading = math.exp(-dt / VELOCITY_WINDOW)
    settled = math.ceil(4.0 / (1.0 - fading))  # by then the fading memory sets both gains
    return {"fading": fading, "settled": settled, "settled_gains": _gains(settled, fading, dt)}


@inline
def _follow(contact: Record, measured: Lanes, steps_since: int, rules: Record) -> None:
    """Take a measurement into a contact's position and velocity."""
    store_lanes(contact.measured, measured)
    if steps_since > rules.memory:
        contact.samples = 1
        store_lanes(contact.position, measured)
        store_lanes(contact.velocity, lanes(0.0, 0.0, 0.0))
        return
    contact.samples += 1
    elapsed, (alpha, beta) = steps_since * rules.dt, rules.settled_gains
    if steps_since != 1:
        alpha, beta = _gains(contact.samples, rules.fading**steps_since, elapsed)
    elif contact.samples < rules.settled:
        alpha, beta = _gains(contact.samples, rules.fading, elapsed)
    velocity = load_lanes(contact.velocity)
    expected = load_lanes(contact.position) + velocity * elapsed
    surprise = measured - expected
    store_lanes(contact.position, expected + surprise * alpha)
    store_lanes(contact.velocity, velocity + surprise * beta)


@inline
def _slot_of(ids: Array, obstacle: int) -> int:
    """Return the slot that holds an obstacle, or -1."""
    found = np.int32(0)
    for slot in range(len(ids)):  # without a branch, eight are compared at once
        found |= np.int32(slot + 1 if ids[slot] == np.int32(obstacle) else 0)
    return int(found) - 1


@subroutine
def _stalest(steps: Array) -> int:
    stalest = 0
    for slot in range(len(steps)):
        if steps[slot] < steps[stalest]:
            stalest = slot
    return stalest


@inline
def _occupy(world: State, sighting: Record, slot: int) -> None:
    """Give a measurement a slot, and note how many steps ago that last measured the same obstacle."""
    uav, obstacle, step = world.uavs[sighting.uav], sighting.obstacle, world.clock.step
    ids, steps = world.contact_ids[sighting.uav], world.contact_steps[sighting.uav]
    prefetch(world.contacts[sighting.uav, slot], _CONTACT_BYTES)
    sighting.slot, sighting.age = slot, step - (steps[slot] if ids[slot] == obstacle else NEVER)
    if step - 1 - steps[slot] > world.rules.memory:  # it was lost by the last step, and so left the list
        world.followed[sighting.uav, uav.following] = slot
        uav.following += 1
    ids[slot], steps[slot] = obstacle, step


@inline
def keep_slot(world: State, sighting: Record) -> None:
    """Give a measurement the slot that its obstacle already has, if any. Where there are enough, each has its own."""
    ids = world.contact_ids[sighting.uav]
    slot = sighting.obstacle if len(ids) == len(world.obstacles) else _slot_of(ids, sighting.obstacle)
    sighting.is_new = slot < 0
    if slot >= 0:
        _occupy(world, sighting, unsigned(slot))


@inline
def take_in(world: State, sighting: Record) -> None:
    """File a measurement. Call `keep_slot` for all of a UAV's first, so that a new one evicts none of them."""
    if sighting.is_new:
        _occupy(world, sighting, unsigned(_stalest(world.contact_steps[sighting.uav])))
    contact = world.contacts[sighting.uav, sighting.slot]
    contact.radius = world.obstacles[sighting.obstacle].radius
    _follow(contact, load_lanes(sighting.position), sighting.age, world.rules)


@inline
def estimated_position(contact: Record, steps_since: int, rules: Record) -> Lanes:
    """Return where a contact should be now, allowing for its age and the sensor's delay."""
    return load_lanes(contact.position) + load_lanes(contact.velocity) * ((steps_since + rules.delay) * rules.dt)
