"""Checkpoints: named arrays in an `.npz` file. They hold no pickle, and fly without torch."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from kswarm_agents.files import sb3_zip
from kswarm_agents.files.archives import read_archive, take_layout, write_archive
from kswarm_agents.inference.forward import Network, check_weights
from kswarm_env.core.observing.layout import Layout
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array


@dataclass(frozen=True)
class Checkpoint:
    """A `SwarmPolicy` at one moment of its training."""

    weights: dict[str, Array]  # its state dict
    about: dict[str, Any] = field(default_factory=dict)  # JSON: the settings, the steps and time spent, the scores
    optimizer: dict[str, Array] = field(default_factory=dict)  # only in a checkpoint to resume from
    layout: Layout = field(default_factory=Layout)  # of the observations that it was trained on


def save_checkpoint(path: str | os.PathLike[str], checkpoint: Checkpoint) -> None:
    """Write a checkpoint, whole or not at all."""
    check_weights(checkpoint.weights, f"cannot write {path}", checkpoint.layout)
    arrays = {"about": np.array(json.dumps(checkpoint.about))}
    arrays |= {f"weights/{name}": array for name, array in checkpoint.weights.items()}
    arrays |= {f"optimizer/{name}": array for name, array in checkpoint.optimizer.items()}
    write_archive(Path(path), arrays, checkpoint.layout)


def read_checkpoint(path: str | os.PathLike[str]) -> Checkpoint:
    """Return what is in a checkpoint, or in an SB3 `.zip` of a `SwarmPolicy`."""
    path = Path(path)
    if _is_sb3(path):
        weights, layout = sb3_zip.read_network(path)
        found = Checkpoint(weights, layout=layout)
    else:
        arrays = read_archive(path)
        groups = _group("weights/", arrays), _about(arrays, path), _group("optimizer/", arrays)
        found = Checkpoint(*groups, take_layout(arrays, path))
    check_weights(found.weights, path, found.layout)
    return found


def load_policy(path: str | os.PathLike[str]) -> Callable[..., Array]:
    """Return the policy in a checkpoint or an SB3 `.zip`, as a function from observations to its likeliest actions.

    Its attribute `observe` is the layout that it was trained on, which a `Pilot` gives it in any scenario.
    """
    path = Path(path)
    if _is_sb3(path):
        return sb3_zip.load_policy(path)
    checkpoint = read_checkpoint(path)
    return Network(checkpoint.weights, path, checkpoint.layout)


def _is_sb3(path: Path) -> bool:
    return path.suffix.lower() == ".zip"


def _group(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _about(arrays: dict[str, Array], path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(str(arrays["about"])))
    except (KeyError, ValueError, TypeError):
        raise KSwarmError(f"{path} is not a kswarm checkpoint") from None
