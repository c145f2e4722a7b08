"""The keys of a scenario, with their units, defaults and ranges. Lengths are in m, times in s, angles in rad."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, field_validator, model_validator

from kswarm_env.errors import unknown
from kswarm_env.inputs.limits import MAX_OBSTACLES, MAX_STEPS, MAX_UAVS
from kswarm_env.inputs.plugins import name_of_code
from kswarm_env.inputs.settings import Settings
from kswarm_env.machinery.arrays import Array
from kswarm_env.motions.registry import MOTIONS
from kswarm_env.tracks.options import TrackOptions

FORMAT = 1


def _as_span(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _in_order(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] > span[1]:
        raise ValueError(f"a range is [low, high], not {list(span)}")
    return span


def _with_height(value: Any) -> Any:
    return (*value, 0.0) if isinstance(value, list | tuple) and len(value) == 2 else value


def _as_list(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


def _usable_code(code: Any) -> Any:
    if not (callable(code) or isinstance(code, str)):
        raise ValueError(f"must be a name, 'module:attr' or a function, not {code!r:.60}")
    return code


Code = Annotated[Any, AfterValidator(_usable_code), PlainSerializer(name_of_code, when_used="json")]
Extensions = Annotated[tuple[Code, ...], BeforeValidator(_as_list)]
Number = Annotated[float, Field(strict=True, ge=-1e7, le=1e7)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e6)]
Positive = Annotated[float, Field(strict=True, ge=1e-4, le=1e6)]
Point = Annotated[tuple[Number, Number, Number], BeforeValidator(_with_height)]
# One value, or [low, high] to draw from uniformly.
Span = Annotated[tuple[NonNegative, NonNegative], BeforeValidator(_as_span), AfterValidator(_in_order)]
PositiveSpan = Annotated[tuple[Positive, Positive], BeforeValidator(_as_span), AfterValidator(_in_order)]


class Starts(Settings):
    """Where UAVs start: at `positions`, else evenly around a circle, else anywhere in the area."""

    positions: tuple[Point, ...] | None = None
    circle_radius: Positive | None = None
    yaw: Annotated[tuple[Number, ...] | None, BeforeValidator(_as_list)] = None  # one for all, or one each


class Goals(Settings):
    """Where they go: to `positions`, else to the far side of a circle, else anywhere at the given distance."""

    positions: tuple[Point, ...] | None = None
    circle_radius: Positive | None = None
    min_distance: NonNegative = 0.0
    max_distance: Positive | None = None


class Sensing(Settings):
    """How obstacles are measured: with σ = noise + noise_per_metre · distance on board, σ = noise by cameras."""

    kind: Literal["onboard", "cameras"] = "onboard"
    range: Positive = 1.5  # also the unit of length in observations
    noise: NonNegative = 0.002
    noise_per_metre: NonNegative = 0.01
    dropout: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.0  # chance of losing a measurement
    delay: NonNegative = 0.0  # rounded up to whole steps
    max_tracked: Annotated[int, Field(strict=True, ge=1, le=1024)] = 32  # by one UAV on board; the nearest win


class Reward(Settings):
    """The weight of each term of the reward."""

    later_keys: ClassVar[tuple[str, ...]] = ("forfeit",)

    progress: Number = 1.0  # per second of straight flight gained towards the goal
    time: Number = -0.5  # per second away from the goal
    collision: Number = -5.0  # per collision that begins
    contact: Number = -5.0  # per second in collision
    proximity: Number = -2.0  # per second at no gap, fading to nothing at a gap of one UAV radius
    switch: Number = 0.0  # per change of mode
    forfeit: NonNegative = 0.0  # the share that is taken back of what an end by collision would save


class Obstacles(Settings):
    """One obstacle, or `count` of a kind. What is left out is drawn from the episode's seed."""

    motion: Annotated[tuple[str, ...], BeforeValidator(_as_list), Field(min_length=1)] = ("static",)
    count: Annotated[int, Field(strict=True, ge=0, le=MAX_OBSTACLES)] = 1
    radius: PositiveSpan = (0.1125, 0.1125)
    center: Point | None = None  # of a curve; the starting point of a line
    size: PositiveSpan = (0.3, 1.0)  # a curve's greatest distance from its centre
    speed: Span = (0.05, 0.18)  # constant along the path
    phase: Number | None = None  # a lap is 2π
    direction: Literal[1, -1] | None = None
    heading: Number | None = None  # of a line, or of a curve's first axis
    pitch: Number | None = None  # likewise; always 0 in a planar scenario
    function: Code | None = None  # time -> position, or its "module:attr"; takes the place of all but `radius`

    @field_validator("motion")
    @classmethod
    def _known_motions(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in MOTIONS:
                raise unknown("motion", name, MOTIONS)
        return tuple(names)

    @model_validator(mode="after")
    def _usable_function(self) -> Self:
        if self.function is not None and self.count != 1:
            raise ValueError("a function moves one obstacle; leave out count")
        return self


class Tracks(TrackOptions):
    """Recorded tracks replayed as obstacles, with the options for reading the file."""

    file: str
    radius: Positive = 0.1125
    offset: Point | Literal["center"] = (0.0, 0.0, 0.0)  # added to positions; "center" puts them mid-area
    start: NonNegative | None = None  # of the window, from the first stamp; drawn from the seed if left out


class Scenario(Settings):
    """Everything that defines a task. `load_scenario` makes one."""

    shorthands: ClassVar[tuple[str, ...]] = ("extends", "num_obstacles")
    later_keys: ClassVar[tuple[str, ...]] = ("observe", "extra_rewards")

    format: Literal[1] = 1
    name: str = "custom"
    version: Annotated[int, Field(strict=True, ge=1)] = 1
    description: str = ""

    num_uavs: Annotated[int, Field(strict=True, ge=1, le=MAX_UAVS)] = 4
    planar: Annotated[bool, Field(strict=True)] = True
    area: Annotated[tuple[Positive, Positive, NonNegative], BeforeValidator(_with_height)] = (5.0, 5.0, 0.0)
    center: tuple[Number, Number] = (0.0, 0.0)  # of the area; its floor is z = 0
    wall_margin: NonNegative = 1.0
    dt: Annotated[float, Field(strict=True, ge=1e-4, le=10)] = 0.2
    time_limit: Positive = 60.0
    end_on_collision: Annotated[bool, Field(strict=True)] = False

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

    observe: Extensions = ()  # blocks that follow the standard observation
    extra_rewards: Extensions = ()  # users' own terms

    @property
    def max_steps(self) -> int:
        """The number of steps after which an episode is truncated."""
        return max(1, self.steps_in(self.time_limit))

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
        """The walls, shape (2, 3)."""
        return self.box(self.wall_margin)

    def fixed_points(self, which: Literal["starts", "goals"]) -> Array | None:
        """Return the starts or the goals, shape (N, 3), unless they are drawn from the seed."""
        places = getattr(self, which)
        if places.positions is not None:
            return np.array(places.positions, dtype=float).reshape(-1, 3)
        if places.circle_radius is None:
            return None
        angles = 2 * np.pi * np.arange(self.num_uavs) / self.num_uavs
        radius = places.circle_radius if which == "starts" else -places.circle_radius
        return self.box().mean(axis=0) + radius * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.max_steps > MAX_STEPS:
            raise ValueError(f"time_limit / dt is {self.max_steps:,} steps; the limit is {MAX_STEPS:,}")
        if sum(group.count for group in self.obstacles) > MAX_OBSTACLES:
            raise ValueError(f"the obstacles add up to more than the limit of {MAX_OBSTACLES:,}")
        if self.sensing.delay > self.time_limit:
            raise ValueError("sensing.delay is longer than time_limit")
        if not self.planar and self.area[2] == 0:
            raise ValueError("a scenario that is not planar needs area = [width, depth, height]")
        return self

    @model_validator(mode="after")
    def _check_uavs(self) -> Self:
        if self.starts.yaw is not None and len(self.starts.yaw) not in (1, self.num_uavs):
            raise ValueError(f"starts.yaw has {len(self.starts.yaw)} values, but num_uavs is {self.num_uavs}")
        if self.goals.max_distance is not None and self.goals.max_distance < self.goals.min_distance:
            raise ValueError("goals.max_distance is less than goals.min_distance")
        self._check_points("starts")
        self._check_points("goals")
        return self

    def _check_points(self, which: Literal["starts", "goals"]) -> None:
        points = self.fixed_points(which)
        if points is None:
            return
        if len(points) != self.num_uavs:
            raise ValueError(f"{which}.positions has {len(points)} points, but num_uavs is {self.num_uavs}")
        _check_inside(points, self.bounds, f"one of the {which}", "the walls")

    @model_validator(mode="after")
    def _check_obstacles(self) -> Self:
        for index, group in enumerate(self.obstacles):
            for name in group.motion:
                if self.planar and MOTIONS[name].height > 0:
                    raise ValueError(f"obstacles.{index}: {name} is a 3-D motion, but the scenario is planar")
                if group.center is not None and MOTIONS[name].bounces:
                    _check_inside(np.array([group.center]), self.box(), f"obstacles.{index}", "the area it bounces in")
            if self.planar and (group.pitch or (group.center and group.center[2])):
                raise ValueError(f"obstacles.{index} leaves the plane z = 0, but the scenario is planar")
        return self


def _check_inside(points: Array, box: Array, what: str, where: str) -> None:
    outside = ((points < box[0]) | (points > box[1])).any(axis=1)
    if outside.any():
        point = points[outside.argmax()].round(4).tolist()
        raise ValueError(f"{what}, at {point}, is outside {where}, {box[0].tolist()} to {box[1].tolist()}")
