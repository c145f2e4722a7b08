"""The errors that bad input raises."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class KSwarmError(ValueError):
    """Bad input. The message is one line that names the cause; the command line prints it without a traceback."""


class ExtensionError(KSwarmError):
    """A user's own code raised, or returned what it must not. `__cause__` is its own exception, if it raised."""


class PolicyError(ExtensionError):
    """The code at fault is a policy."""


def unknown(kind: str, name: object, known: Iterable[str]) -> KSwarmError:
    """Return the error for a name that is not among the known ones, with the nearest as a suggestion."""
    names = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(names) or 'nothing'}"
    return KSwarmError(f"unknown {kind} {name!r}; {hint}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise KSwarmError(
            f"this needs {module}, which cannot be imported ({error}); in a clone of kswarm, run: "
            f'pip install ".[{extra}]"'
        ) from None
