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
def follow_on(contact: Record, measured: Lanes, gains: Array, dt: float) -> None:
    """Take a measurement into the position and velocity of a contact that also had one a step ago."""
    store_lanes(contact.measured, measured)
    contact.samples = samples = contact.samples + 1
    usual = gains[unsigned(min(samples, len(gains) - 1))]
    _correct(contact, measured, dt, usual.alpha, usual.beta)


@inline
def _pick_up(contact: Record, measured: Lanes, steps_since: int, rules: Record) -> None:
    """Do the same after a gap. A contact that was lost starts afresh."""
    store_lanes(contact.measured, measured)
    if steps_since <= rules.memory:
        contact.samples += 1
        alpha, beta = _gains(contact.samples, rules.fading**steps_since, steps_since * rules.dt)
        _correct(contact, measured, steps_since * rules.dt, alpha, beta)
    else:
        contact.samples = 1
        store_lanes(contact.position, measured)
        store_lanes(contact.velocity, lanes(0.0, 0.0, 0.0))


@inline
def has_own_slots(world: State) -> bool:
    """Say whether there is a slot for every obstacle. Each then has the one of its number."""
    return bool(world.contact_ids.shape[1] == len(world.obstacles))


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


@inline
def _occupy(world: State, sighting: Record, slot: int) -> None:
    """Give a measurement a slot, and note how many steps ago that last measured the same obstacle."""
    obstacle, step = sighting.obstacle, world.clock.step
    ids, steps = world.contact_ids[sighting.uav], world.contact_steps[sighting.uav]
    prefetch(world.contacts[sighting.uav, slot], _CONTACT_BYTES)
    sighting.slot, sighting.age = slot, step - (steps[slot] if ids[slot] == obstacle else NEVER)
    ids[slot], steps[slot] = obstacle, step


@inline
def keep_slot(world: State, sighting: Record) -> None:
    """Give a measurement the slot that its obstacle already has, if any."""
    obstacle = int(sighting.obstacle)
    slot = obstacle if has_own_slots(world) else _slot_of(world.contact_ids[sighting.uav], obstacle)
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
    if sighting.age == 1:
        follow_on(contact, load_lanes(sighting.position), world.gains, world.rules.dt)
    else:
        _pick_up(contact, load_lanes(sighting.position), sighting.age, world.rules)


@inline
def lag_after(steps_since: int, rules: Record) -> float:
    """Return how many seconds ago an obstacle was where it was last measured, allowing for the sensor's delay."""
    return float((steps_since + rules.delay) * rules.dt)


@inline
def estimated_position(contact: Record, lag: float) -> Lanes:
    """Return where a contact should be now."""
    return load_lanes(contact.position) + load_lanes(contact.velocity) * lag
