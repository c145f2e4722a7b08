"""The privileged state: what a centralised critic is told beside a UAV's own features. The actor never sees it."""

import numpy as np

from kswarm_env.core.state import NEVER
from kswarm_env.core.worlds import Worlds
from kswarm_env.machinery.arrays import Array, Vector
from kswarm_env.machinery.jit import inline, kernel
from kswarm_env.machinery.vectors import add_scaled, clamp, closest_approach, dot, length, load, subtract

_BODIES, _EACH, _TEAM = 5, 6, 5
PRIVILEGED_FEATURES = _BODIES * _EACH + _TEAM
_AHEAD = 2.0  # radii of a UAV's flight, for which bodies are taken to go straight on


def privileged_state(worlds: Worlds) -> Array:
    """Return a row for each UAV: how the nearest bodies truly move against it, and how its team is doing.

    Unlike `state()`, it has one size in all scenarios, and does not depend on which way the arena is turned.
    """
    state, scenario, own = worlds.state, worlds.scenario, worlds.state.airframes
    obstacles, unit = worlds.obstacle_positions(), scenario.sensing.range
    moves = np.nan_to_num(obstacles - state.obstacles["previous"]) / scenario.dt
    positions = np.concatenate([state.poses[..., :3], obstacles], axis=1)
    velocities = np.concatenate([state.velocities, moves], axis=1)
    radii = np.concatenate([np.broadcast_to(own["radius"], worlds.shape), state.radii], axis=1)
    to_go, privileged = state.uavs["to_go"] / (4 * unit), np.zeros((*worlds.shape, PRIVILEGED_FEATURES), np.float32)
    _write_bodies(positions, velocities, radii, to_go, own["speed"].copy(), np.empty(positions.shape[1]), privileged)
    home = (state.uavs["arrival_step"] != NEVER).mean(axis=1)
    team = np.column_stack([home, to_go.mean(axis=1), to_go.max(axis=1), state.clock["step"] / worlds.max_steps])
    privileged[..., -_TEAM:-1], privileged[..., -1] = team[:, None], to_go
    return privileged.reshape(-1, PRIVILEGED_FEATURES)


@inline
def _write_body(row: Array, offset: Vector, way: Vector, touching: float, radius: float) -> None:
    """Write a body's nearness now and at the closest approach, and how fast it closes in and moves."""
    apart, nearest = length(offset), length(closest_approach(offset, add_scaled(offset, way, 1.0)))
    row[0], row[1] = radius / (radius + max(apart - touching, 0.0)), radius / (radius + max(nearest - touching, 0.0))
    row[2] = clamp(-dot(offset, way) / ((apart + 1e-9) * _AHEAD * radius), -3.0, 3.0)
    row[3] = min(length(way) / (_AHEAD * radius), 3.0)


@kernel
def _write_bodies(
    positions: Array, velocities: Array, radii: Array, to_go: Array, speeds: Array, gaps: Array, privileged: Array
) -> None:
    for world in range(len(privileged)):
        for uav in range(len(speeds)):
            here, radius = load(positions[world, uav]), radii[world, uav]
            for body in range(len(gaps)):
                gaps[body] = length(subtract(load(positions[world, body]), here)) - radii[world, body]
            gaps[uav] = np.nan
            for place in range(_BODIES):
                body, least = 0, np.inf
                for other, gap in enumerate(gaps):
                    body, least = (other, gap) if gap < least else (body, least)
                if least == np.inf:
                    break
                row, gaps[body] = privileged[world, uav, place * _EACH :], np.nan
                relative = subtract(load(velocities[world, body]), load(velocities[world, uav]))
                way = add_scaled((0.0, 0.0, 0.0), relative, _AHEAD * radius / speeds[uav])
                _write_body(row, subtract(load(positions[world, body]), here), way, radius + radii[world, body], radius)
                row[4], row[5] = (1.0, to_go[world, body]) if body < len(speeds) else (0.0, 0.0)
