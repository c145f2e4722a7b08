"""Reads our JSON files, which carry a format version."""

import json
from pathlib import Path
from typing import Any

from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.files import read_text
from kswarm_env.inputs.limits import MAX_BATCH_BYTES


def read_versioned(
    path: Path,
    newest: int,
    key: str = "format",
    max_bytes: int = MAX_BATCH_BYTES,
    if_damaged: str = "is truncated, or was not written by kswarm",
) -> dict[str, Any]:
    """Return a JSON file of ours, unless it is damaged or from a newer kswarm."""
    text = read_text(path, max_bytes)
    try:
        held = json.loads(text)
        newer = held[key] > newest
    except (ValueError, TypeError, KeyError, RecursionError):
        raise KSwarmError(f"{path} {if_damaged}") from None
    if newer:
        raise too_new(path, held[key], newest)
    return held


def too_new(path: Path, version: int, newest: int) -> KSwarmError:
    """Return the error for a file from a later release."""
    return KSwarmError(f"{path} has format {version}, but this kswarm reads up to {newest}; upgrade it")
