"""One step of the worlds, and the first look around after a reset.

UAVs sense and observe in squads of eight, by several short passes. The processor overlaps the turns of a short loop,
but not those of a long one, and a squad is as many UAVs as a `wide` value has lanes.

Where `atlas` or `rough` is None, Numba leaves out all that depends on it, so plain worlds do not pay for the others.
"""

import math

from kswarm_env.core.observing.standard import OBSERVATION_SIZE, observe
from kswarm_env.core.perception.link import broadcast, find_cluster
from kswarm_env.core.perception.sensing import sense_obstacles
from kswarm_env.core.scene.obstacles import line_up, move_obstacles
from kswarm_env.core.scoring.collisions import detect_collisions, tally_distances
from kswarm_env.core.scoring.reward import end_if_over, score, tally_progress
from kswarm_env.core.search.nearby import OBSTACLE_LIST, UAV_LIST, survey
from kswarm_env.core.search.pairs import squad_of, take_stock
from kswarm_env.core.state import NEVER, NOBODY, SQUAD, Rough, State, world_of
from kswarm_env.core.vehicles.flying import fly_uavs, set_attitude
from kswarm_env.core.vehicles.kinematics import HOVER, NUM_ACTIONS
from kswarm_env.core.walls.atlas import Atlas
from kswarm_env.core.walls.meeting import observe_walls
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, kernel, unsigned
from kswarm_env.machinery.processor import keep_rolled, opaque, prefetch
from kswarm_env.machinery.sharing import first_claim, next_claim
from kswarm_env.machinery.vectors import NOWHERE, ZERO, distance, load, store

_OBSERVATION_BYTES = 4 * OBSERVATION_SIZE
SKIP, BEGIN = -1, -2  # in place of a world's first action: leave it alone, or start the episode laid out in it


@inline
def _take_off(world: State, atlas: Atlas | None, index: int) -> None:
    """Clear what a UAV carries over from the last episode. Its pose and goal are already set."""
    uav = world.uavs[index]
    set_attitude(uav, (uav.pose[3], uav.pose[4], uav.pose[5]))
    store(uav.velocity, ZERO)
    uav.action, uav.switches, uav.path_length = HOVER, 0, 0.0
    uav.min_obstacle_distance = uav.min_uav_distance = uav.min_wall_distance = uav.best_distance = math.inf
    uav.switched = uav.touching = uav.hit_obstacle = uav.hit_uav = uav.hit_wall = uav.clean_arrival = False
    uav.arrival_step = NEVER
    uav.first_distance = straight = distance(load(uav.pose), load(uav.goal))
    if atlas is not None:
        uav.first_distance = atlas.guides[world.clock.number, index].length
    tally_progress(uav, straight, uav.first_distance, 0, world.rules)
    world.contact_ids[index] = NOBODY
    world.contact_steps[index] = NEVER


@inline
def _begin(world: State, atlas: Atlas | None) -> None:
    clock = world.clock
    clock.step = clock.next_survey = 0
    clock.terminated = clock.truncated = clock.ended = False
    world.trail[:] = math.nan
    line_up(world.obstacles)
    for obstacle in world.obstacles:
        store(obstacle.position, NOWHERE)
    for index in range(len(world.uavs)):
        _take_off(world, atlas, index)


@inline
def _look_around(
    world: State, atlas: Atlas | None, rough: Rough, first: int, stop: int, flying: bool, observations: Array
) -> None:
    squad = squad_of(world.uavs, first, stop)
    take_stock(world.separations, squad, OBSTACLE_LIST, world.obstacles["position"], world.rules.list_radii)
    take_stock(world.separations, squad, UAV_LIST, world.uavs["pose"], world.rules.list_radii)
    if flying:
        detect_collisions(world, squad)
        for index in range(first, stop):
            prefetch(observations[index], _OBSERVATION_BYTES)
            score(world, atlas, index)
    find_cluster(world, rough, squad)
    sense_obstacles(world, atlas, rough, squad)  # last, since a delayed sensor takes stock anew


@inline
def _step(world: State, atlas: Atlas | None, rough: Rough, actions: Array, observations: Array) -> None:
    """Step one world. Beginning an episode goes the same way, so that this code is compiled only once."""
    beginning = actions[0] == BEGIN
    flying = not (beginning or world.clock.ended)
    if beginning:
        _begin(world, atlas)
    elif flying:
        world.clock.step += 1
        fly_uavs(world, rough, actions)
    if beginning or flying:
        move_obstacles(world)
        survey(world)
        if rough is not None and world.rules.poor_link:
            broadcast(world)
    else:
        for uav in world.uavs:
            uav.reward = uav.terms[:] = 0.0
    for start in range(0, len(world.uavs), SQUAD):
        first = opaque(unsigned(start))
        stop = unsigned(min(first + SQUAD, len(world.uavs)))
        if beginning or flying:
            _look_around(world, atlas, rough, first, stop, flying, observations)
        observe(world, first, stop, beginning or flying, observations)
        if atlas is not None:
            for index in range(first, stop):
                observe_walls(world, atlas, index, observations[index])
    if flying:
        end_if_over(world)
        if world.rules.tally_distances:
            tally_distances(world)


@inline
def _report(world: State, index: int, signals: Array, ends: Array) -> None:
    ends[0, index], ends[1, index] = world.clock.terminated, world.clock.truncated
    for row in range(len(world.uavs)):
        keep_rolled()
        signals[0, index, row], signals[1, index, row] = world.uavs[row].reward, world.uavs[row].touching


@kernel
def step_worlds(
    board: Array,
    bell: Array,
    member: int,
    state: State,
    atlas: Atlas | None,
    rough: Rough,
    actions: Array,
    observations: Array,
    signals: Array,
    ends: Array,
) -> None:
    """Step the worlds by `actions` (W, N), through `run_shared`. A world that has ended stays as it is, with no reward.

    Rewards and costs go into `signals` (2, W, N), and terminated and truncated into `ends` (2, W), so that no single
    thread has to gather them afterwards.
    """
    start, stop = first_claim(board, bell, member)
    scratch = unsigned(start)
    while start < stop:
        for claimed in range(start, stop):
            index = opaque(unsigned(claimed))
            if actions[index, 0] != SKIP:
                world = world_of(state, index, scratch)
                _step(world, atlas, rough, actions[index], observations[index])
                if actions[index, 0] != BEGIN:
                    _report(world, index, signals, ends)
        start, stop = next_claim(board, bell, member, stop - start)


@kernel
def all_valid(actions: Array) -> bool:
    """Say whether all of the int64 `actions` (n,) are in range; ten times quicker than NumPy for one world."""
    valid = True
    for action in actions:
        valid &= 0 <= action < NUM_ACTIONS
    return valid
