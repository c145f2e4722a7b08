"""What each UAV learns of the world: noisy obstacle positions, and the members of its cluster."""

import math

import numpy as np

from kswarm_env.arrays import Array, Record, Vector
from kswarm_env.core.grid import grid_of, rank, within
from kswarm_env.core.state import NEVER, NOBODY, State, obstacle_positions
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
def _keep_nearest(found: Array, positions: Array, here: Vector, count: int) -> None:
    """Move the `count` nearest of `found` to its front. Only needed in a crush."""
    for place in range(count):
        for other in range(place + 1, len(found)):
            nearer = distance_squared(load(positions[found[other]]), here)
            if nearer < distance_squared(load(positions[found[place]]), here):
                found[place], found[other] = found[other], found[place]


@inline
def _measure(world: State, uav: int, obstacle: int, position: Vector) -> None:
    rules, ids, steps = world.rules, world.contact_ids[uav], world.contact_steps[uav]
    # The cameras take one measurement and relay it to everyone.
    _start_stream(world.clock, 0 if rules.cameras else uav, obstacle)
    distance = 0.0 if rules.cameras else math.sqrt(distance_squared(position, load(world.poses[uav])))
    measured = _with_noise(world, position, distance)
    if rules.dropout > 0.0 and uniform(world.clock, 0.0, 1.0) < rules.dropout:
        return
    slot = obstacle if len(ids) == len(world.obstacles) else _find_slot(ids, steps, obstacle)
    contact = world.contacts[uav, slot]
    _follow(contact, measured, world.clock.step - (steps[slot] if ids[slot] == obstacle else NEVER), rules)
    ids[slot], steps[slot], contact.radius = obstacle, world.clock.step, world.radii[obstacle]


@inline
def sense_obstacles(world: State) -> None:
    """Measure the obstacles where they were `delay` steps ago."""
    rules, slots = world.rules, world.contact_ids.shape[1]
    positions = obstacle_positions(world, rules.delay)
    grid = grid_of(rules, world.cells, positions)
    for uav in range(len(world.uavs)):
        here = load(world.poses[uav])
        found = within(grid, here, math.inf if rules.cameras else rules.range)
        if len(found) > slots:
            _keep_nearest(found, positions, here, slots)
        for obstacle in found[:slots]:
            _measure(world, uav, np.int64(obstacle), load(positions[obstacle]))  # type: ignore[arg-type]


@inline
def find_clusters(world: State) -> None:
    """List each UAV's cluster C_k: the others that are closer than the cluster radius."""
    radius = world.rules.cluster_radius
    grid = grid_of(world.rules, world.cells, world.poses)
    for uav in range(len(world.uavs)):
        here, members, count = load(world.poses[uav]), world.neighbours[uav], 0
        for other in within(grid, here, radius):
            apart = distance_squared(load(world.poses[other]), here)
            if apart < radius * radius and other != uav:
                count = rank(members, world.ranking, count, other, apart)
        while count < len(members) and members[count] != NOBODY:
            members[count] = NOBODY
            count += 1
