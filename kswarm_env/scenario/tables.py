"""The tables of a scenario, with their units, defaults and ranges. Lengths are in m, times in s, angles in rad."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_serializer, field_validator, model_validator

from kswarm_env.errors import unknown
from kswarm_env.inputs.limits import MAX_OBSTACLES, MAX_UAVS, MAX_WALLS
from kswarm_env.inputs.plugins import name_of_code
from kswarm_env.inputs.settings import Settings
from kswarm_env.machinery.arrays import Array
from kswarm_env.motions.registry import MOTIONS
from kswarm_env.scenario.values import (
    Chance,
    Code,
    Corner,
    Flag,
    Latency,
    NonNegative,
    Number,
    Point,
    Points,
    Positive,
    PositiveSpan,
    Span,
    as_list,
)
from kswarm_env.tracks.options import TrackOptions

MAX_CROWD = 1_000  # people at a time; they avoid each other in pairs


class Uavs(Settings):
    """`count` vehicles of one kind. What is left out is the scenario's."""

    count: Annotated[int, Field(strict=True, ge=1, le=MAX_UAVS)] = 1
    kind: Literal["air", "ground"] = "air"
    speed: Positive | None = None
    turn_rate: Positive | None = None
    radius: Positive | None = None
    name: Annotated[str, Field(min_length=1)] | None = None  # in results by group; the kind if left out


class Vehicle(Settings):
    """How the velocity v follows a mode's command c: dv/dt = (c + wind − v) / response_time, capped in length."""

    later_keys: ClassVar[tuple[str, ...]] = ("latency",)

    response_time: NonNegative = 0.0  # 0 is instant
    max_acceleration: NonNegative = 0.0  # m/s²; 0 is no cap
    gusts: NonNegative = 0.0  # m/s, the wind's RMS
    latency: Latency = 0.0  # until a command takes effect; rounded to whole steps


class Link(Settings):
    """The radio that carries neighbours' states and plans."""

    delay: NonNegative = 0.0  # rounded up to whole steps
    loss: Chance = 0.0  # of one message to one neighbour


class Starts(Settings):
    """Where UAVs start: at `positions`, else evenly around a circle, else anywhere in the area."""

    positions: tuple[Point, ...] | None = None
    circle_radius: Positive | None = None
    yaw: Annotated[tuple[Number, ...] | None, BeforeValidator(as_list)] = None  # one for all, or one each


class Goals(Settings):
    """Where they go: to `positions`, else to the far side of a circle, else anywhere at the given distance."""

    later_keys: ClassVar[tuple[str, ...]] = ("renew", "waypoints", "path", "speed")

    positions: tuple[Point, ...] | None = None
    circle_radius: Positive | None = None
    min_distance: NonNegative = 0.0
    max_distance: Positive | None = None
    renew: Flag = False  # at its goal, a UAV gets its next: a drawn one, or after its last waypoint the first again
    waypoints: tuple[Points, ...] | None = None  # for each UAV, to be reached in order
    path: Points | None = None  # of the centre of a formation of goals
    speed: Positive | None = None  # along it

    @model_validator(mode="after")
    def _one_task(self) -> Self:
        if (self.path is None) != (self.speed is None):
            raise ValueError("path and speed go together: give both, or neither")
        if self.path and (self.renew or self.waypoints):
            raise ValueError("goals that follow a path cannot also renew or have waypoints")
        return self


class Sensing(Settings):
    """How obstacles are measured: with σ = noise + noise_per_metre · distance on board, σ = noise by cameras."""

    later_keys: ClassVar[tuple[str, ...]] = ("occlusion", "field_of_view", "ids", "false_detections", "pose_noise")

    kind: Literal["onboard", "cameras"] = "onboard"
    range: Positive = 1.5  # also the unit of length in observations
    noise: NonNegative = 0.002
    noise_per_metre: NonNegative = 0.01
    dropout: Chance = 0.0  # chance of losing a measurement
    delay: NonNegative = 0.0  # rounded up to whole steps
    max_tracked: Annotated[int, Field(strict=True, ge=1, le=1024)] = 32  # by one UAV on board; the nearest win
    occlusion: Flag = False  # walls and nearer obstacles hide an obstacle's centre
    field_of_view: Annotated[float, Field(strict=True, gt=0)] = math.tau  # the whole angle, about the heading
    ids: Flag = True  # a detection says which obstacle it is of; if not, the tracker has to associate them
    false_detections: Annotated[float, Field(strict=True, ge=0, le=100)] = 0.0  # their mean, for a UAV and step
    pose_noise: NonNegative = 0.0  # the RMS of the error in a UAV's own position

    @model_validator(mode="after")
    def _check_sight(self) -> Self:
        if self.field_of_view > math.tau + 0.01:
            raise ValueError(f"field_of_view is in radians, at most 2π, not {self.field_of_view:g}")
        if self.kind == "cameras" and (self.occlusion or self.field_of_view < math.tau):
            raise ValueError("cameras see everything; occlusion and field_of_view are for onboard sensing")
        if self.kind == "cameras" and not self.ids:
            raise ValueError("cameras label what they see; ids = false is for onboard sensing")
        if self.false_detections and self.ids:
            raise ValueError("false_detections needs ids = false")
        return self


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


class Box(Settings):
    """An axis-aligned box."""

    low: Corner
    high: Corner

    def corners(self, ceiling: float) -> Array:
        """Return the low and the high corner, shape (2, 3)."""
        return np.array([(*self.low, 0.0)[:3], (*self.high, ceiling)[:3]])

    @model_validator(mode="after")
    def _right_side_out(self) -> Self:
        if (np.diff(self.corners(math.inf), axis=0) < 0).any():
            raise ValueError(f"the box is inside out: low {list(self.low)} exceeds high {list(self.high)}")
        return self


class Walls(Box):
    """One box; or a wall with `doorways` at places drawn from the seed; or `count` pillars drawn inside the box."""

    doorways: Annotated[int, Field(strict=True, ge=0, le=MAX_WALLS)] = 0  # each in its own share of the longer side
    doorway_width: Positive = 0.7
    count: Annotated[int, Field(strict=True, ge=0, le=MAX_WALLS)] | None = None
    size: PositiveSpan = (0.2, 0.5)  # of each of a pillar's two sides

    @property
    def boxes(self) -> int:
        """How many boxes it stands for."""
        return self.doorways + 1 if self.count is None else self.count

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        sides = np.ptp(self.corners(0.0), axis=0)[:2]
        if self.doorways and self.count is not None:
            raise ValueError("give doorways or count, not both")
        if self.doorways * self.doorway_width > sides.max():
            raise ValueError(f"{self.doorways} doorways of {self.doorway_width:g} m do not fit in {sides.max():g} m")
        if self.count and self.size[1] > sides.min():
            raise ValueError(f"pillars of {self.size[1]:g} m do not fit between low and high")
        return self


class Obstacles(Settings):
    """One obstacle, or `count` of a kind. What is left out is drawn from the episode's seed."""

    later_keys: ClassVar[tuple[str, ...]] = ("within",)

    motion: Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1)] = ("static",)
    count: Annotated[int, Field(strict=True, ge=0, le=MAX_OBSTACLES)] = 1
    radius: PositiveSpan = (0.1125, 0.1125)
    center: Point | None = None  # of a curve; the starting point of a line
    size: PositiveSpan = (0.3, 1.0)  # a curve's greatest distance from its centre
    speed: Span = (0.05, 0.18)  # constant along the path
    phase: Number | None = None  # a lap is 2π
    direction: Literal[1, -1] | None = None
    heading: Number | None = None  # of a line, or of a curve's first axis
    pitch: Number | None = None  # likewise; always 0 in a planar scenario
    within: Box | None = None  # what its centre keeps to, in place of the area
    function: Code | None = None  # time -> position, or its "module:attr"; takes the place of all but `radius`

    @field_validator("motion")
    @classmethod
    def _known_motions(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in MOTIONS:
                raise unknown("motion", name, MOTIONS)
        return tuple(names)

    @field_serializer("function", when_used="json-unless-none")
    def _name_function(self, function: Any) -> str:
        """With a serializer of its own, the key is written even when it is None, as stored run.json files have it."""
        return name_of_code(function)

    @model_validator(mode="after")
    def _usable_function(self) -> Self:
        if self.function is not None and self.count != 1:
            raise ValueError("a function moves one obstacle; leave out count")
        return self


class Crowd(Settings):
    """Pedestrians generated from the episode's seed. They cross the arena, and avoid each other but nothing else."""

    count: Annotated[int, Field(strict=True, ge=0, le=MAX_CROWD)] = 30  # at a time
    radius: Positive = 0.25
    speed: PositiveSpan = (0.6, 1.6)  # the pace of one who is neither stopping nor giving way


class Tracks(TrackOptions):
    """Recorded tracks replayed as obstacles, with the options for reading the file."""

    file: str
    radius: Positive = 0.1125
    offset: Point | Literal["center"] = (0.0, 0.0, 0.0)  # added to positions; "center" puts them mid-area
    start: NonNegative | None = None  # of the window, from the first stamp; drawn from the seed if left out
