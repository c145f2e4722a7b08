"""Paints the frames of `render()` and of videos."""

import numpy as np
from PIL import Image, ImageDraw

from kswarm_env.machinery.arrays import Array
from kswarm_env.rendering import style
from kswarm_env.rendering.canvas import Canvas, tint, write
from kswarm_env.rendering.scene import (
    FROM_ABOVE,
    FROM_THE_SIDE,
    Scene,
    chassis,
    close_up,
    headings,
    inside,
    walls_in_view,
)

_SIDE, _LARGE_SIDE = 560, 720  # px, of the view from above
_BAR, _GAP = 26, 6  # px
_BLOCK = 16  # px; video encoders want sizes that are multiples of this
_DETAILED = 4  # px of UAV radius, from which headings, goals, forecasts and plans can be made out


class Painter:
    """Paints scenes of one scenario, all the same size. `box` (2, 3) is the part of the world to show."""

    def __init__(
        self, title: str, bounds: Array, box: Array, planar: bool, uav_radius: float, goal_tolerance: float
    ) -> None:
        self._title, self._bounds, self._box, self._planar = title, bounds, box, planar
        self._radius, self._tolerance = uav_radius, goal_tolerance

    def paint(self, scene: Scene, follow: int = 0) -> Image.Image:
        """Return a frame. In a large world it has a close-up of the UAV to `follow`."""
        part = close_up(self._box, scene.poses[follow, :3], self._radius)
        columns = [self._column(scene, self._box, _SIDE if part is None else _LARGE_SIDE, "", part)]
        if part is not None:
            columns.append(self._column(scene, part, _LARGE_SIDE, f"around UAV {follow}, ", None))
        width = max(_SIDE, sum(column[0].width + _GAP for column in columns) - _GAP)
        height = max(sum(view.height + _GAP for view in column) for column in columns) - _GAP + 2 * _BAR
        frame = Image.new("RGB", (-(-width // _BLOCK) * _BLOCK, -(-height // _BLOCK) * _BLOCK), style.FLOOR)
        left = (frame.width - sum(column[0].width + _GAP for column in columns) + _GAP) // 2
        for column in columns:
            top = _BAR
            for view in column:
                frame.paste(view, (left, top))
                top += view.height + _GAP
            left += column[0].width + _GAP
        self._write_status(frame, scene)
        _write_key(frame, scene)
        return frame

    def _column(self, scene: Scene, box: Array, side: int, name: str, marked: Array | None) -> list[Image.Image]:
        """Return the view from above, and in 3-D the view from the side to go under it."""
        # The size must not depend on where a close-up is, so the side view always spans the whole height.
        box = np.column_stack([box[:, :2], self._box[:, 2]])
        extent = np.ptp(box, axis=0).round(6)
        scale, views = side / extent[: 2 if self._planar else 3].max(), []
        for axes in [FROM_ABOVE] if self._planar else [FROM_ABOVE, FROM_THE_SIDE]:
            canvas = Canvas(box, axes, scale)
            spacing = self._draw_floor(canvas)
            self._draw_walls(canvas, scene)
            self._draw_scene(canvas, scene)
            if marked is not None and axes == FROM_ABOVE:
                canvas.rectangle(marked, None, style.INK)
            viewpoint = "from above (darker is higher), " if axes == FROM_ABOVE else "from the side, "
            seen = "" if self._planar else viewpoint
            views.append(canvas.finish(f"{name}{seen}grid {spacing:g} m"))
        return views

    def _draw_floor(self, canvas: Canvas) -> float:
        """Draw the arena and a grid, and return its spacing."""
        canvas.rectangle(self._bounds, style.FLOOR, style.FLOOR)
        spacing = 10.0 ** np.ceil(np.log10(30 / canvas.pixels_per_metre))
        low, high = np.maximum(self._bounds[0], canvas.box[0]), np.minimum(self._bounds[1], canvas.box[1])
        for axis in canvas.axes:
            ticks = spacing * np.arange(np.ceil(low[axis] / spacing), np.floor(high[axis] / spacing) + 1)
            lines = np.tile([low, high], (len(ticks), 1, 1))
            lines[..., axis] = ticks[:, None]
            canvas.lines(lines, [style.GRID] * len(ticks), 1)
        canvas.rectangle(self._bounds, None, style.OBSTACLE)
        return spacing

    def _draw_walls(self, canvas: Canvas, scene: Scene) -> None:
        passable, solid = walls_in_view(scene.walls, self._bounds, canvas.box, canvas.axes)
        for walls, fill in ((passable, style.PALE_WALL), (passable, None), (solid, style.WALL)):
            for wall in walls:
                canvas.rectangle(wall, fill, style.WALL)

    def _draw_scene(self, canvas: Canvas, scene: Scene) -> None:
        detailed = self._radius * canvas.pixels_per_metre >= _DETAILED or len(scene.poses) <= style.MAX_NAMED_UAVS
        colours = np.array(style.uav_colours(len(scene.poses)))
        shown = inside(scene.poses[:, :3], canvas.box, 8 * self._radii(scene))
        if detailed:
            trails = scene.trails[:, shown].swapaxes(0, 1)
            canvas.lines(trails, [tint(colour, 0.35) for colour in colours[shown]], 1.5)
            goals = inside(scene.goals, canvas.box)
            fills = [tint(colours[uav], 0.35) if scene.reached[uav] else None for uav in np.flatnonzero(goals)]
            canvas.circles(scene.goals[goals], self._tolerance, fills, colours[goals].tolist())
        self._draw_obstacles(canvas, scene)
        if detailed and scene.intentions is not None:
            plans, forecasts = scene.intentions
            forecasts = forecasts[inside(forecasts, canvas.box).any(axis=-1)]
            canvas.lines(forecasts, [tint(style.FORECAST, 0.65)] * len(forecasts), 1)
            canvas.lines(plans[shown], colours[shown].tolist(), 2.5)
        self._draw_uavs(canvas, scene, np.flatnonzero(shown), colours, detailed)

    def _radii(self, scene: Scene) -> Array:
        return np.full(len(scene.poses), self._radius) if scene.uav_radii is None else scene.uav_radii

    def _draw_obstacles(self, canvas: Canvas, scene: Scene) -> None:
        shown = np.flatnonzero(inside(scene.obstacles, canvas.box, scene.obstacle_radii))
        shown = shown[np.argsort(scene.obstacles[shown, 2], kind="stable")]
        strengths = np.full(len(shown), 0.65)
        if not self._planar:
            strengths = np.interp(scene.obstacles[shown, 2], self._bounds[:, 2], (0.15, 1.0)).round(2)
        fills = [tint(style.OBSTACLE, strength) for strength in strengths.tolist()]
        canvas.circles(scene.obstacles[shown], scene.obstacle_radii[shown], fills, [style.OBSTACLE] * len(shown))

    def _draw_uavs(self, canvas: Canvas, scene: Scene, shown: Array, colours: Array, detailed: bool) -> None:
        positions, radii = scene.poses[shown, :3], self._radii(scene)[shown]
        edges = np.where(scene.collided, style.COLLISION, colours)[shown].tolist()
        if not detailed:
            canvas.circles(positions, radii * (1 + scene.collided[shown]), edges, edges)
            return
        fills = [style.COLLISION if scene.touching[uav] else tint(colours[uav], 0.35) for uav in shown]
        if scene.ground is not None:
            ground = scene.ground[shown]
            squares = chassis(scene.poses[shown][ground], radii[ground], canvas.axes)
            canvas.polygons(squares, colours[shown][ground].tolist())
        canvas.circles(positions, radii, fills, edges, 2)
        noses = positions + 1.5 * radii[:, None] * headings(scene.poses[shown])
        canvas.lines(np.stack([positions, noses], axis=1), [style.INK] * len(shown), 1.5)
        if len(colours) <= style.MAX_NAMED_UAVS:
            for uav, position, radius in zip(shown, positions, radii, strict=True):
                canvas.label(position + 0.85 * radius, str(uav), colours[uav])

    def _write_status(self, frame: Image.Image, scene: Scene) -> None:
        collided, right = int(scene.collided.sum()), frame.width - 8
        right -= write(frame, right, 5, f"{collided} collided", style.COLLISION if collided else style.INK, right=True)
        home = f"{scene.reached.sum()}/{len(scene.poses)} home"
        progress = home if scene.goals_reached is None else f"{scene.goals_reached} goals"
        write(frame, right - 12, 5, progress, style.INK, right=True)
        write(frame, 8, 5, f"{scene.time:.1f} s", style.INK)
        write(frame, 62, 5, style.shortened(self._title, (frame.width - 230) // 7), style.INK)


def _write_key(frame: Image.Image, scene: Scene) -> None:
    draw, blue, x, y = ImageDraw.Draw(frame), style.UAV_COLOURS[0], 8, frame.height - _BAR // 2
    squares = {"ground robot": blue} if scene.ground is not None and scene.ground.any() else {}
    squares |= {} if scene.walls is None else {"wall": style.WALL}
    discs = {
        "UAV" if squares else "UAV: safety radius, heading": (tint(blue, 0.35), blue),
        "goal": (None, blue),
        "obstacle": (tint(style.OBSTACLE, 0.65), style.OBSTACLE),
        "collision": (style.COLLISION, style.COLLISION),
    }
    for name, (fill, edge) in discs.items():
        draw.ellipse((x, y - 5, x + 10, y + 5), fill, edge)
        x += 24 + write(frame, x + 15, y - 8, name, style.FORECAST, 12)
    for name, fill in squares.items():
        draw.rectangle((x + 1, y - 4, x + 9, y + 4), fill)
        x += 24 + write(frame, x + 15, y - 8, name, style.FORECAST, 12)
    for name, colour, width in [("plan", blue, 3), ("forecast", style.OBSTACLE, 1)] if scene.intentions else []:
        draw.line((x, y, x + 12, y), colour, width)
        x += 28 + write(frame, x + 17, y - 8, name, style.FORECAST, 12)
