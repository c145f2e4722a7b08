"""One step of the worlds, and the first look around after a reset."""

import math

from kswarm_env.arrays import Array
from kswarm_env.core.collisions import detect_collisions
from kswarm_env.core.kinematics import (
    HOVER,
    NUM_ACTIONS,
    Body,
    advance,
    body_at,
    effective_action,
    load_axes,
    store_axes,
)
from kswarm_env.core.observation import observe
from kswarm_env.core.obstacles import move_obstacles
from kswarm_env.core.reward import score, tally_progress
from kswarm_env.core.sensing import find_clusters, sense_obstacles
from kswarm_env.core.state import NEVER, NOBODY, State, world_of
from kswarm_env.core.vectors import ZERO, distance, length, load, scale, store, subtract
from kswarm_env.jit import inline, kernel

SKIP, BEGIN = -1, -2  # in place of a world's first action: leave it alone, or start the episode laid out in it


@inline
def _fly(world: State, index: int, chosen: int) -> None:
    rules, uav, pose = world.rules, world.uavs[index], world.poses[index]
    action, start = effective_action(chosen, rules.planar), load(pose)
    body = advance(Body(start, load(pose[3:]), load_axes(uav.axes)), action, rules)
    store(world.previous[index], start)
    store(pose, body.position)
    store(pose[3:], body.attitude)
    store_axes(uav.axes, body.axes)
    move = subtract(body.position, start)
    store(uav.velocity, scale(move, rules.per_dt))
    uav.move = length(move)
    uav.path_length += uav.move
    uav.switched = action != uav.action and world.clock.step > 1
    uav.switches += uav.switched
    uav.action = action


@inline
def _take_off(world: State, index: int) -> None:
    """Clear what a UAV carries over from the last episode. Its pose and goal are already set."""
    uav, pose = world.uavs[index], world.poses[index]
    store_axes(uav.axes, body_at(pose).axes)
    store(uav.velocity, ZERO)
    uav.action, uav.switches, uav.path_length = HOVER, 0, 0.0
    uav.best_distance = math.inf
    # No distance can beat a record of 0, so nothing further than a near miss is ever searched for.
    uav.min_obstacle_distance = uav.min_uav_distance = math.inf if world.rules.tally_distances else 0.0
    uav.switched = uav.touching = uav.hit_obstacle = uav.hit_uav = False
    uav.arrival_step = NEVER
    tally_progress(uav, distance(load(pose), load(uav.goal)), 0, world.rules)
    world.contact_ids[index] = NOBODY
    world.contact_steps[index] = NEVER


@inline
def _begin(world: State) -> None:
    clock = world.clock
    clock.step = 0
    clock.terminated = clock.truncated = clock.ended = False
    world.trail[:] = math.nan
    for index in range(len(world.uavs)):
        _take_off(world, index)


@inline
def _step(world: State, actions: Array, beginning: bool) -> None:
    if beginning:
        _begin(world)
    else:
        world.clock.step += 1
        for index in range(len(actions)):
            _fly(world, index, actions[index])
    move_obstacles(world)
    if not beginning:
        detect_collisions(world)
        score(world)
    sense_obstacles(world)
    find_clusters(world)


@kernel
def step_worlds(start: int, stop: int, state: State, actions: Array, observations: Array, signals: Array) -> None:
    """Step worlds `start` to `stop` - 1 by `actions` (W, N), and write their observations and `signals`.

    The signals (2, W, N) are rewards and costs, packed here so that no single thread has to gather them afterwards.

    A world that has ended stays as it is, with no reward. Beginning an episode is part of this kernel, and not one of
    its own, because most of the code would then be compiled twice.
    """
    for index in range(start, stop):
        order = actions[index, 0]
        if order == SKIP:
            continue
        world = world_of(state, index)
        if order == BEGIN or not world.clock.ended:
            _step(world, actions[index], order == BEGIN)
        else:
            world.rewards[:] = 0.0
        observe(world, observations[index])
        for uav in range(len(world.uavs) if order != BEGIN else 0):
            signals[0, index, uav], signals[1, index, uav] = world.rewards[uav, 0], world.uavs[uav].touching


@kernel
def all_valid(actions: Array) -> bool:
    """Say whether all of the int64 `actions` (n,) are in range; ten times quicker than NumPy for one world."""
    valid = True
    for action in actions:
        valid &= 0 <= action < NUM_ACTIONS
    return valid
