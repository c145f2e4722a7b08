"""The keys of a scenario, with their units, defaults and ranges. Lengths are in m, times in s, angles in rad."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from kswarm_env.inputs.limits import MAX_OBSTACLES, MAX_STEPS, MAX_UAVS, MAX_WALLS
from kswarm_env.inputs.settings import Settings, validate
from kswarm_env.machinery.arrays import Array
from kswarm_env.maps.source import Map
from kswarm_env.motions.registry import MOTIONS
from kswarm_env.scenario.ranges import Randomize
from kswarm_env.scenario.tables import (
    Crowd,
    Goals,
    Link,
    Obstacles,
    Reward,
    Sensing,
    Starts,
    Tracks,
    Uavs,
    Vehicle,
    Walls,
)
from kswarm_env.scenario.values import Extensions, Flag, NonNegative, Number, Positive, with_height

FORMAT = 1
Observation = Literal["raw", "compact", "predictive"]
OBSERVATIONS: tuple[str, ...] = get_args(Observation)


class Scenario(Settings):
    """Everything that defines a task. `load_scenario` makes one."""

    shorthands: ClassVar[tuple[str, ...]] = ("extends", "num_obstacles")
    later_keys: ClassVar[tuple[str, ...]] = (
        "uavs",
        "vehicle",
        "link",
        "walls",
        "crowd",
        "observation",
        "observe",
        "extra_rewards",
        "control",
        "map",
        "randomize",
    )

    format: Literal[1] = 1
    name: str = "custom"
    version: Annotated[int, Field(strict=True, ge=1)] = 1
    description: str = ""

    num_uavs: Annotated[int, Field(strict=True, ge=1, le=MAX_UAVS)] = 4
    planar: Flag = True
    area: Annotated[tuple[Positive, Positive, NonNegative], BeforeValidator(with_height)] = (5.0, 5.0, 0.0)
    center: tuple[Number, Number] = (0.0, 0.0)  # of the area; its floor is z = 0
    wall_margin: NonNegative = 1.0
    dt: Annotated[float, Field(strict=True, ge=1e-4, le=10)] = 0.2
    time_limit: Positive = 60.0
    end_on_collision: Flag = False

    speed: Positive = 0.2  # v̄
    turn_rate: Positive = 0.6  # w̄
    max_tilt: Annotated[float, Field(strict=True, ge=1e-4, le=1.5)] = math.pi / 3
    uav_radius: Positive = 0.1125
    cluster_radius: NonNegative = 0.9
    goal_tolerance: Positive = 0.1
    spawn_gap: NonNegative = 0.05  # left between surfaces when something is placed or appears

    noise_scale: NonNegative = 1.0  # multiplies σ
    obstacle_speed_scale: NonNegative = 1.0  # multiplies every obstacle's speed

    starts: Starts = Field(default_factory=Starts)
    goals: Goals = Field(default_factory=Goals)
    sensing: Sensing = Field(default_factory=Sensing)
    reward: Reward = Field(default_factory=Reward)
    obstacles: tuple[Obstacles, ...] = ()
    tracks: Tracks | None = None

    uavs: tuple[Uavs, ...] = ()  # a mixed fleet, in the order of the UAVs' indices
    vehicle: Vehicle = Field(default_factory=Vehicle)
    link: Link = Field(default_factory=Link)
    walls: tuple[Walls, ...] = ()
    crowd: Crowd | None = None
    observation: Observation = "raw"
    observe: Extensions = ()  # blocks that follow it
    extra_rewards: Extensions = ()  # users' own terms
    control: Literal["modes", "velocity"] = "modes"  # the views' action space
    map: Map | None = None  # it sets `area`, `center` and `wall_margin`
    randomize: Randomize = Field(default_factory=Randomize)

    @model_validator(mode="before")
    @classmethod
    def _fit_the_map(cls, values: Any) -> Any:
        if not isinstance(values, dict) or not isinstance(values.get("map"), dict):
            return values
        grid, area = validate(Map, values["map"], "map").read().grid, values.get("area")
        height = area[2:] if isinstance(area, list) else []
        arena = {"area": [*grid.size.tolist(), *height], "center": (grid.origin + grid.size / 2).tolist()}
        return values | arena | {"wall_margin": 0.0}

    def files(self) -> list[str]:
        """Return the data files that it reads."""
        return [*([self.tracks.file] if self.tracks else []), *(self.map.files() if self.map else [])]

    @property
    def max_steps(self) -> int:
        """The number of steps after which an episode is truncated."""
        return max(1, self.steps_in(self.time_limit))

    @property
    def latency_steps(self) -> int:
        """How many steps after it is given a command takes effect."""
        return round(self.vehicle.latency / self.dt)

    def bare(self, rewards: bool = False) -> Self:
        """Return it with the raw observation, no blocks and, unless `rewards` is set, no extra reward terms."""
        terms = {} if rewards else {"extra_rewards": ()}
        return self.model_copy(update={"observation": "raw", "observe": (), **terms})

    def steps_in(self, seconds: float) -> int:
        """Return the number of whole steps that cover a time."""
        return math.ceil(seconds / self.dt - 1e-6)

    def box(self, margin: float = 0.0) -> Array:
        """Return the low and high corner, shape (2, 3), of the area widened sideways by `margin`."""
        half = np.array(self.area[:2]) / 2 + margin
        height = 0.0 if self.planar else self.area[2]
        return np.array([[*(self.center - half), 0.0], [*(self.center + half), height]])

    @property
    def bounds(self) -> Array:
        """The arena's outer walls, shape (2, 3)."""
        return self.box(self.wall_margin)

    @property
    def num_walls(self) -> int:
        """The number of boxes in a world."""
        return sum(entry.boxes for entry in self.walls) + (len(self.map.read().rectangles) if self.map else 0)

    @property
    def ceiling(self) -> float:
        """How high a wall is that gives no height. In a plane any height will do."""
        return 1.0 if self.planar else self.area[2]

    def obstacle_radii(self) -> list[float]:
        """Return the least and greatest radius of each group of obstacles that an episode can have."""
        drawn = self.randomize.num_obstacles
        radii = [radius for group in self.obstacles if (drawn[1] if drawn else group.count) for radius in group.radius]
        radii += [self.crowd.radius] if self.crowd and self.crowd.count else []
        return radii + ([self.tracks.radius] if self.tracks else [])

    def home_of(self, group: Obstacles) -> Array:
        """Return the box (2, 3) in which a group's paths are drawn, and its lines bounce."""
        return self.box() if group.within is None else group.within.corners(self.ceiling) * [1, 1, not self.planar]

    @property
    def fleet(self) -> list[Uavs]:
        """The groups of UAVs, with nothing left out; just one unless the fleet is mixed."""
        shared = {"speed": self.speed, "turn_rate": self.turn_rate, "radius": self.uav_radius}
        groups = self.uavs or [Uavs(count=self.num_uavs)]
        return [each.model_copy(update=shared | each.model_dump(exclude_none=True)) for each in groups]

    def by_uav(self, key: Literal["kind", "speed", "turn_rate", "radius"]) -> Array:
        """Return a key of the groups for each UAV, shape (N,)."""
        return np.repeat([getattr(group, key) for group in self.fleet], [group.count for group in self.fleet])

    def uav_groups(self) -> dict[str, slice]:
        """Return the UAVs of each entry of `uavs`, by its name or kind. Namesakes get their entry's index."""
        names, ends = [each.name or each.kind for each in self.uavs], np.cumsum([each.count for each in self.uavs])
        labels = [f"{name} {index}" if names.count(name) > 1 else name for index, name in enumerate(names)]
        return {
            label: slice(end - each.count, end)
            for label, each, end in zip(labels, self.uavs, ends.tolist(), strict=True)
        }

    def fixed_points(self, which: Literal["starts", "goals"]) -> Array | None:
        """Return the starts or the first goals, shape (N, 3), unless they are drawn from the seed."""
        if which == "goals" and self.goals.waypoints is not None:
            return np.array([own[0] for own in self.goals.waypoints]).reshape(-1, 3)
        if which == "goals" and self.goals.path:
            return self.formation_at(np.array(self.goals.path[0]))
        return self._given_points(which)

    def formation_at(self, centre: Array) -> Array:
        """Return the goals (N, 3) around a centre, shaped as the given goals or starts are, or as a square grid."""
        shape = self._given_points("goals")
        shape = self._given_points("starts") if shape is None else shape
        if shape is None:
            rows, columns = np.divmod(np.arange(self.num_uavs), math.ceil(math.sqrt(self.num_uavs)))
            shape = 4 * self.by_uav("radius").max() * np.column_stack([columns, rows, 0 * rows])
        return self._grounded(centre + (shape - shape.mean(axis=0)))

    def _grounded(self, points: Array) -> Array:
        if len(points) == self.num_uavs:  # or validation says so
            points[self.by_uav("kind") == "ground", 2] = 0.0
        return points

    def _given_points(self, which: Literal["starts", "goals"]) -> Array | None:
        places = getattr(self, which)
        if self.map and self.map.agents:
            ends = self.map.ends(self.num_uavs)[int(which == "goals")]
            return self._grounded(np.column_stack([ends, np.full(len(ends), self.box()[:, 2].mean())]))
        if places.positions is not None:
            return np.array(places.positions, dtype=float).reshape(-1, 3)
        if places.circle_radius is None:
            return None
        angles = 2 * np.pi * np.arange(self.num_uavs) / self.num_uavs
        radius = places.circle_radius if which == "starts" else -places.circle_radius
        circle = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
        return self._grounded(self.box().mean(axis=0) + radius * circle)

    def later_goals(self) -> dict[str, Array]:
        """Return the goals (N, 3) that the scenario fixes after the first ones, by what to call them."""
        if self.goals.path:
            places = enumerate(self.goals.path[1:], 1)
            return {f"place at goals.path.{index}": self.formation_at(np.array(point)) for index, point in places}
        lists = self.goals.waypoints or ((),)
        later = range(1, max(map(len, lists)))
        return {f"waypoint {index}": np.array([own[min(index, len(own) - 1)] for own in lists]) for index in later}

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.max_steps > MAX_STEPS:
            raise ValueError(f"time_limit / dt is {self.max_steps:,} steps; the limit is {MAX_STEPS:,}")
        if sum(group.count for group in self.obstacles) > MAX_OBSTACLES:
            raise ValueError(f"the obstacles add up to more than the limit of {MAX_OBSTACLES:,}")
        for name, table in (("sensing", self.sensing), ("link", self.link)):
            if table.delay > self.time_limit:
                raise ValueError(f"{name}.delay is longer than time_limit")
        if self.num_walls > MAX_WALLS:
            raise ValueError(f"the walls add up to {self.num_walls:,} boxes; the limit is {MAX_WALLS:,}")
        for index, entry in enumerate(self.walls):
            if self.planar and not entry.corners(1.0)[0, 2] <= 0 <= entry.corners(1.0)[1, 2]:
                raise ValueError(f"walls.{index} does not reach the plane z = 0, but the scenario is planar")
            if len(entry.low) > len(entry.high) and entry.low[2] > self.ceiling:
                raise ValueError(f"walls.{index}: the box is inside out: it begins above the ceiling")
        if not self.planar and self.area[2] == 0:
            raise ValueError("a scenario that is not planar needs area = [width, depth, height]")
        return self

    @model_validator(mode="after")
    def _check_uavs(self) -> Self:
        if (counted := sum(group.count for group in self.fleet)) != self.num_uavs:
            raise ValueError(f"the counts of uavs add up to {counted}, but num_uavs is {self.num_uavs}")
        if self.starts.yaw is not None and len(self.starts.yaw) not in (1, self.num_uavs):
            raise ValueError(f"starts.yaw has {len(self.starts.yaw)} values, but num_uavs is {self.num_uavs}")
        if self.goals.max_distance is not None and self.goals.max_distance < self.goals.min_distance:
            raise ValueError("goals.max_distance is less than goals.min_distance")
        self._check_points("starts")
        if self.goals.waypoints is not None and len(self.goals.waypoints) != self.num_uavs:
            raise ValueError(f"goals.waypoints has {len(self.goals.waypoints)} lists, but num_uavs is {self.num_uavs}")
        self._check_points("goals")
        for name, points in self.later_goals().items():
            _check_inside(points, self.bounds, f"a UAV's {name}", "the walls")
            self._check_clear(points, name)
        return self

    def _check_points(self, which: Literal["starts", "goals"]) -> None:
        points = self.fixed_points(which)
        if points is None:
            return
        if len(points) != self.num_uavs:
            raise ValueError(f"{which}.positions has {len(points)} points, but num_uavs is {self.num_uavs}")
        _check_inside(points, self.bounds, f"one of the {which}", "the walls")
        self._check_clear(points, which[:-1], f"{which}.positions.")

    def _check_clear(self, points: Array, name: str, key: str = "") -> None:
        """Refuse a point for each UAV if one is in the air for a ground robot, or touches a wall that is not drawn."""
        if (aloft := (self.by_uav("kind") == "ground") & (points[:, 2] != 0)).any():
            whose = key or f"the {name} of UAV "
            raise ValueError(f"{whose}{aloft.argmax()} is above the floor, but is a ground robot's")
        gaps = {
            f"walls.{index}": np.linalg.norm(points - points.clip(*entry.corners(self.ceiling)), axis=1)
            for index, entry in enumerate(self.walls)
            if entry.count is None and not entry.doorways
        }
        if self.map:
            low, high = self.map.read().rectangles.swapaxes(0, 1)
            apart = (np.linalg.norm(point - point.clip(low, high), axis=1) for point in points[:, :2])
            gaps["a wall of the map"] = np.array([each.min(initial=np.inf) for each in apart])
        radii = self.by_uav("radius")
        for wall, gap in gaps.items():
            for uav in np.flatnonzero(gap < radii)[:1]:
                where = "is inside" if gap[uav] == 0 else "touches"
                raise ValueError(f"the {name} of UAV {uav}, at {points[uav].tolist()}, {where} {wall}")

    @model_validator(mode="after")
    def _check_obstacles(self) -> Self:
        if counts := self.randomize.num_obstacles:
            if len(self.obstacles) != 1 or self.obstacles[0].function:
                raise ValueError("randomize.num_obstacles needs a scenario with one group of [[obstacles]]")
            if counts[1] > MAX_OBSTACLES:
                raise ValueError(f"randomize.num_obstacles is beyond the limit of {MAX_OBSTACLES:,}")
        for index, group in enumerate(self.obstacles):
            for name in group.motion:
                if self.planar and MOTIONS[name].height > 0:
                    raise ValueError(f"obstacles.{index}: {name} is a 3-D motion, but the scenario is planar")
                if group.center is not None and MOTIONS[name].bounces:
                    home = self.home_of(group)
                    _check_inside(np.array([group.center]), home, f"obstacles.{index}", "the area it bounces in")
            if self.planar and (group.pitch or (group.center and group.center[2])):
                raise ValueError(f"obstacles.{index} leaves the plane z = 0, but the scenario is planar")
        return self


def _check_inside(points: Array, box: Array, what: str, where: str) -> None:
    outside = ((points < box[0]) | (points > box[1])).any(axis=1)
    if outside.any():
        point = points[outside.argmax()].round(4).tolist()
        raise ValueError(f"{what}, at {point}, is outside {where}, {box[0].tolist()} to {box[1].tolist()}")
