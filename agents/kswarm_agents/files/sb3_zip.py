"""Flies a model that Stable-Baselines3 saved, without unpickling it.

`PPO.load` runs whatever code is in the file. Here the network is rebuilt from the tensors, which torch reads with
`weights_only`, and from the plain JSON that SB3 writes beside each pickle.
"""

import base64
import functools
import io
import json
import pickletools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kswarm_agents.files.archives import check_format, open_zip, parse_layout
from kswarm_agents.files.sb3_traces import may_be_normalised
from kswarm_agents.inference.forward import Layer, Network, check_finite
from kswarm_agents.inference.perceptron import ACTIVATIONS, Perceptron, VelocityPerceptron
from kswarm_env.core.observing.layout import Layout
from kswarm_env.core.vehicles.kinematics import NUM_ACTIONS
from kswarm_env.errors import KSwarmError, import_extra
from kswarm_env.machinery.arrays import Array

_OWN_MODULE = "kswarm_agents.training.network"
_MASKABLE = "sb3_contrib.common.maskable.policies"
_FLATTEN = "torch_layers.FlattenExtractor"
# By the module of the policy's class: its default activation, and the names of the layers that choose the action.
_PPO, _SAC = ("Tanh", r"mlp_extractor\.policy_net\.\d+|action_net"), ("ReLU", r"actor\.latent_pi\.\d+|actor\.mu")
_MLPS = {
    "stable_baselines3.common.policies": _PPO,
    _MASKABLE: _PPO,
    "stable_baselines3.dqn.policies": ("ReLU", r"q_net\.q_net\.\d+"),
    "stable_baselines3.sac.policies": _SAC,
    "sb3_contrib.tqc.policies": _SAC,
    "stable_baselines3.td3.policies": ("ReLU", r"actor\.mu\.\d+"),
}
_UNUSED_LAYERS = r"mlp_extractor\.value_net\.\d+|value_net|q_net_target\.q_net\.\d+"
_UNUSED_LAYERS += r"|actor\.log_std|(critic|critic_target|actor_target)\..*"
_WAY_OUT = "load it yourself, wrap it in kswarm_agents.adapter.as_policy, and pass that as module:attr"


class _Saved(NamedTuple):
    data: dict[str, Any]  # SB3's JSON
    weights: dict[str, Array]
    layout: Layout


def load_policy(path: Path) -> Callable[..., Array]:
    """Return the `MlpPolicy` (PPO, MaskablePPO, A2C, DQN, SAC, TQC, TD3, DDPG) or the `SwarmPolicy` in an SB3 file."""
    data, weights, layout = _read(path)
    module = _table(data, "policy_class").get("__module__")
    if module == _OWN_MODULE:
        return Network(weights, path, layout)
    if not isinstance(module, str) or module not in _MLPS:
        raise KSwarmError(f"{path}: its policy class, from {module}, is not SB3's MlpPolicy; {_WAY_OUT}")
    space = _table(data, "action_space")
    velocity = [space.get(key) for key in ("low", "high")] == ["[-1. -1. -1. -1.]", "[1. 1. 1. 1.]"]
    if not velocity and "discrete.Discrete" not in str(space.get(":type:")):
        raise KSwarmError(f"{path} was not trained with kswarm's actions, Discrete({NUM_ACTIONS}) or Box(-1, 1, (4,))")
    options, (default_activation, pattern) = _table(data, "policy_kwargs"), _MLPS[module]
    if _FLATTEN not in str(options.get("features_extractor_class", _FLATTEN)):
        raise KSwarmError(f"{path} has a features extractor of its own; {_WAY_OUT}")
    weights.pop("log_std", None)  # the spread of PPO's exploration
    layers = _layers(weights, pattern, layout, path, 4 if velocity else NUM_ACTIONS)
    activation = _activation(options, default_activation, path)
    if velocity:
        squashed = pattern.startswith("actor") or bool(options.get("squash_output"))
        return VelocityPerceptron(layers, activation, layout, squashed)
    return Perceptron(layers, activation, layout, masked=module == _MASKABLE)


def read_network(path: Path) -> tuple[dict[str, Array], Layout]:
    """Return the state dict of the policy in an SB3 file, and the layout that it was trained on."""
    return _read(path)[1:]


def read_weights(path: Path) -> dict[str, Array]:
    """Return that state dict alone."""
    return _read(path).weights


def _read(path: Path) -> _Saved:
    with open_zip(path) as archive:
        if not {"data", "policy.pth"} <= set(archive.namelist()):
            raise KSwarmError(f"{path} is not a model saved by Stable-Baselines3")
        data, tensors = json.loads(archive.read("data")), archive.read("policy.pth")
        moments = archive.read("policy.optimizer.pth") if "policy.optimizer.pth" in archive.namelist() else None
        if _table(data, "policy_class").get("__module__") == _OWN_MODULE:
            check_format(data["policy_class"].get("checkpoint_format"), path)
        space = _table(data, "observation_space")
        layout = parse_layout(str(space.get("kswarm_blocks", "[]")), path)
        last = _last_observations(data, layout.size) if space.get("_shape") == [layout.size] else None
    torch = import_extra("torch", "train")
    load = functools.partial(torch.load, map_location="cpu", weights_only=True)
    try:
        weights = {str(name): tensor.float().numpy() for name, tensor in load(io.BytesIO(tensors)).items()}
        optimizer = load(io.BytesIO(moments)) if moments else {}
        altered = may_be_normalised(last, bool(_table(data, "_last_original_obs")), optimizer, layout.size, layout)
    except Exception:  # torch raises many kinds, with advice to unpickle after all
        raise KSwarmError(f"{path}: policy.pth or its optimiser is damaged, or holds more than weights") from None
    if altered:
        raise KSwarmError(f"{path} seems to be trained on normalised or otherwise altered observations; {_WAY_OUT}")
    check_finite(weights, path)
    return _Saved(data, weights, layout)


def _table(data: Any, key: str) -> dict[str, Any]:
    return data[key] if isinstance(data, dict) and isinstance(data.get(key), dict) else {}


def _last_observations(data: Any, size: int) -> Array | None:
    """Return the model's `_last_obs`. Its pickle is only scanned for the array's bytes, never run."""
    pickled = base64.b64decode(str(_table(data, "_last_obs").get(":serialized:", "")))
    parts = [part for _, part, _ in pickletools.genops(pickled)] if pickled else []
    block = max((part for part in parts if isinstance(part, bytes | bytearray)), key=len, default=b"")
    return np.frombuffer(block, np.float32).reshape(-1, size) if block and len(block) % (4 * size) == 0 else None


def _activation(options: dict[str, Any], default: str, path: Path) -> str:
    if "activation_fn" not in options:
        return default
    for name in ACTIVATIONS:
        if options["activation_fn"] == f"<class 'torch.nn.modules.activation.{name}'>":
            return name
    raise KSwarmError(
        f"{path}: its activation, {options['activation_fn']!s:.80}, is none of {', '.join(ACTIVATIONS)}; {_WAY_OUT}"
    )


def _layers(weights: dict[str, Array], pattern: str, layout: Layout, path: Path, actions: int) -> list[Layer]:
    """Return the layers that choose the action. A state dict lists them in the order in which they run."""
    names = list(dict.fromkeys(key.rpartition(".")[0] for key in weights))
    for name in names:
        shape = np.shape(weights.get(f"{name}.weight", ()))
        is_linear = len(shape) == 2 and np.shape(weights.get(f"{name}.bias", ())) == shape[:1]
        if not (is_linear and re.fullmatch(f"{pattern}|{_UNUSED_LAYERS}", name)):
            raise KSwarmError(f"{path}: its layer {name!r} is no part of an MlpPolicy; {_WAY_OUT}")
    layers = [Layer.named(name, weights) for name in names if re.fullmatch(pattern, name)]
    takes, gives = [len(layer.weights) for layer in layers], [len(layer.bias) for layer in layers]
    if not layers or takes[1:] != gives[:-1]:
        raise KSwarmError(f"{path}: its layers do not fit together")
    if (takes[0], gives[-1]) != (layout.size, actions):
        raise KSwarmError(
            f"{path} maps {takes[0]} inputs to {gives[-1]} actions, but its observation layout is {layout} and there "
            f"are {actions} actions; if it stacks frames, or a wrapper hid its blocks, {_WAY_OUT}"
        )
    return layers
