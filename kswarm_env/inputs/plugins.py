"""Finds users' own code, by `module:attr` or by entry point."""

import functools
import importlib
import os
import re
import sys
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from kswarm_env.errors import KSwarmError, PolicyError, unknown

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
