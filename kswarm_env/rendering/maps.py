"""The figures that show where things were: paths and snapshots."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from kswarm_env.evaluation.episode import Episode
from kswarm_env.machinery.arrays import Array
from kswarm_env.rendering import style
from kswarm_env.rendering.distances import Encounters
from kswarm_env.rendering.scene import (
    FROM_ABOVE,
    FROM_THE_SIDE,
    around_action,
    chassis,
    close_up,
    headings,
    inside,
    name_of,
    usual_radius,
    walls_in_view,
)

_SNAPSHOTS = 6
_PATH_POINTS = 400


def paths_figure(episode: Episode, encounters: Encounters) -> Figure:
    """Return the final positions and the whole paths. A large world gets a close-up of its closest call."""
    box, last, (step, uav) = around_action(episode), len(episode.actions), encounters.closest_call()
    part = close_up(box, episode.poses[step, uav, :3], usual_radius(episode.radii))
    boxes = [box] if part is None else [box, part]
    figure, columns = _panels(episode, boxes, len(boxes), width=6.8)
    for column, shown in zip(columns, boxes, strict=True):
        _draw_column(column, episode, encounters, shown, 0, last, detailed=part is None or shown is part)
    if part is not None:
        columns[0][0].add_patch(Rectangle(tuple(part[0, :2]), *np.ptp(part, axis=0)[:2], fill=False, zorder=9))
        call = f"{_name_of_call(encounters)}: {name_of(episode, uav)}"
        columns[1][0].set_title(f"Around the {call} at {step * episode.dt:.4g} s")
    columns[0][0].set_title(f"Paths, and positions at {last * episode.dt:.4g} s")
    _add_key(figure, episode, encounters, starts=True)
    return figure


def snapshots_figure(episode: Episode, encounters: Encounters) -> Figure:
    """Return the positions at six times, the closest call among them, each with the paths since the one before."""
    box, (call, uav) = around_action(episode), encounters.closest_call()
    part = close_up(box, episode.poses[call, uav, :3], usual_radius(episode.radii))
    shown = box if part is None else part
    times = np.linspace(0, len(episode.actions), _SNAPSHOTS).round().astype(int)
    times[1 + np.abs(times[1:-1] - call).argmin()] = call
    steps = np.unique(times).tolist()
    figure, columns = _panels(episode, [shown] * len(steps), 3, width=4.0)
    anything_near = any(nearest.closest() for nearest in encounters) or encounters.touching().any()
    for column, since, step in zip(columns, [0, *steps], steps, strict=False):
        _draw_column(column, episode, encounters, shown, since, step, detailed=True)
        note = f", {_name_of_call(encounters)} ({name_of(episode, uav)})" if step == call and anything_near else ""
        column[0].set_title(f"t = {step * episode.dt:.4g} s{note}")
    _add_key(figure, episode, encounters, starts=False)
    return figure


def _name_of_call(encounters: Encounters) -> str:
    return "first collision" if encounters.touching().any() else "closest call"


def _panels(episode: Episode, boxes: list[Array], across: int, width: float) -> tuple[Figure, list[list[Axes]]]:
    """Return a figure, and for each box the axes of its view from above and, in 3-D, from the side."""
    extent, across = np.ptp(boxes[0], axis=0), min(across, len(boxes))
    heights = (extent[1:2] if episode.planar else extent[1:]) / extent[0]
    rows, views = -(-len(boxes) // across), len(heights)
    height = min(heights.sum(), 1.6) * (width - 0.6) + 0.5 * views + 0.25
    figure = Figure((max(across * width, 6.8), rows * height + 0.7), layout="constrained")
    grid = figure.add_gridspec(rows * views, across, height_ratios=np.tile(heights, rows))
    cells = (divmod(index, across) for index in range(len(boxes)))
    return figure, [[figure.add_subplot(grid[row * views + view, at]) for view in range(views)] for row, at in cells]


def _draw_column(
    column: list[Axes], episode: Episode, encounters: Encounters, box: Array, since: int, step: int, detailed: bool
) -> None:
    steps = np.unique(np.linspace(since, step, _PATH_POINTS).round().astype(int))
    touching = encounters.touching()
    began = np.argwhere(touching[since + 1 : step + 1] & ~touching[since:step])
    crashes = episode.poses[since + 1 + began[:, 0], began[:, 1], :3]
    for axes, view in zip(column, (FROM_ABOVE, FROM_THE_SIDE), strict=False):
        _draw_floor(axes, view, episode.bounds, box)
        _draw_walls(axes, view, episode, box)
        _draw_obstacles(axes, view, episode, steps, box, detailed)
        _draw_uavs(axes, view, episode, steps, box, detailed)
        spots = crashes[inside(crashes, box)][:, view]
        _marks(axes, spots, s=55 if detailed else 12, c=style.COLLISION, marker="x", lw=1 + detailed, zorder=8)


def _draw_floor(axes: Axes, view: list[int], bounds: Array, box: Array) -> None:
    across, up = view
    axes.set(xlim=box[:, across], ylim=box[:, up], xlabel="x (m)", ylabel=f"{'xyz'[up]} (m)", aspect="equal")
    axes.set_facecolor(style.BEYOND_WALLS)
    size = np.ptp(bounds, axis=0)[view]
    axes.add_patch(Rectangle(tuple(bounds[0, view]), *size, fc=style.FLOOR, ec=style.OBSTACLE, zorder=0))


def _draw_walls(axes: Axes, view: list[int], episode: Episode, box: Array) -> None:
    passable, solid = walls_in_view(episode.walls, episode.bounds, box, view)
    for walls, fill in ((passable, style.PALE_WALL), (passable, "none"), (solid, style.WALL)):
        corners = np.stack([walls[:, [0, 1, 1, 0], view[0]], walls[:, [0, 0, 1, 1], view[1]]], axis=-1)
        _polygons(axes, corners, fill, style.WALL, 0.9)


def _polygons(axes: Axes, corners: Array, fills: Array | str, edges: str, z: float) -> None:
    if len(corners):
        axes.add_collection(PolyCollection(list(corners), fc=fills, ec=edges, lw=0.6, zorder=z), autolim=False)


def _discs(axes: Axes, centres: Array, radii: Array | float, fills: Array | str, edges: Array | str, z: int) -> None:
    sizes = np.broadcast_to(2 * radii, len(centres))
    where = {"units": "xy", "offsets": centres, "offset_transform": axes.transData}
    discs = EllipseCollection(sizes, sizes, 0, fc=fills, ec=edges, lw=0.8, zorder=z, **where)  # type: ignore[arg-type]
    axes.add_collection(discs, autolim=False)


def _marks(axes: Axes, points: Array, **look: Any) -> None:
    axes.scatter(points[:, 0], points[:, 1], **look)


def _lines(axes: Axes, paths: Array, colours: Array | str, width: float, z: int) -> None:
    axes.add_collection(LineCollection(list(paths), colors=colours, lw=width, zorder=z), autolim=False)


def _draw_obstacles(axes: Axes, view: list[int], episode: Episode, steps: Array, box: Array, detailed: bool) -> None:
    paths, radii = episode.obstacles[steps].swapaxes(0, 1), episode.obstacle_radii
    if detailed:
        _lines(axes, paths[inside(paths, box).any(axis=1)][..., view], "#c9cfd8", 0.7, 1)
    shown = inside(paths[:, -1], box, radii)
    _discs(axes, paths[shown, -1][:, view], radii[shown], "#b4bac3", style.OBSTACLE if detailed else "none", 2)


def _draw_uavs(axes: Axes, view: list[int], episode: Episode, steps: Array, box: Array, detailed: bool) -> None:
    paths, radii = episode.poses[steps, :, :3].swapaxes(0, 1), episode.radii
    colours, shown = to_rgba_array(style.uav_colours(len(paths))), inside(paths, box, radii[:, None]).any(axis=1)
    ends = paths[shown, -1]
    _lines(axes, paths[shown][..., view], colours[shown], 1.4 if detailed else 0.5, 3)
    if not detailed:
        _discs(axes, ends[:, view], radii[shown], colours[shown], "none", 5)
        return
    if steps[0] == 0:
        _marks(axes, paths[shown, 0][:, view], s=14, c=colours[shown], marker="s", lw=0, zorder=3)
    goals = episode.goals_at(steps)
    marked = np.zeros(goals.shape[:2], bool)  # the present goals, and those that were reached on the way
    marked[:-1], marked[-1] = (goals[1:] != goals[:-1]).any(axis=-1) & (episode.goal_path is None), True
    when, whose = (marked & inside(goals, box)).nonzero()
    sizes = np.where(when == len(goals) - 1, 45, 18)
    _marks(axes, goals[when, whose][:, view], s=sizes, c=colours[whose], marker="*", lw=0, zorder=6)
    _discs(axes, ends[:, view], radii[shown], 0.65 + 0.35 * colours[shown], colours[shown], 5)
    if episode.ground is not None:
        ground = shown & episode.ground
        squares = chassis(episode.poses[steps[-1], ground], radii[ground], view)
        _polygons(axes, squares[..., view], colours[ground], "none", 4)
    noses = ends + 1.6 * radii[shown, None] * headings(episode.poses[steps[-1], shown])
    _lines(axes, np.stack([ends, noses], axis=1)[..., view], style.INK, 0.9, 7)
    for uav in np.flatnonzero(shown) if len(paths) <= style.MAX_NAMED_UAVS else ():
        x, y = paths[uav, -1, view] + radii[uav]
        axes.text(x, y, str(uav), color=colours[uav], size=8, clip_on=True, zorder=7)


def _add_key(figure: Figure, episode: Episode, encounters: Encounters, starts: bool) -> None:
    blue = style.UAV_COLOURS[0]
    entries = [
        (starts, "start", "s", blue, blue, 4),
        (True, "goal", "*", blue, blue, 7),
        (True, "UAV: safety radius, heading", "o", "#b1cdef", blue, 9),
        (episode.ground is not None and episode.ground.any(), "ground robot", "s", blue, blue, 8),
        (episode.walls is not None, "wall", "s", style.WALL, style.WALL, 8),
        (len(episode.obstacle_radii), "obstacle", "o", "#b4bac3", style.OBSTACLE, 9),
        (encounters.touching().any(), "collision", "x", style.COLLISION, style.COLLISION, 7),
    ]
    handles = [
        Line2D([], [], ls="", label=name, marker=marker, mfc=fill, mec=edge, ms=size)
        for wanted, name, marker, fill, edge, size in entries
        if wanted
    ]
    across = len(handles) if len(handles) <= 6 else 4
    figure.legend(handles=handles, loc="outside lower center", ncols=across, handletextpad=0.2, columnspacing=0.8)
