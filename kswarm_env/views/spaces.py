"""The spaces that all views share, and the global state for centralised critics."""

import json

import numpy as np
from gymnasium.spaces import Box, Discrete

from kswarm_env.core.observing.layout import Layout
from kswarm_env.core.vehicles.actions import ACTION_SHAPES
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.core.worlds import Worlds
from kswarm_env.machinery.arrays import Array

_STATE_LIMIT = 100.0  # only a recorded obstacle far outside the walls gets there


def observation_space(layout: Layout | None = None) -> Box:
    """Return one UAV's observation space. It carries its layout as text, which SB3 writes into a saved model."""
    layout = layout or Layout()
    low, high = np.full((2, layout.size), [[-1.0], [1.0]], np.float32)
    for part in layout.parts:
        low[layout[part.name]], high[layout[part.name]] = part.bounds
    space = Box(low, high, dtype=np.float32)
    vars(space)["kswarm_blocks"] = json.dumps(layout.as_json())
    return space


def action_space(control: str = "modes") -> Discrete | Box:
    """Return one UAV's action space."""
    return Discrete(NUM_ACTIONS) if control == "modes" else Box(-1.0, 1.0, ACTION_SHAPES[control], np.float32)


def state_space(worlds: Worlds) -> Box:
    """Return the space of one row of `global_state`."""
    return Box(-_STATE_LIMIT, _STATE_LIMIT, (12 * worlds.num_uavs + 8 * worlds.num_obstacles + 1,), np.float32)


def global_state(worlds: Worlds) -> Array:
    """Return the truth about each world, (W, size), in the world frame.

    For each UAV: position, attitude / π, velocity, goal. For each obstacle: presence, position, velocity, radius.
    Last, the share of the time limit used. Lengths are from the arena's centre, in units of its largest half-side;
    velocities are in units of v̄.
    """
    worlds.require_started("state()")
    scenario, state, bounds = worlds.scenario, worlds.state, worlds.scenario.bounds
    center, unit = bounds.mean(axis=0), np.ptp(bounds, axis=0).max() / 2
    now, radii = worlds.obstacle_positions(), state.radii[..., None]
    present = ~np.isnan(now[..., :1])
    velocities = (now - state.obstacles["previous"]) / (scenario.dt * scenario.speed)
    uavs = (
        (state.poses[..., :3] - center) / unit,
        state.poses[..., 3:] / np.pi,
        state.velocities / scenario.speed,
        (state.goals - center) / unit,
    )
    obstacles = (present, (now - center) / unit, velocities, present * radii / unit)
    parts = [np.concatenate(part, axis=-1).reshape(worlds.num_worlds, -1) for part in (uavs, obstacles)]
    whole = np.concatenate([*parts, state.clock["step"][:, None] / worlds.max_steps], axis=1)
    return np.nan_to_num(whole).clip(-_STATE_LIMIT, _STATE_LIMIT).astype(np.float32)
