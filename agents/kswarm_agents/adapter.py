"""Flies a model that the user has loaded: anything with Stable-Baselines3's `predict`."""

import functools
import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from kswarm_agents.files.archives import parse_layout
from kswarm_agents.files.sb3_traces import may_be_normalised
from kswarm_env import OBSERVATION_SIZE, Briefing, KSwarmError, Layout, Policy, PolicyError, View
from kswarm_env.core.vehicles.actions import ACTION_SHAPES
from kswarm_env.machinery.arrays import Array


def as_policy(
    model: Any, *, normalizer: Any = None, observe: Sequence[Any] | None = None, observation: str | None = None
) -> Any:
    """Return a policy for `evaluate` and `Pilot`. Keep it in a module's attribute, and `--policy module:attr` is it.

    Each UAV has its own recurrent state and its own stack of frames, which start afresh with each episode. A model
    that takes several observations at once gets them as `VecFrameStack` stacks them, and one whose `predict` has
    `action_masks` gets those.

    Args:
        model: Has `predict(observations, state=, episode_start=, deterministic=)`, which returns actions and a state.
            Those are velocities if its `action_space` is a `Box`.
        normalizer: The `VecNormalize` that it was trained under, inside or outside the frame stack; or a function of
            observations (rows, size), applied before stacking; or False for none. By default, that of the model's env.
        observe: The blocks that it was trained on. By default, those that its observation space records.
        observation: The kind that it was trained on, likewise.
    """
    if not callable(getattr(model, "predict", None)):
        raise KSwarmError(f"as_policy needs a loaded model with a predict method, not {model!r:.60}")
    recorded = _recorded_layout(model, normalizer or getattr(model, "_vec_normalize_env", None))
    size = _input_size(model)
    if recorded and observation not in (None, recorded.observation):
        raise KSwarmError(f"as_policy is told the observation {observation}, but the model was trained on {recorded}")
    if recorded is None and observation in (None, "raw") and size and size % OBSERVATION_SIZE == 0:
        recorded = Layout()
    observation = observation or (recorded.observation if recorded else None)
    if normalizer is None:
        normalizer = _own_normalizer(model, recorded or Layout((), observation or "raw"), known=bool(recorded))
    if normalizer and not (hasattr(normalizer, "normalize_obs") or callable(normalizer)):
        raise KSwarmError(f"a normalizer is a loaded VecNormalize or a function, not {normalizer!r:.60}")
    sees: dict[str, Any] = {"observe": recorded if observe is None else observe, "observation": observation}
    policy = functools.partial(ModelPolicy, model=model, normalizer=normalizer or None, **sees)
    vars(policy).update(__name__=type(model).__name__, **sees)
    return policy


class ModelPolicy(Policy):
    """What `as_policy` flies. The model is shown every UAV of the batch at every step, so a row is always one UAV."""

    def __init__(
        self, briefing: Briefing, model: Any, normalizer: Any, observe: Any, observation: str | None = None
    ) -> None:
        super().__init__(briefing)
        self.observation = observation
        self.control = "velocity" if isinstance(getattr(model, "action_space", None), Box) else "modes"
        self.observe, self._model, self._inputs = observe, model, _input_size(model)
        self._normalize = getattr(normalizer, "normalize_obs", normalizer)
        self._normalized_size = _input_size(normalizer)
        masks = np.tile(briefing.action_masks.astype(bool), (briefing.num_worlds, 1))
        self._options = {"action_masks": masks} if "action_masks" in inspect.signature(model.predict).parameters else {}
        self._frames: Array | None = None  # (rows, frames, size), the newest last
        self._state: Any = None

    def act(self, view: View) -> Array:
        rows = view.observations.reshape(view.active.size, -1)
        starts = np.repeat(view.steps == 0, self.briefing.num_uavs) | (self._frames is None)
        stepped = np.repeat(view.active.any(axis=1), self.briefing.num_uavs)  # the other rows keep their memory
        if self._normalize is None:
            inputs = self._stacked(rows, starts, stepped)
        elif self._normalized_size in (None, rows.shape[1]):
            inputs = self._stacked(self._normalize(rows), starts, stepped)
        else:
            inputs = self._normalize(self._stacked(rows, starts, stepped))
        actions, state = self._model.predict(
            inputs, state=self._state, episode_start=starts, deterministic=True, **self._options
        )
        self._state = state if self._state is None or stepped.all() else _merged(state, self._state, stepped)
        return np.reshape(actions, view.active.shape + ACTION_SHAPES[self.control])

    def _stacked(self, rows: Array, starts: Array, stepped: Array) -> Array:
        if self._frames is None:
            count, rest = divmod(self._inputs or rows.shape[1], rows.shape[1])
            if rest:
                raise PolicyError(
                    f"takes {self._inputs} inputs, which is no whole number of observations of {rows.shape[1]}; "
                    "tell as_policy what it was trained on, as observation=... and observe=[...]"
                )
            self._frames = np.zeros((len(rows), count, rows.shape[1]), np.float32)
        self._frames[stepped] = np.roll(self._frames[stepped], -1, axis=1)
        self._frames[starts & stepped] = 0.0
        self._frames[stepped, -1] = rows[stepped]
        return self._frames.reshape(len(rows), -1)


def _merged(new: Any, old: Any, stepped: Array) -> Any:
    """Return a recurrent state that is new only in the `stepped` rows. SB3's arrays are (layers, rows, size)."""
    if isinstance(new, tuple):
        return tuple(_merged(*pair, stepped) for pair in zip(new, old, strict=True))
    return np.where(stepped[:, None], new, old) if np.shape(new)[-2:-1] == stepped.shape else new


def _input_size(holder: Any) -> int | None:
    shape = getattr(getattr(holder, "observation_space", None), "shape", None)
    return shape[-1] if shape else None


def _own_normalizer(model: Any, layout: Layout, known: bool) -> Any:
    """Return the `VecNormalize` of a model's env. Refuse a model that has lost its own.

    Unless the `layout` is `known`, it lacks the blocks, so nothing says where a stack's newest frame begins.
    """
    if attached := getattr(model, "_vec_normalize_env", None):
        return attached
    if hasattr(model, "_last_original_obs") and (size := _input_size(model) or 0) >= layout.size:
        last = np.asarray(model._last_obs)[:, -layout.size :] if known and model._last_obs is not None else None
        optimizer = getattr(model.policy, "actor", model.policy).optimizer.state_dict()
        if may_be_normalised(last, model._last_original_obs is not None, optimizer, size, layout):
            raise KSwarmError(
                "the model may have been trained on normalised observations; give as_policy its VecNormalize as "
                "normalizer=..., or normalizer=False if there was none"
            )
    return None


def _layout_of(holder: Any) -> Layout | None:
    text = getattr(getattr(holder, "observation_space", None), "kswarm_blocks", None)
    return None if text is None else parse_layout(text, "the model")


def _recorded_layout(model: Any, normalizer: Any) -> Layout | None:
    """Return the layout that a model was trained on. A frame stack's space has lost it, but the env's has not."""
    env = getattr(getattr(model, "env", None), "unwrapped", None)
    return _layout_of(model) or _layout_of(normalizer) or _layout_of(env)
