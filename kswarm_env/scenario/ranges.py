"""A scenario's table `randomize`: for some of its keys, the range [low, high] from which each episode draws."""

from typing import Any

from pydantic import model_validator

from kswarm_env.inputs.settings import Settings
from kswarm_env.scenario.values import ChanceSpan, CountSpan, LatencySpan, PositiveSpan, Span


class _Ranges(Settings):
    def by_key(self) -> dict[str, tuple[float, float]]:
        """Return the ranges that are given, by their dotted keys."""
        found: dict[str, tuple[float, float]] = {}
        for key, value in self:
            if isinstance(value, _Ranges):
                found |= {f"{key}.{inner}": span for inner, span in value.by_key().items()}
            elif value is not None:
                found[key] = value
        return found


class SensingRanges(_Ranges):
    dropout: ChanceSpan | None = None


class LinkRanges(_Ranges):
    loss: ChanceSpan | None = None


class VehicleRanges(_Ranges):
    response_time: Span | None = None
    max_acceleration: PositiveSpan | None = None
    gusts: Span | None = None
    latency: LatencySpan | None = None


class Randomize(_Ranges):
    """Domain randomisation. Groups of UAVs with rates of their own keep their ratios to the scenario's."""

    speed: PositiveSpan | None = None
    turn_rate: PositiveSpan | None = None
    noise_scale: Span | None = None
    obstacle_speed_scale: Span | None = None
    num_obstacles: CountSpan | None = None
    sensing: SensingRanges | None = None
    link: LinkRanges | None = None
    vehicle: VehicleRanges | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_tables(cls, values: Any) -> Any:
        """Take a key such as `"link.loss"` as well as a table."""
        for key in [key for key in values if "." in str(key)] if isinstance(values, dict) else []:
            table, _, inner = key.partition(".")
            values[table] = dict(values.get(table) or {}) | {inner: values.pop(key)}
        return values
