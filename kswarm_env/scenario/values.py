"""The kinds of value that a scenario's keys take."""

from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer

from kswarm_env.inputs.plugins import name_of_code


def _as_span(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _in_order(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] > span[1]:
        raise ValueError(f"a range is [low, high], not {list(span)}")
    return span


def with_height(value: Any) -> Any:
    return (*value, 0.0) if isinstance(value, list | tuple) and len(value) == 2 else value


def as_list(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


def _usable_code(code: Any) -> Any:
    if not (callable(code) or isinstance(code, str)):
        raise ValueError(f"must be a name, 'module:attr' or a function, not {code!r:.60}")
    return code


Code = Annotated[Any, AfterValidator(_usable_code), PlainSerializer(name_of_code, when_used="json")]
Extensions = Annotated[tuple[Code, ...], BeforeValidator(as_list)]
Number = Annotated[float, Field(strict=True, ge=-1e7, le=1e7)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e6)]
Positive = Annotated[float, Field(strict=True, ge=1e-4, le=1e6)]
Point = Annotated[tuple[Number, Number, Number], BeforeValidator(with_height)]
Points = Annotated[tuple[Point, ...], Field(min_length=1)]
_End = TypeVar("_End")
# One value, or [low, high] to draw from uniformly.
_SpanOf = Annotated[tuple[_End, _End], BeforeValidator(_as_span), AfterValidator(_in_order)]
Span = _SpanOf[NonNegative]
PositiveSpan = _SpanOf[Positive]
Chance = Annotated[float, Field(strict=True, ge=0, le=1)]
ChanceSpan = _SpanOf[Chance]
Count = Annotated[int, Field(strict=True, ge=0)]
CountSpan = _SpanOf[Count]
Latency = Annotated[float, Field(strict=True, ge=0, le=2)]
LatencySpan = _SpanOf[Latency]
Flag = Annotated[bool, Field(strict=True)]
# With two numbers, a box's corner is on the floor or at the ceiling.
Corner = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]
