"""Flies a shard of episodes and keeps every step, with the expert's labels."""

from collections import defaultdict

import numpy as np

from kswarm_agents.files.archives import STANDARD
from kswarm_agents.inference.masks import needs_masks
from kswarm_baselines.planning.modes import Modes
from kswarm_env import NUM_ACTIONS, Layout, PolicyError, Scenario
from kswarm_env.core.tasks.base import Task
from kswarm_env.core.vehicles.actions import VELOCITY_AXES
from kswarm_env.core.vehicles.kinematics import MODES
from kswarm_env.core.worlds import Worlds
from kswarm_env.evaluation.flight import Flight
from kswarm_env.inputs.limits import check_memory
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.streams import derive, unit_interval

_EXPLORATION = 101  # labels a stream apart from those of `core.streams`


def check_shard_size(scenario: Scenario, episodes: int, layout: Layout = STANDARD) -> None:
    """Refuse a shard that would not fit in memory."""
    steps = episodes * scenario.num_uavs * scenario.max_steps
    check_memory("recording one shard", 2 * 4 * (layout.size + NUM_ACTIONS) * steps)


def record_shard(scenario: Scenario, policy: str, seeds: range, random_actions: float) -> dict[str, Array]:
    """Return arrays (T, W, N, ...) by step, with T + 1 observations, and how each episode ended."""
    flight = Flight(scenario, policy, seeds)
    worlds, steps = flight.worlds, defaultdict[str, list[Array]](list)
    _note_state(steps, worlds)
    while not flight.over:
        expert, costs = flight.decide(), flight.pilot.policy.action_costs
        if scenario.control == "modes":
            actions = _disturb(worlds, expert, random_actions)
            worlds.step(actions)
        else:
            expert, actions = _fly_velocities(worlds, expert, random_actions)
        _note_state(steps, worlds)
        found = {"actions": actions, "expert_action": expert, "rewards": worlds.signals[0], "cost": worlds.signals[1]}
        found |= {} if costs is None else {"action_costs": np.array(costs, np.float32)}
        for name, values in found.items():
            steps[name].append(values)
    costs_shapes = [each.shape for each in steps.get("action_costs", [])]
    if costs_shapes and costs_shapes != [(*worlds.shape, NUM_ACTIONS)] * len(steps["actions"]):
        raise PolicyError(f"action_costs must have the shape {(*worlds.shape, NUM_ACTIONS)} at every step, or be None")
    ends = {name: worlds.state.clock[name].copy() for name in ("seed", "step", "terminated", "truncated")}
    ends |= {name: worlds.state.uavs[name].copy() for name in ("success", "clean_arrival", "arrival_step")}
    ends["upper_bound"] = np.array(flight.pilot.upper_bound)
    if needs_masks(worlds.briefing.action_masks):
        ends["action_masks"] = worlds.briefing.action_masks
    return {name: np.stack(steps.pop(name)) for name in list(steps)} | ends


def _note_state(steps: dict[str, list[Array]], worlds: Worlds) -> None:
    """Append the observations, and the goals if the task changes them."""
    steps["observations"].append(worlds.observations)
    if type(worlds.task) is not Task:
        steps["goals"].append(worlds.state.goals.astype(np.float32))


def _keys(worlds: Worlds) -> Array:
    """Return (W, N) random keys that depend only on the seed, the step and the UAV."""
    clock = worlds.state.clock
    return derive(derive(derive(clock["seed"], _EXPLORATION), clock["step"])[:, None], np.arange(worlds.num_uavs))


def _disturb(worlds: Worlds, actions: Array, chance: float) -> Array:
    """Replace some modes by random ones."""
    keys, modes = _keys(worlds), Modes.allowed_by(worlds.briefing.action_masks)
    drawn = modes.table[np.arange(worlds.num_uavs), (unit_interval(derive(keys, 0)) * modes.counts).astype(int)]
    return np.where(unit_interval(keys) < chance, drawn, actions)


def _fly_velocities(worlds: Worlds, expert: Array, chance: float) -> tuple[Array, Array]:
    """Step, with some actions replaced by random ones. Return the expert's and those flown, as float32 velocities."""
    keys, by_modes = _keys(worlds), expert.ndim == 2
    labels = (MODES[expert][..., VELOCITY_AXES] if by_modes else expert).astype(np.float32)
    replaced, drawn = unit_interval(keys) < chance, 2 * unit_interval(derive(keys[..., None], np.arange(4))) - 1
    actions = np.where(replaced[..., None], drawn.astype(np.float32), labels)
    orders = worlds.orders(actions.astype(float))
    # Modes are flown as modes, so that an SMPC knows that it was followed.
    worlds.step(np.where(replaced, orders, expert) if by_modes else orders)
    return labels, actions
