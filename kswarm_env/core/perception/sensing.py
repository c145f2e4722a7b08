"""The sensing stage of the step: what each UAV measures of the obstacles."""

import math

from kswarm_env.core.perception.sight import list_seen
from kswarm_env.core.scene.obstacles import delayed_obstacles
from kswarm_env.core.search.nearby import batches, split, uavs_of
from kswarm_env.core.state import BATCH, NOBODY, Adverse, State
from kswarm_env.core.walls.wall_map import WallMap
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.draws import draw_each
from kswarm_env.machinery.jit import inline, subroutine, unsigned
from kswarm_env.machinery.streams import FALSE, LABEL_BITS, derive, label_of, normal, scramble, uniform
from kswarm_env.machinery.vectors import add, add_scaled, distance, length, load, store


@inline
def _draw_noise(world: State, batch: int, pairs: Array) -> None:
    """Draw for each pair a normal number for each axis that can move, and a uniform one if it may drop out."""
    rules, clock = world.rules, world.clock
    # The cameras take one measurement, and relay it to everyone: it depends on the obstacle alone.
    first, mask = (0, 2**LABEL_BITS - 1) if rules.cameras else (batch * BATCH, 2**31 - 1)
    key = clock.noise_key ^ label_of(clock.step, first, 0)
    draw_each(clock, key, pairs, mask, rules.planar, rules.dropout > 0.0, world.noise, world.redraws)


@inline
def _detect(world: State, batch: int, pairs: Array) -> None:
    """Add a detection for each pair of a UAV and an obstacle, unless it drops out."""
    count, dropout, obstacles = world.clock.detections, world.rules.dropout, delayed_obstacles(world)
    least_sigma, growth = world.rules.noise, 0.0 if world.rules.cameras else world.rules.noise_per_metre
    for row in range(len(pairs)):
        if world.noise[row].uniform >= dropout:
            (index, obstacle), detection = split(batch, pairs[row]), world.detections[unsigned(count)]
            position = load(obstacles[obstacle].position)
            sigma = least_sigma + growth * distance(position, load(world.uavs[index].pose))  # σ = σ₀ + σ₁ · distance
            store(detection.position, add_scaled(position, load(world.noise[row].normals), sigma))
            detection.uav, detection.obstacle, detection.radius = index, obstacle, obstacles[obstacle].radius
            count += 1
    world.clock.detections = count


@inline
def _add_false_detections(world: State, index: int) -> None:
    """Add a Poisson number of them, anywhere in a UAV's range."""
    clock, rules, room = world.clock, world.rules, len(world.detections) // len(world.uavs) - world.tracks.shape[1]
    clock.stream = scramble(derive(clock.noise_key, FALSE) ^ label_of(clock.step, 0, index))
    waited = -math.log(uniform(clock, 1.0, 0.0))
    while room and waited < rules.false_detections:
        direction = normal(clock), normal(clock), 0.0 if rules.planar else normal(clock)
        away = rules.range * uniform(clock, 0.0, 1.0) ** (1.0 / (2.0 if rules.planar else 3.0))
        detection = world.detections[clock.detections]
        store(detection.position, add_scaled(load(world.uavs[index].pose), direction, away / length(direction)))
        detection.uav, detection.obstacle, detection.radius = index, NOBODY, rules.false_radius
        clock.detections += 1
        room, waited = room - 1, waited - math.log(uniform(clock, 1.0, 0.0))


@subroutine
def _spoil(world: State, batch: int, first: int) -> None:
    """Add a batch's false detections. A sensor on board measures from the UAV, so all carry the error of its pose."""
    for index in uavs_of(world, batch):
        if world.rules.false_detections:
            _add_false_detections(world, index)
    if world.rules.pose_noise and not world.rules.cameras:
        for detection in world.detections[first : world.clock.detections]:
            store(detection.position, add(load(detection.position), load(world.uavs[detection.uav].pose_error)))


@inline
def detect_obstacles(world: State, wall_map: WallMap | None, adverse: Adverse) -> None:
    """Write the detections: of the obstacles in each UAV's range and sight, where they were `delay` steps ago."""
    world.clock.detections = 0
    for batch in batches(world):
        pairs = world.pairs[: list_seen(world, wall_map, adverse, batch)]
        _draw_noise(world, batch, pairs)
        first = world.clock.detections
        _detect(world, batch, pairs)
        if adverse is not None:
            _spoil(world, batch, first)
