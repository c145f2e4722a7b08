"""One step of the worlds, stage by stage.

Where `wall_map` or `adverse` is None, Numba leaves out all that depends on it, so plain worlds do not pay for it.
"""

import math

from kswarm_env.core.observing.standard import observe
from kswarm_env.core.perception.association import associate_all
from kswarm_env.core.perception.link import find_clusters
from kswarm_env.core.perception.localisation import localise
from kswarm_env.core.perception.sensing import detect_obstacles
from kswarm_env.core.perception.tracking import update_tracks
from kswarm_env.core.scene.obstacles import move_obstacles
from kswarm_env.core.scoring.reward import score
from kswarm_env.core.search.nearby import index_bodies
from kswarm_env.core.state import NEVER, NOBODY, Adverse, State, world_of
from kswarm_env.core.tasks.arrival import end_if_over, follow_goals, start_task
from kswarm_env.core.vehicles.body import body_at, store_body
from kswarm_env.core.vehicles.flying import fly_uavs
from kswarm_env.core.vehicles.kinematics import HOVER
from kswarm_env.core.walls.wall_map import WallMap
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.jit import inline, kernel, subroutine, unsigned
from kswarm_env.machinery.sharing import first_claim, next_claim
from kswarm_env.machinery.vectors import NOWHERE, ZERO, store

# In place of a world's first action: leave it alone; start the episode laid out in it; or only observe it again.
SKIP, BEGIN, OBSERVE = -1, -2, -3


@inline
def _step(world: State, wall_map: WallMap | None, adverse: Adverse, actions: Array, observations: Array) -> None:
    """Step one world. An episode begins by the same stages, but for those of the vehicles and the reward."""
    beginning, flying = actions[0] == BEGIN, actions[0] >= 0 and not world.clock.ended
    if beginning:
        _begin(world, wall_map)
    follow_goals(world, wall_map)
    if flying:
        world.clock.step += 1
        fly_uavs(world, adverse, actions)
    if beginning or flying:
        move_obstacles(world)
        index_bodies(world)
        localise(world, adverse)
        detect_obstacles(world, wall_map, adverse)
        if adverse is not None and world.rules.unlabelled:
            associate_all(world)
        else:
            update_tracks(world)
        find_clusters(world, adverse)
    if flying:
        score(world, wall_map)
        end_if_over(world)
    observe(world, wall_map, observations)


@subroutine
def _begin(world: State, wall_map: WallMap | None) -> None:
    """Clear what is left of the last episode. The poses, goals and obstacles are already laid out."""
    clock = world.clock
    clock.step = clock.lists_due = 0
    clock.terminated = clock.truncated = clock.ended = False
    world.track_ids[:], world.track_steps[:] = NOBODY, NEVER
    for hypothesis in world.hypotheses.flat:
        hypothesis.step, hypothesis.slot = NEVER, 0
    for earlier in world.pending.flat:
        earlier.command[:] = 0.0
    for obstacle in world.trail.flat:
        store(obstacle.position, NOWHERE)
    for obstacle in world.obstacles:
        store(obstacle.position, NOWHERE)
    for index, uav in enumerate(world.uavs):
        store_body(uav, body_at(uav.pose, ZERO))
        uav.action, uav.command[:], uav.switches, uav.path_length = HOVER, 0.0, 0, 0.0
        uav.last_move[:] = uav.way_flown = uav.way_gained = uav.move_changes = 0.0
        uav.tracks_begun = uav.false_tracks = uav.id_switches = 0
        uav.min_obstacle_distance = uav.min_uav_distance = uav.min_wall_distance = math.inf
        uav.switched = uav.touching = uav.hit_obstacle = uav.hit_uav = uav.hit_wall = False
        start_task(world, wall_map, index)


@inline
def _report(world: State, had_ended: bool, signals: Array, ends: Array) -> None:
    number = world.clock.number
    ends[0, number], ends[1, number] = world.clock.terminated, world.clock.truncated
    for index, uav in enumerate(world.uavs):
        if had_ended:
            uav.reward = uav.terms[:] = 0.0
        signals[0, number, index], signals[1, number, index] = uav.reward, uav.touching


@kernel
def step_worlds(
    board: Array,
    bell: Array,
    member: int,
    state: State,
    wall_map: WallMap | None,
    adverse: Adverse,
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
        for index in range(unsigned(start), unsigned(stop)):
            if actions[index, 0] != SKIP:
                world = world_of(state, index, scratch)
                had_ended = world.clock.ended
                _step(world, wall_map, adverse, actions[index], observations[index])
                if actions[index, 0] >= 0:
                    _report(world, had_ended, signals, ends)
        start, stop = next_claim(board, bell, member, stop - start)
