"""Flies a plain multi-layer perceptron without torch, whichever trainer it came from."""

from collections.abc import Callable

import numpy as np

from kswarm_agents.inference.features import checked_observations
from kswarm_agents.inference.forward import Layer
from kswarm_agents.inference.masks import allowed_actions
from kswarm_env.core.observing.layout import Layout
from kswarm_env.machinery.arrays import Array

# By their names in `torch.nn`.
ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "Tanh": np.tanh,
    "ReLU": lambda x: np.maximum(x, 0),
    "LeakyReLU": lambda x: np.maximum(x, 0.01 * x),
    "ELU": lambda x: np.where(x > 0, x, np.expm1(np.minimum(x, 0))),
    "Sigmoid": lambda x: (1 + np.tanh(x / 2)) / 2,
    "SiLU": lambda x: x * (1 + np.tanh(x / 2)) / 2,
    "GELU": lambda x: x * _normal_cdf(x),
    "Softplus": lambda x: np.logaddexp(x, 0),
    "Mish": lambda x: x * np.tanh(np.logaddexp(x, 0)),
}


class Perceptron:
    """A network as a function from observations (..., size) to its most likely actions (...).

    It heeds action masks only if it was trained with them. Any other has learnt that a masked action hovers.
    """

    def __init__(
        self, layers: list[Layer], activation: str, layout: Layout | None = None, masked: bool = False
    ) -> None:
        self._layers, self._activation, self.observe, self._masked = layers, activation, layout or Layout(), masked

    def __call__(self, observations: Array, action_masks: Array | None = None) -> Array:
        return self.logits(observations, action_masks).argmax(axis=-1)

    def logits(self, observations: Array, action_masks: Array | None = None) -> Array:
        """Return the network's outputs (..., 13), by which a shield chooses among the safe actions."""
        logits = self._outputs(observations)
        return np.where(allowed_actions(observations, action_masks), logits, -np.inf) if self._masked else logits

    def _outputs(self, observations: Array) -> Array:
        values = checked_observations(observations, self.observe)
        for layer in self._layers[:-1]:
            values = ACTIVATIONS[self._activation](layer.apply(values))
        return self._layers[-1].apply(values).reshape(*np.shape(observations)[:-1], len(self._layers[-1].bias))


class VelocityPerceptron(Perceptron):
    """A network from observations (..., size) to velocities (..., 4): its outputs, `squashed` by tanh or clipped."""

    control = "velocity"

    def __init__(self, layers: list[Layer], activation: str, layout: Layout, squashed: bool) -> None:
        super().__init__(layers, activation, layout)
        self._squashed = squashed

    def __call__(self, observations: Array, action_masks: Array | None = None) -> Array:
        means = self._outputs(observations)
        return np.tanh(means) if self._squashed else means.clip(-1.0, 1.0)


def _normal_cdf(values: Array) -> Array:
    from scipy.special import ndtr

    return ndtr(values)
