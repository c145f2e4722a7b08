"""The sensing stage of the step: what each UAV measures of its own state, and of the obstacles."""

from kswarm_env.core.perception.sight import list_seen
from kswarm_env.core.scene.obstacles import delayed_obstacles
from kswarm_env.core.search.nearby import batches, split
from kswarm_env.core.state import BATCH, Adverse, State
from kswarm_env.core.vehicles.body import body_of, store_body
from kswarm_env.core.walls.wall_map import WallMap
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.draws import draw_each
from kswarm_env.machinery.jit import inline, unsigned
from kswarm_env.machinery.streams import LABEL_BITS, label_of
from kswarm_env.machinery.vectors import add_scaled, distance, load, store


@inline
def localise(world: State) -> None:
    """Write what each UAV believes of itself. All that it observes, plans with and sends starts from this."""
    for index, uav in enumerate(world.uavs):
        store_body(world.beliefs[index], body_of(uav))
        world.beliefs[index].action = uav.action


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
def detect_obstacles(world: State, wall_map: WallMap | None, adverse: Adverse) -> None:
    """Write the detections: of the obstacles in each UAV's range and sight, where they were `delay` steps ago."""
    world.clock.detections = 0
    for batch in batches(world):
        pairs = world.pairs[: list_seen(world, wall_map, adverse, batch)]
        _draw_noise(world, batch, pairs)
        _detect(world, batch, pairs)
