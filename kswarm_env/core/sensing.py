"""What each UAV learns of the world: noisy obstacle positions, and the members of its cluster."""

import math

import numpy as np

from kswarm_env.arrays import Array, Record, Vector
from kswarm_env.core.grid import rank
from kswarm_env.core.nearby import OBSTACLE_LIST, UAV_LIST, nearby
from kswarm_env.core.obstacles import delayed_position
from kswarm_env.core.state import NEVER, NOBODY, State
from kswarm_env.core.streams import normal, scramble, uniform
from kswarm_env.core.vectors import ZERO, add_scaled, distance_squared, load, store, subtract
from kswarm_env.jit import inline, subroutine


@inline
def _start_stream(clock: Record, sensor: int, obstacle: int) -> None:
    """Start the stream of one measurement. Each of the three numbers fits its 20 bits (see `limits`)."""
    clock.stream = scramble(clock.noise_key ^ np.uint64((clock.step << 40) | (sensor << 20) | obstacle))


@inline
def _with_noise(world: State, position: Vector, distance: float) -> Vector:
    """Return a position with noise of σ = σ₀ + σ₁ · distance on each axis that can move."""
    rules, clock = world.rules, world.clock
    error = normal(clock), normal(clock), 0.0 if rules.planar else normal(clock)
    return add_scaled(position, error, rules.noise + rules.noise_per_metre * distance)


@inline
def _filter_gains(samples: int, fading: float) -> tuple[float, float]:
    """Return an α-β filter's gains: a straight-line fit of all samples at first, a fading memory later."""
    share = 1.0 / (samples * (samples + 1.0))
    return max((4.0 * samples - 2.0) * share, 1.0 - fading * fading), max(6.0 * share, (1.0 - fading) ** 2)


@inline
def _follow(contact: Record, measured: Vector, steps_since: int, rules: Record) -> None:
    """Take a measurement into a contact's position and velocity."""
    store(contact.measured, measured)
    if steps_since > rules.memory:
        contact.samples = 1
        store(contact.position, measured)
        store(contact.velocity, ZERO)
        return
    contact.samples += 1
    elapsed = steps_since * rules.dt
    alpha, beta = _filter_gains(contact.samples, rules.fading if steps_since == 1 else rules.fading**steps_since)
    expected = add_scaled(load(contact.position), load(contact.velocity), elapsed)
    surprise = subtract(measured, expected)
    store(contact.position, add_scaled(expected, surprise, alpha))
    store(contact.velocity, add_scaled(load(contact.velocity), surprise, beta / elapsed))


@subroutine
def _find_slot(ids: Array, steps: Array, obstacle: int) -> int:
    """Return the slot that holds an obstacle, or else the one that has gone unmeasured longest."""
    for slot in range(len(ids)):
        if ids[slot] == obstacle:
            return slot
    stalest = 0
    for slot in range(len(ids)):
        if steps[slot] < steps[stalest]:
            stalest = slot
    return stalest


@subroutine
def _nearest_few(world: State, listed: Array, here: Vector, count: int) -> float:
    """Return the squared distance of the last of the `count` nearest listed obstacles. Only needed in a crush."""
    limit = -1.0
    for _ in range(count):
        beyond, limit = limit, math.inf
        for obstacle in listed:
            apart = distance_squared(delayed_position(world, obstacle), here)
            limit = apart if beyond < apart < limit else limit
    return limit


@inline
def _measure(world: State, uav: int, obstacle: int, position: Vector, distance: float) -> None:
    rules, ids, steps = world.rules, world.contact_ids[uav], world.contact_steps[uav]
    # The cameras take one measurement and relay it to everyone.
    _start_stream(world.clock, 0 if rules.cameras else uav, obstacle)
    measured = _with_noise(world, position, 0.0 if rules.cameras else distance)
    if rules.dropout > 0.0 and uniform(world.clock, 0.0, 1.0) < rules.dropout:
        return
    slot = obstacle if len(ids) == len(world.obstacles) else _find_slot(ids, steps, obstacle)
    contact = world.contacts[uav, slot]
    _follow(contact, measured, world.clock.step - (steps[slot] if ids[slot] == obstacle else NEVER), rules)
    own = world.uavs[uav]
    own.first_slot, own.stop_slot = min(own.first_slot, slot), max(own.stop_slot, slot + 1)
    ids[slot], steps[slot], contact.radius = obstacle, world.clock.step, world.obstacles[obstacle].radius


@inline
def sense_obstacles(world: State, index: int) -> None:
    """Let a UAV measure the obstacles where they were `delay` steps ago."""
    rules, uav, slots = world.rules, world.uavs[index], world.contact_ids.shape[1]
    here, listed = load(uav.pose), nearby(world, uav, OBSTACLE_LIST)
    limit = math.inf if rules.cameras else rules.range**2
    if len(listed) > slots:
        limit = min(limit, _nearest_few(world, listed, here, slots))
    for obstacle in listed:
        position = delayed_position(world, obstacle)
        apart = distance_squared(position, here)
        if apart <= limit:
            _measure(world, index, np.int64(obstacle), position, math.sqrt(apart))  # type: ignore[arg-type]


@inline
def find_cluster(world: State, index: int) -> None:
    """List a UAV's cluster C_k: the others that are closer than the cluster radius."""
    uav, count = world.uavs[index], 0
    for other in nearby(world, uav, UAV_LIST):
        apart = distance_squared(load(world.uavs[other].pose), load(uav.pose))
        if apart < world.rules.cluster_radius**2 and other != index:
            count = rank(world.neighbours[index], world.ranking, count, other, apart)
    for place in range(count, uav.cluster_size):
        world.neighbours[index, place] = NOBODY
    uav.cluster_size = count
