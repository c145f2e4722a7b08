"""The tables of a scenario, with their units, defaults and ranges. Lengths are in m, times in s, angles in rad."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from kswarm_env.errors import unknown
from kswarm_env.inputs.limits import MAX_OBSTACLES, MAX_UAVS
from kswarm_env.inputs.settings import Settings
from kswarm_env.motions.registry import MOTIONS
from kswarm_env.scenario.values import (
    Chance,
    Code,
    NonNegative,
    Number,
    Point,
    Positive,
    PositiveSpan,
    Span,
    as_list,
)
from kswarm_env.tracks.options import TrackOptions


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

    response_time: NonNegative = 0.0  # 0 is instant
    max_acceleration: NonNegative = 0.0  # m/s²; 0 is no cap
    gusts: NonNegative = 0.0  # m/s, the wind's RMS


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
    dropout: Chance = 0.0  # chance of losing a measurement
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
