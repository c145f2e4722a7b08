"""What a UAV makes of its measurements: a slot for each obstacle that it follows, with an α-β filter in it."""

import math
from typing import Any

import numpy as np

from kswarm_env.core.state import CONTACT, GAINS, NEVER, State
from kswarm_env.machinery.arrays import Array, Record
from kswarm_env.machinery.jit import inline, subroutine, unsigned
from kswarm_env.machinery.lanes import Lanes, lanes, load_lanes, store_lanes
from kswarm_env.machinery.processor import keep_rolled, prefetch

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
    return {"fading": math.exp(-dt / VELOCITY_WINDOW)}


def gains_by_samples(dt: float) -> Array:
    """Return the gains for a measurement one step after the last. The last row holds for all later samples too."""
    fading = filter_rules(dt)["fading"]
    settled = math.ceil(4.0 / (1.0 - fading))  # by then the fading memory sets both gains
    return np.array([_gains(max(samples, 1), fading, dt) for samples in range(settled + 1)], GAINS)


@inline
def _correct(contact: Record, measured: Lanes, elapsed: float, alpha: float, beta: float) -> None:
    velocity = load_lanes(contact.velocity)
    expected = load_lanes(contact.position) + velocity * elapsed
    surprise = measured - expected
    store_lanes(contact.position, expected + surprise * alpha)
    store_lanes(contact.velocity, velocity + surprise * beta)


@inline
def _follow(contact: Record, measured: Lanes, steps_since: int, gains: Array, rules: Record) -> None:
    """Take a measurement into a contact's position and velocity."""
    store_lanes(contact.measured, measured)
    contact.samples = samples = contact.samples + 1
    if steps_since == 1:
        usual = gains[unsigned(min(samples, len(gains) - 1))]
        _correct(contact, measured, rules.dt, usual.alpha, usual.beta)
    elif steps_since <= rules.memory:
        alpha, beta = _gains(samples, rules.fading**steps_since, steps_since * rules.dt)
        _correct(contact, measured, steps_since * rules.dt, alpha, beta)
    else:
        contact.samples = 1
        store_lanes(contact.position, measured)
        store_lanes(contact.velocity, lanes(0.0, 0.0, 0.0))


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
        keep_rolled()
        if steps[slot] < steps[stalest]:
            stalest = slot
    return stalest


@subroutine
def _enlist(uav: Record, followed: Array, slot: int, age: int, rules: Record) -> None:
    """Put a slot back among those followed, if it was lost by the last step and so left them."""
    if age - 1 > rules.memory:
        place = int(uav.following)
        while place > 0 and followed[place - 1] > slot:
            followed[place] = followed[place - 1]
            place -= 1
        followed[place] = slot
        uav.following += 1


@inline
def _occupy(world: State, sighting: Record, slot: int) -> None:
    """Give a measurement a slot, and note how many steps ago that last measured the same obstacle."""
    obstacle, step = sighting.obstacle, world.clock.step
    ids, steps = world.contact_ids[sighting.uav], world.contact_steps[sighting.uav]
    prefetch(world.contacts[sighting.uav, slot], _CONTACT_BYTES)
    sighting.slot, sighting.age = slot, step - (steps[slot] if ids[slot] == obstacle else NEVER)
    _enlist(world.uavs[sighting.uav], world.followed[sighting.uav], slot, step - steps[slot], world.rules)
    ids[slot], steps[slot] = obstacle, step


@inline
def keep_slot(world: State, sighting: Record) -> None:
    """Give a measurement the slot that its obstacle already has, if any."""
    slot = _slot_of(world.contact_ids[sighting.uav], sighting.obstacle)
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
    _follow(contact, load_lanes(sighting.position), sighting.age, world.gains, world.rules)


@inline
def take_in_own_slot(world: State, index: int, obstacle: int, measured: Lanes) -> None:
    """Do all of the above where there is a slot for every obstacle, so that each has the one of its number."""
    entry, step = index * len(world.obstacles) + obstacle, world.clock.step
    contact, age = world.contacts.flat[entry], step - world.contact_steps.flat[entry]
    world.contact_steps.flat[entry] = step
    if age != 1:
        world.contact_ids.flat[entry], contact.radius = obstacle, world.obstacles[obstacle].radius
        _enlist(world.uavs[index], world.followed[index], obstacle, age, world.rules)
    _follow(contact, measured, age, world.gains, world.rules)


@inline
def estimated_position(contact: Record, steps_since: int, rules: Record) -> Lanes:
    """Return where a contact should be now, allowing for its age and the sensor's delay."""
    return load_lanes(contact.position) + load_lanes(contact.velocity) * ((steps_since + rules.delay) * rules.dt)
