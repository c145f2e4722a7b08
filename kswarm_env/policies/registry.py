"""Finds a policy by name, file or `module:attr`."""

import functools
import os
from collections.abc import Callable
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import Any, TypeAlias

from kswarm_env.core.briefing import Briefing
from kswarm_env.errors import KSwarmError, PolicyError, unknown
from kswarm_env.inputs.plugins import construct, import_attribute, is_reference, registered
from kswarm_env.inputs.settings import parse_spec
from kswarm_env.policies.base import ObservationPolicy, Policy

PolicyLike: TypeAlias = str | os.PathLike[str] | Callable[..., Any]


def registered_policies() -> dict[str, EntryPoint]:
    """Return the entry points of the group `kswarm.policies`, by name."""
    return dict(registered("kswarm.policies"))


def make_policy(policy: PolicyLike, briefing: Briefing, /, **settings: Any) -> Policy:
    """Return a policy ready to fly a batch.

    Args:
        policy: A registered name, a checkpoint file, a `module:attr`, or such an attribute itself: a `Policy` subclass
            or a `functools.partial` of one, or a function from observations to actions. Text may end in settings, as
            in `"smpc,predictor=static"`.
        briefing: The batch that it is to fly.
        settings: Passed on to a `Policy` subclass.
    """
    name = policy_name(policy)
    found: Any = policy
    if isinstance(policy, str | os.PathLike):
        name, in_text = split_policy(policy)
        found, settings = _find(name), in_text | settings
    kind = found.func if isinstance(found, functools.partial) else found
    if isinstance(kind, type) and issubclass(kind, Policy):
        return construct(found, name, briefing, settings, PolicyError)
    if hasattr(found, "predict") and not callable(found):
        raise KSwarmError(f"{name} is a model, not a policy; wrap it in kswarm_agents.adapter.as_policy")
    if isinstance(found, type) or not callable(found):
        raise KSwarmError(f"{name} is neither a kswarm_env.Policy subclass nor a function from observations to actions")
    if settings:
        raise KSwarmError(f"{name} takes no settings, but was given {', '.join(settings)}")
    return ObservationPolicy(briefing, found)


def split_policy(policy: str | os.PathLike[str]) -> tuple[str, dict[str, Any]]:
    """Return the name, file or `module:attr` in a policy's text, and its settings."""
    text = os.fspath(policy)
    return (text, {}) if os.path.isfile(text) else parse_spec(text)


def policy_name(policy: PolicyLike) -> str:
    """Return what to call a policy in tables and messages."""
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def read_checkpoint_policy(file: str) -> Any:
    """Return the policy in a checkpoint, or None if there is no such file with a checkpoint's suffix."""
    # Readers of checkpoints are entry points too, named by suffix, since they live in the packages above this one.
    reader = registered("kswarm.checkpoints").get(Path(file).suffix[1:].lower())
    return reader.load()(Path(file)) if reader and os.path.isfile(file) else None


def _find(name: str) -> Any:
    if name in registered_policies():
        return registered_policies()[name].load()
    if (stored := read_checkpoint_policy(name)) is not None:
        return stored
    readers, path = registered("kswarm.checkpoints"), Path(name)
    if is_reference(name):
        return import_attribute(name)
    if os.path.exists(path):
        raise KSwarmError(f"{name} is not a checkpoint ({', '.join(f'.{suffix}' for suffix in sorted(readers))})")
    if path.suffix or os.sep in name:
        raise KSwarmError(f"{name}: no such checkpoint file")
    raise unknown("policy", name, registered_policies())
