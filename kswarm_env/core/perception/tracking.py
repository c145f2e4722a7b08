"""The tracking stage of the step: each UAV has a slot for each obstacle that it follows, with an α-β filter in it."""

import math

import numpy as np

from kswarm_env.core.state import GAINS, NEVER, NOBODY, State
from kswarm_env.machinery.arrays import Array, Record, Vector
from kswarm_env.machinery.jit import inline, subroutine, unsigned
from kswarm_env.machinery.vectors import ZERO, add_scaled, load, store, subtract

VELOCITY_WINDOW = 0.4  # s, the time constant of the velocity filter


def filter_fading(dt: float) -> float:
    """Return the share of the filter's memory that outlives a step."""
    return math.exp(-dt / VELOCITY_WINDOW)


@inline
def _gains(samples: int, fading: float, elapsed: float) -> tuple[float, float]:
    """Return α and β / elapsed: a straight-line fit of all samples at first, a fading memory later."""
    share = 1.0 / (samples * (samples + 1.0))
    alpha = max((4.0 * samples - 2.0) * share, 1.0 - fading * fading)
    return alpha, max(6.0 * share, (1.0 - fading) * (1.0 - fading)) / elapsed


def gains_by_samples(dt: float) -> Array:
    """Return the gains for a detection one step after the last. The last row holds for all later samples too."""
    settled = math.ceil(4.0 / (1.0 - filter_fading(dt)))  # by then the fading memory sets both gains
    return np.array([_gains(max(samples, 1), filter_fading(dt), dt) for samples in range(settled + 1)], GAINS)


@inline
def _correct(track: Record, measured: Vector, elapsed: float, alpha: float, beta: float) -> None:
    velocity = load(track.velocity)
    predicted = add_scaled(load(track.position), velocity, elapsed)
    innovation = subtract(measured, predicted)
    store(track.position, add_scaled(predicted, innovation, alpha))
    store(track.velocity, add_scaled(velocity, innovation, beta))


@inline
def update_track(world: State, detection: Record, entry: int, now: int) -> None:
    """Take a detection with an id into the track at an entry of `tracks.flat`. One that was lost starts afresh."""
    rules, track = world.rules, world.tracks.flat[entry]
    samples, steps_since = track.samples + 1, now - world.track_steps.flat[entry]
    if steps_since == 1:
        gains = world.gains[unsigned(min(samples, len(world.gains) - 1))]
        _correct(track, load(detection.position), rules.dt, gains.alpha, gains.beta)
    elif steps_since <= rules.memory:
        alpha, beta = _gains(samples, rules.fading**steps_since, steps_since * rules.dt)
        _correct(track, load(detection.position), steps_since * rules.dt, alpha, beta)
    else:
        samples = 1
        store(track.position, load(detection.position))
        store(track.velocity, ZERO)
        world.track_ids.flat[entry] = detection.obstacle
    track.samples, track.radius = samples, detection.radius
    world.track_steps.flat[entry], detection.track = now, entry


@inline
def _slot_of(ids: Array, obstacle: int) -> int:
    found = np.int32(0)
    for slot in range(len(ids)):
        found |= np.int32(slot + 1 if ids[slot] == np.int32(obstacle) else 0)
    return int(found) - 1


@inline
def free_a_slot(steps: Array) -> int:
    """Drop the track that has gone longest without a detection, and return its slot."""
    stalest = 0
    for slot in range(len(steps)):
        stalest = slot if steps[slot] < steps[stalest] else stalest
    steps[stalest] = NEVER
    return stalest


@subroutine
def _update_by_id(world: State, detections: Array) -> None:
    slots, now = world.tracks.shape[1], world.clock.step
    for detection in detections:
        slot = _slot_of(world.track_ids[detection.uav], detection.obstacle)
        detection.track = NOBODY
        if slot != NOBODY:
            update_track(world, detection, detection.uav * slots + slot, now)
    for detection in detections:  # only now is it known which slots are free
        if detection.track == NOBODY:
            update_track(world, detection, detection.uav * slots + free_a_slot(world.track_steps[detection.uav]), now)


@inline
def update_tracks(world: State) -> None:
    """Update the tracks with this step's detections. With a slot for each obstacle, it has that of its number."""
    count, slots, now = world.clock.detections, world.tracks.shape[1], world.clock.step
    if slots < len(world.obstacles):
        _update_by_id(world, world.detections[:count])
        return
    for row in range(count):
        detection = world.detections[row]
        update_track(world, detection, unsigned(detection.uav * slots + detection.obstacle), now)
