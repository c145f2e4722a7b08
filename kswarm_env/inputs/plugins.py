"""Finds users' own code, by `module:attr` or by entry point, and blames it by name when it fails."""

import functools
import importlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterable
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar

import numpy as np

from kswarm_env.errors import ExtensionError, KSwarmError, PolicyError, unknown

T = TypeVar("T")

_REFERENCE = re.compile(r"[^\W\d]\w*(\.\w+)*:\w+(\.\w+)*")


@functools.cache
def registered(group: str) -> dict[str, EntryPoint]:
    """Return the entry points that installed packages have in a group, by name."""
    return {point.name: point for point in entry_points(group=group)}


def is_reference(text: str) -> bool:
    """Say whether the text has the form `module:attr`."""
    return _REFERENCE.fullmatch(text) is not None


def import_attribute(reference: str) -> Any:
    """Return the object that `module:attr` names. The working directory is searched first, as by `python -m`."""
    if not is_reference(reference):
        raise KSwarmError(f"{reference!r} is not of the form module:attr")
    name, path = reference.split(":")
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    importlib.invalidate_caches()
    try:
        found = importlib.import_module(name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise KSwarmError(f"{reference}: no module {name!r} is installed or in the working directory") from None
        raise PolicyError(f"importing {name} raised {type(error).__name__}: {error}") from error
    for part in path.split("."):
        if not hasattr(found, part):
            raise unknown(f"attribute of {name}", part, (key for key in dir(found) if not key.startswith("_")))
        found = getattr(found, part)
    return found


def find_code(code: Any) -> Any:
    """Return what `module:attr` names, or a function or class that was given itself."""
    return import_attribute(code) if isinstance(code, str) else code


def name_of_code(code: Any) -> str:
    """Return the text that names a function or a class; text stays as it is."""
    if isinstance(code, str):
        return code
    return f"{code.__module__}:{getattr(code, '__qualname__', type(code).__qualname__)}"


def by_name(listed: Iterable[Any]) -> dict[str, Any]:
    """Return pieces of code by their names. Namesakes, such as two lambdas, are numbered from the second on."""
    named: dict[str, Any] = {}
    for code in listed:
        name = name_of_code(code)
        if code in named.values():
            raise KSwarmError(f"{name} is listed twice")
        named[f"{name}#{len(named) + 1}" if name in named else name] = code
    return named


def construct(
    kind: type[T], name: str, first: Any, settings: dict[str, Any], fault: type[ExtensionError] = ExtensionError
) -> T:
    """Return `kind(first, **settings)`, refusing a setting that it does not have."""
    parameters = list(inspect.signature(kind).parameters.values())[1:]
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        known = [parameter.name for parameter in parameters]
        for key in sorted(settings.keys() - known):
            raise unknown(f"setting of {name}", key, known)
    build: Callable[..., T] = kind
    try:
        return build(first, **settings)
    except KSwarmError:
        raise
    except Exception as error:
        raise fault(f"building {name} raised {type(error).__name__}: {error}") from error


_LARGEST = np.finfo(np.float32).max


def checked_call(what: str, function: Callable[[Any], Any], argument: Any, shape: tuple[int | None, ...]) -> Any:
    """Return a user's `function(argument)` as finite float32-sized numbers of `shape`; None there is any length."""
    try:
        returned = function(argument)
    except Exception as error:
        raise ExtensionError(f"{what} raised {type(error).__name__}: {error}") from error
    try:
        values = np.asarray(returned)
    except (TypeError, ValueError, RuntimeError):
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        raise ExtensionError(f"{what} returned {returned!r:.60}, not an array of real numbers")
    if values.ndim != len(shape) or any(want not in (None, got) for want, got in zip(shape, values.shape, strict=True)):
        raise ExtensionError(f"{what} returned shape {values.shape}, but {str(shape).replace('None', 'k')} is needed")
    if not (usable := np.abs(values) <= _LARGEST).all():
        world, uav, *_ = place = np.argwhere(~usable)[0]
        raise ExtensionError(f"{what} returned {values[tuple(place)]} for UAV {uav} of world {world}")
    return values
