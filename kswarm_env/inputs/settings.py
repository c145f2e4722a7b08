"""Validated settings, and the `name,key=value,...` text that carries them on a command line."""

import tomllib
import typing
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_serializer

from kswarm_env.errors import KSwarmError, unknown

M = TypeVar("M", bound=BaseModel)


class Settings(BaseModel):
    """A frozen group of settings in which a misspelt key or a non-finite number is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    # Keys that came after the first release. They are written only when set, so that what was stored without them,
    # and its hash, still names the same thing.
    later_keys: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def _later_defaults(cls) -> dict[str, Any]:
        return {key: cls.model_fields[key].get_default(call_default_factory=True) for key in cls.later_keys}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        values = self._later_defaults() | state["__dict__"]  # a pickle from before a key existed lacks it
        super().__setstate__(state | {"__dict__": {key: values[key] for key in type(self).model_fields}})

    @model_serializer(mode="wrap")
    def _without_unused_later_keys(self, write: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        unused = [key for key, default in self._later_defaults().items() if getattr(self, key) == default]
        return {key: value for key, value in write(self).items() if key not in unused}


def validate(model: type[M], values: Mapping[str, Any], source: str) -> M:
    """Return the model built from `values`, or raise one line about the first fault. `source` opens that line."""
    try:
        return model.model_validate(plain(values))
    except ValidationError as error:
        faults = error.errors()
    fault = next((fault for fault in faults if fault["type"] == "extra_forbidden"), faults[0])
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        raise KSwarmError(f"{source}: {_unknown_key(model, fault['loc'])}")
    if fault["type"] == "value_error":
        raise KSwarmError(f"{source}: {key + ': ' if key else ''}{fault['ctx']['error']}")
    given = "" if fault["type"] == "missing" else f", not {fault['input']!r:.60}"
    raise KSwarmError(f"{source}: {key}: {fault['msg'][0].lower()}{fault['msg'][1:]}{given}")


def with_preset(values: Mapping[str, Any], presets: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return the values with the key `preset` replaced by the settings that it names. The other values win."""
    if "preset" not in values:
        return dict(values)
    if (name := str(values["preset"])) not in presets:
        raise unknown("preset", name, presets)
    return {**presets[name], **{key: value for key, value in values.items() if key != "preset"}}


def plain(value: Any) -> Any:
    """Return a copy of nested values with dicts, lists and Python numbers in place of their look-alikes."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, BaseModel):
        return plain(dict(value))
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def _unknown_key(model: type[BaseModel], location: tuple[int | str, ...]) -> KSwarmError:
    tables = [part for part in location[:-1] if isinstance(part, str)]
    for table in tables:
        model = next(_models_in(model.model_fields[table].annotation))
    known = list(model.model_fields) + list(getattr(model, "shorthands", ()))
    for name, field in model.model_fields.items():
        # A key given at the wrong depth is suggested with its table.
        if any(location[-1] in inner.model_fields for inner in _models_in(field.annotation)):
            entry = "0." if typing.get_origin(field.annotation) is tuple else ""
            return KSwarmError(f"unknown key {location[-1]!r}; did you mean '{name}.{entry}{location[-1]}'?")
    return unknown(f"{'.'.join(tables)} key".strip(), location[-1], known)


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


def split_commas(text: str) -> list[str]:
    """Split at the commas that are outside brackets and double quotes."""
    parts, depth, quoted = [""], 0, False
    for letter in text:
        quoted ^= letter == '"'
        depth += 0 if quoted else (letter in "[{") - (letter in "]}")
        if letter == "," and depth == 0 and not quoted:
            parts.append("")
        else:
            parts[-1] += letter
    return parts


def parse_value(text: str) -> Any:
    """Read a TOML value; what is not one stays text, so that names need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """Split `name,key=value,...` into the name and its settings. The name may be a path with commas in it."""
    parts = split_commas(spec)
    first = next((index for index in range(1, len(parts)) if "=" in parts[index]), len(parts))
    values = {}
    for part in parts[first:]:
        key, equals, value = part.partition("=")
        if not equals:
            raise KSwarmError(f"{spec!r}: {part!r} is not of the form key=value")
        values[key.strip()] = parse_value(value)
    return ",".join(parts[:first]), values
