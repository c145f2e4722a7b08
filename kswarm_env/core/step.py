"""One step of the worlds, and the first look around after a reset."""

import math

from kswarm_env.arrays import Array, Record
from kswarm_env.core.collisions import detect_collisions, tally_distances
from kswarm_env.core.kinematics import (
    HOVER,
    NUM_ACTIONS,
    Body,
    advance,
    body_at,
    effective_action,
    load_axes,
    mode_input,
    store_axes,
)
from kswarm_env.core.nearby import survey
from kswarm_env.core.observation import observe
from kswarm_env.core.obstacles import move_obstacles
from kswarm_env.core.reward import end_if_over, score, tally_progress
from kswarm_env.core.sensing import find_cluster, sense_obstacles
from kswarm_env.core.state import NEVER, NOBODY, State, world_of
from kswarm_env.core.vectors import NOWHERE, ZERO, distance, load, scale, store, subtract
from kswarm_env.jit import inline, kernel

SKIP, BEGIN = -1, -2  # in place of a world's first action: leave it alone, or start the episode laid out in it


@inline
def _fly(uav: Record, chosen: int, step: int, rules: Record) -> None:
    action, start = effective_action(chosen, rules.planar), load(uav.pose)
    body = advance(Body(start, (uav.pose[3], uav.pose[4], uav.pose[5]), load_axes(uav.axes)), action, rules)
    store(uav.previous, start)
    store(uav.velocity, ZERO)
    if mode_input(action)[0] >= 3:
        uav.pose[3], uav.pose[4], uav.pose[5] = body.attitude
        store_axes(uav.axes, body.axes)
    elif action != HOVER:
        store(uav.pose, body.position)
        store(uav.velocity, scale(subtract(body.position, start), rules.per_dt))
        uav.path_length += distance(body.position, start)
    uav.switched = (action != uav.action) & (step > 1)
    uav.switches += uav.switched
    uav.action = action


@inline
def _take_off(world: State, index: int) -> None:
    """Clear what a UAV carries over from the last episode. Its pose and goal are already set."""
    uav = world.uavs[index]
    store_axes(uav.axes, body_at(uav.pose).axes)
    store(uav.velocity, ZERO)
    uav.action, uav.switches, uav.path_length = HOVER, 0, 0.0
    uav.min_obstacle_distance = uav.min_uav_distance = uav.best_distance = math.inf
    uav.switched = uav.touching = uav.hit_obstacle = uav.hit_uav = False
    uav.arrival_step = NEVER
    tally_progress(uav, distance(load(uav.pose), load(uav.goal)), 0, world.rules)
    world.contact_ids[index] = NOBODY
    world.contact_steps[index] = NEVER


@inline
def _begin(world: State) -> None:
    clock = world.clock
    clock.step = clock.next_survey = 0
    clock.terminated = clock.truncated = clock.ended = False
    world.trail[:] = math.nan
    for obstacle in world.obstacles:
        store(obstacle.position, NOWHERE)
    for index in range(len(world.uavs)):
        _take_off(world, index)


@inline
def _move(world: State, actions: Array) -> None:
    world.clock.step += 1
    for index in range(len(world.uavs)):
        _fly(world.uavs[index], actions[index], world.clock.step, world.rules)


@inline
def _step(world: State, actions: Array, observations: Array) -> None:
    """Step one world. Beginning an episode goes the same way, so that this code is compiled only once."""
    beginning = actions[0] == BEGIN
    flying = not (beginning or world.clock.ended)
    if beginning:
        _begin(world)
    elif flying:
        _move(world, actions)
    if beginning or flying:
        move_obstacles(world)
        survey(world)
        for index in range(len(world.uavs)):
            if flying:
                detect_collisions(world, index)
                score(world.uavs[index], world.clock.step, world.rules)
            sense_obstacles(world, index)
            find_cluster(world, index)
    else:
        for uav in world.uavs:
            uav.reward = uav.terms[:] = 0.0
    if flying:
        end_if_over(world)
        if world.rules.tally_distances:
            tally_distances(world)
    for index in range(len(world.uavs)):
        observe(world, index, observations[index])


@kernel
def step_worlds(start: int, stop: int, state: State, actions: Array, observations: Array, signals: Array) -> None:
    """Step worlds `start` to `stop` - 1 by `actions` (W, N), and write their observations and `signals`.

    The signals (2, W, N) are rewards and costs, packed here so that no single thread has to gather them afterwards.
    A world that has ended stays as it is, with no reward.
    """
    for index in range(start, stop):
        if actions[index, 0] != SKIP:
            world = world_of(state, index)
            _step(world, actions[index], observations[index])
            for row in range(len(world.uavs) if actions[index, 0] != BEGIN else 0):
                signals[0, index, row], signals[1, index, row] = world.uavs[row].reward, world.uavs[row].touching


@kernel
def all_valid(actions: Array) -> bool:
    """Say whether all of the int64 `actions` (n,) are in range; ten times quicker than NumPy for one world."""
    valid = True
    for action in actions:
        valid &= 0 <= action < NUM_ACTIONS
    return valid
