"""The lifting in torch, the operator that it is trained for, and the loss."""

import itertools
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from kswarm_agents.forecaster.examples import Examples
from kswarm_baselines.predictors.learned.analogues import KINDS, REACH
from kswarm_baselines.predictors.learned.features import FEATURES, OBSERVABLES
from kswarm_baselines.predictors.learned.weights import (
    COVERAGE,
    GATES,
    KNOTS,
    NOISE,
    OUTPUTS,
    RADII,
    SPANS,
    Weights,
    encoder_of,
    powers_of,
)
from kswarm_env.machinery.arrays import Array

WIDTHS = (256, 192, 192, 192)
# The operator's pairs of modes, in radians and in decay a sample. Quick ones shape only the near future.
_FREQUENCIES = (0.03, 0.12, 0.24, 0.37, 0.52, 0.7, 0.95, 1.3)
_DECAYS = (0.005, 0.01, 0.02, 0.03, 0.05, 0.08, 0.15, 0.3)
_IMPORTANCE = np.exp(-np.arange(REACH + 1) / 14) + 0.05  # of each look-ahead, once errors are divided by SPANS
_EXACT = 2e-3  # of a span: errors below this are all as good as none
_RADIUS_SHARE = 0.2  # of the loss


def make_operator() -> tuple[Array, Array]:
    """Return 𝒦 and the read-out C, in coordinates in which each observable's path is orthogonal to the others'."""
    operator = np.zeros((OBSERVABLES, OBSERVABLES))
    for pair, (angle, decay) in enumerate(zip(_FREQUENCIES, _DECAYS, strict=True)):
        turn = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        operator[2 * pair : 2 * pair + 2, 2 * pair : 2 * pair + 2] = np.exp(-decay) * np.array(turn)
    readout = np.tile([1.0, 0.0], OBSERVABLES // 2)
    change = np.linalg.qr(powers_of(operator, readout) / SPANS[:, None], mode="r") / np.sqrt(REACH / 4)
    return change @ operator @ np.linalg.inv(change), readout @ np.linalg.inv(change)


class Losses(NamedTuple):
    """What is minimised, and two figures that people can read."""

    total: Tensor
    error: Tensor  # the mean distance from the truth, as a share of the distance that a typical step would cover
    coverage: Tensor  # the share of outcomes within the radius


class Lifting(nn.Module):
    """The twin of `kswarm_baselines.predictors.learned.lifting`, for batches and with gradients."""

    def __init__(self, start: Weights | None = None) -> None:
        super().__init__()
        self.operator, self.readout = (start.operator, start.readout) if start else make_operator()
        sizes = [FEATURES, *([layer.shape[1] for layer in start.layers] if start else [*WIDTHS, OUTPUTS])]
        self.layers = [nn.Linear(*pair) for pair in itertools.pairwise(sizes)]
        self.stack = nn.Sequential(*[part for layer in self.layers for part in (layer, nn.ReLU(inplace=True))][:-1])
        powers = powers_of(self.operator, self.readout)
        self.encoder = encoder_of(powers)
        self.powers = torch.tensor(powers.T / SPANS, dtype=torch.float32)
        if start:
            for layer, saved in zip(self.layers, start.layers, strict=True):
                layer.load_state_dict({"weight": torch.tensor(saved[:-1].T), "bias": torch.tensor(saved[-1])})
        else:
            for layer in self.layers[:-1]:
                nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
            nn.init.zeros_(self.layers[-1].weight)

    def weights(self) -> Weights:
        """Return a copy that the predictor can run."""
        layers = [torch.cat([layer.weight.T, layer.bias[None]]).detach().numpy() for layer in self.layers]
        return Weights(tuple(layers), self.operator, self.readout)

    def forward(self, features: Tensor, analogues: Tensor) -> tuple[Tensor, Tensor]:
        """Return the paths (n, 3, REACH + 1), divided by SPANS, and the network's raw outputs (n, OUTPUTS)."""
        outputs = self.stack(features).float()
        with torch.autocast("cpu", enabled=False):
            borrowed = (outputs[:, GATES : GATES + KINDS, None] * analogues.flatten(2)).sum(dim=1)
            return (outputs[:, :GATES] + borrowed).view(-1, 3, OBSERVABLES) @ self.powers, outputs

    def losses(self, examples: Examples, bfloat16: bool = False) -> Losses:
        """Score the forecasts by their distance from the truth, and the radii by the pinball loss."""
        features, analogues, futures, known, noises = map(torch.from_numpy, examples)
        with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
            paths, outputs = self(features, analogues)
        errors = ((paths - futures / _tensor(SPANS)).square().sum(dim=1) + _EXACT**2).sqrt()
        importance = known * _tensor(_IMPORTANCE)
        each = (errors * importance).sum(dim=1) / (importance.sum(dim=1) + 1e-9)
        outcomes = torch.column_stack([errors.detach()[:, KNOTS], noises + _EXACT]).log()
        excess, counted = outcomes - outputs[:, RADII : NOISE + 1], known[:, [*KNOTS, 0]]
        pinball = (torch.maximum(COVERAGE * excess, (COVERAGE - 1) * excess) * counted).mean()
        total = each.mean() + _RADIUS_SHARE * pinball
        return Losses(total, each.detach().clamp(max=3).mean(), ((excess < 0) * counted).sum() / counted.sum())


def _tensor(values: Array) -> Tensor:
    return torch.tensor(values, dtype=torch.float32)
