"""`.mlp` files: a multi-layer perceptron from any torch trainer. They hold no pickle, and fly without torch."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from kswarm_agents.files.archives import FORMAT, read_archive, take_layout, write_archive
from kswarm_agents.inference.forward import Layer, check_finite
from kswarm_agents.inference.perceptron import ACTIVATIONS, Perceptron, VelocityPerceptron
from kswarm_env import NUM_ACTIONS, KSwarmError, Layout
from kswarm_env.core.vehicles.actions import ACTION_SHAPES
from kswarm_env.errors import import_extra
from kswarm_env.machinery.arrays import Array

SUFFIX = ".mlp"
(_VELOCITY,) = ACTION_SHAPES["velocity"]


def save_mlp(path: str | os.PathLike[str], network: Iterable[Any], layout: Layout, squashed: bool = True) -> None:
    """Write a network for `--policy`, whole or not at all. It will fly its best action among those not masked.

    Args:
        path: Ends in `.mlp`.
        network: A `torch.nn.Sequential` or TorchRL `MLP` from an observation to 13 logits or action values, or to
            the 4 means of a velocity, which 4 spreads may follow: `Linear` layers, with one kind of activation between.
        layout: The `observation_layout` of the environment that it was trained in.
        squashed: Whether a velocity is the tanh of its means. If not, they are clipped.
    """
    path, nn, modules = Path(path), import_extra("torch", "torchrl").nn, list(network)
    if path.suffix.lower() != SUFFIX:
        raise KSwarmError(f"cannot write {path}: --policy knows these files by the suffix {SUFFIX}")
    linear, between = modules[::2], modules[1::2]
    fitting = [name for name in ACTIVATIONS if all(_is_default(module, getattr(nn, name)) for module in between)]
    if not (fitting and len(linear) > len(between) and all(type(module) is nn.Linear for module in linear)):
        raise KSwarmError(
            f"cannot write {path}: it holds only Linear layers with one of {', '.join(ACTIVATIONS)} between them, "
            f"with default settings, and not {', '.join(type(module).__name__ for module in modules)}"
        )
    weights = {}
    for index, module in enumerate(linear):
        weights[f"{index}.weight"] = module.weight.detach().float().cpu().numpy()
        bias = module.weight.new_zeros(module.out_features) if module.bias is None else module.bias
        weights[f"{index}.bias"] = bias.detach().float().cpu().numpy()
    about: dict[str, Any] = {"activation": np.array(fitting[0])}
    if linear[-1].out_features in (_VELOCITY, 2 * _VELOCITY):
        weights |= {name: weights[name][:_VELOCITY] for name in [*weights][-2:]}
        about |= {"format": FORMAT, "squashed": np.array(squashed)}
    _layers(weights, layout, f"cannot write {path}", _VELOCITY if "squashed" in about else NUM_ACTIONS)
    write_archive(path, weights | about, layout)


def load_mlp(path: str | os.PathLike[str]) -> Perceptron:
    """Return the network in a file, as a function from observations and masks to actions."""
    path = Path(path)
    weights = read_archive(path)
    layout, activation = take_layout(weights, path), str(weights.pop("activation", ""))
    if activation not in ACTIVATIONS:
        raise KSwarmError(f"{path} is not a file that save_mlp wrote: it names no known activation")
    if (squashed := weights.pop("squashed", None)) is not None:
        return VelocityPerceptron(_layers(weights, layout, path, _VELOCITY), activation, layout, bool(squashed.all()))
    return Perceptron(_layers(weights, layout, path, NUM_ACTIONS), activation, layout, masked=True)


def _is_default(module: Any, kind: type) -> bool:
    return type(module) is kind and repr(module).replace("inplace=True", "").strip(" ,)") == repr(kind()).strip(")")


def _layers(weights: dict[str, Array], layout: Layout, source: object, actions: int) -> list[Layer]:
    """Return the layers, if they lead from an observation to the actions; the kernels trust their shapes."""
    names = [str(index) for index in range(len(weights) // 2)]
    sizes = [layout.size, *(np.size(weights.get(f"{name}.bias", ())) for name in names)]
    shapes: dict[str, tuple[int, ...]] = {}
    for name, inputs, outputs in zip(names, sizes, sizes[1:], strict=False):
        shapes |= {f"{name}.weight": (outputs, inputs), f"{name}.bias": (outputs,)}
    if sizes[-1] != actions or shapes != {name: array.shape for name, array in weights.items()}:
        raise KSwarmError(f"{source}: its layers do not lead from the observation {layout} to {actions} actions")
    check_finite(weights, source)
    return [Layer.named(name, weights) for name in names]
