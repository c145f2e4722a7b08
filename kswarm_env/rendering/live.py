"""Draws worlds as they are stepped."""

from collections import deque

import numpy as np

from kswarm_env.core.state import NEVER
from kswarm_env.core.walls.wall_map import boxes_of
from kswarm_env.core.worlds import Worlds
from kswarm_env.machinery.arrays import Array
from kswarm_env.rendering.painter import Painter
from kswarm_env.rendering.scene import Scene, around_walls, frame_stride, usual_radius
from kswarm_env.rendering.window import Window

_TRAIL_POINTS = 40
_MAX_WINDOW_RATE = 25  # frames a second; shorter steps are not all shown, so that a window keeps to real time


class _Trail:
    """Where one world's UAVs were when it was last drawn."""

    def __init__(self, stride: int) -> None:
        self._stride, self._seed, self._step = stride, -1, 0
        self._points: deque[Array] = deque(maxlen=_TRAIL_POINTS)

    def extended(self, seed: int, step: int, positions: Array) -> Array:
        if seed != self._seed or step < self._step or step == 0:
            self._points.clear()
        if not self._points or step >= self._step + self._stride:
            self._points.append(positions.copy())
            self._seed, self._step = seed, step
        return np.array([*self._points, positions])


class LiveRenderer:
    """Returns images in the mode `rgb_array`; shows them in a window, in real time, in the mode `human`."""

    def __init__(self, worlds: Worlds, mode: str) -> None:
        self._worlds, scenario = worlds, worlds.scenario
        bounds, radii = scenario.bounds, scenario.by_uav("radius")
        box, radius = around_walls(bounds, radii.max()), usual_radius(radii)
        self._painter = Painter(scenario.name, bounds, box, scenario.planar, radius, scenario.goal_tolerance)
        self._window = Window(f"kswarm: {scenario.name}") if mode == "human" else None
        self._stride = frame_stride(radii, scenario.by_uav("speed"), scenario.dt)
        self._trails: dict[int, _Trail] = {}
        self._shown_time = 0.0

    def render(self, world: int = 0) -> Array | None:
        """Return a uint8 image (height, width, 3) of a world, or show it."""
        if self._window is None:
            return np.array(self._painter.paint(self._scene(world)))
        if self._window.is_open:
            self._show(self._window, self._scene(world), bool(self._worlds.state.clock["ended"][world]))
        return None

    def _show(self, window: Window, scene: Scene, ended: bool) -> None:
        elapsed = scene.time - self._shown_time
        if ended or not 0 < elapsed < 1 / _MAX_WINDOW_RATE - 1e-9:
            window.show(self._painter.paint(scene), min(elapsed, max(self._worlds.scenario.dt, 1 / _MAX_WINDOW_RATE)))
            self._shown_time = scene.time

    def _scene(self, world: int) -> Scene:
        worlds, state = self._worlds, self._worlds.state
        clock, uavs, poses = state.clock[world], state.uavs[world], state.poses[world]
        trail = self._trails.setdefault(world, _Trail(self._stride))
        return Scene(
            time=float(clock["step"] * worlds.scenario.dt),
            poses=poses,
            goals=state.goals[world],
            obstacles=worlds.obstacle_positions()[world],
            obstacle_radii=state.radii[world, : worlds.num_obstacles],
            trails=trail.extended(int(clock["seed"]), int(clock["step"]), poses[:, :3]),
            reached=uavs["arrival_step"] != NEVER,
            collided=state.collided(world),
            touching=uavs["touching"],
            walls=boxes_of(worlds.wall_map, world) if worlds.wall_map else None,
            uav_radii=state.airframes["radius"],
            ground=state.airframes["ground"],
            goals_reached=int(uavs["goals_reached"].sum()) if worlds.scenario.goals.renew else None,
        )

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            self._window.close()
