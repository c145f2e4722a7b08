"""The learned predictor's weights, and their file."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.learned.analogues import KINDS, REACH
from kswarm_baselines.predictors.learned.features import FEATURES, OBSERVABLES
from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.versioned import too_new
from kswarm_env.inputs.zips import arrays_in, open_zip
from kswarm_env.machinery.arrays import Array
from kswarm_env.machinery.products import TILE, to_bfloat16

SHIPPED = Path(__file__).with_name("koopman-learned.npz")
FORMAT = 1  # of the file, and of the features and outputs that its weights are for
MAX_BYTES = 2**26  # unpacked
COVERAGE = 0.9  # the share of outcomes that a radius is trained to hold
KNOTS = np.array([0, 2, 4, 8, 12, 18, 25, REACH])  # the look-aheads that the network gives a radius for
SPANS = np.arange(REACH + 1) + 2.0  # steps: how errors grow with the look-ahead, roughly

# Where the network's outputs begin. First come the observables of each axis, then the share of each analogue that is
# added to them, then the logarithms of the radii in spans, and last that of the sensor's own radius in steps.
GATES = 3 * OBSERVABLES
RADII = GATES + KINDS
NOISE = RADII + len(KNOTS)
OUTPUTS = TILE


class Weights(NamedTuple):
    """The lifting g, and the linear system that each axis's observables z follow: the forecast is C 𝒦ʰ z."""

    layers: tuple[Array, ...]  # (inputs + 1, outputs) each, with the bias last and a ReLU between
    operator: Array  # (OBSERVABLES, OBSERVABLES) 𝒦
    readout: Array  # (OBSERVABLES,) C


def powers_of(operator: Array, readout: Array) -> Array:
    """Return C 𝒦ʰ for each look-ahead, (REACH + 1, OBSERVABLES)."""
    rows = [readout]
    for _ in range(REACH):
        rows.append((rows[-1][:, None] * operator).sum(axis=0))
    return np.array(rows)


def encoder_of(powers: Array) -> Array:
    """Return the matrix (REACH + 1, OBSERVABLES) that gives the observables of a path. The columns are orthogonal."""
    weighted = powers / SPANS[:, None] ** 2
    return (weighted / (weighted * powers).sum(axis=0)).astype(np.float32)


def file_arrays(weights: Weights, rounded: bool = True) -> dict[str, Array]:
    """Return the arrays of a weights file. The predictor rounds its layers to bfloat16, and so they compress better."""
    layers: dict[str, Array] = {
        f"layer_{index}": to_bfloat16(layer) if rounded else layer for index, layer in enumerate(weights.layers)
    }
    return {"forecaster_format": np.array(FORMAT), "operator": weights.operator, "readout": weights.readout} | layers


def read_arrays(path: Path) -> dict[str, Array]:
    """Return all the arrays of a weights file. Nothing is unpickled."""
    with open_zip(path, "a forecaster's weights", MAX_BYTES) as archive:
        arrays = arrays_in(archive)
    version = arrays.get("forecaster_format", np.array(0)).tolist()
    if not isinstance(version, int) or version < 1:
        raise KSwarmError(f"{path} does not hold a forecaster; `kswarm train forecaster` writes one")
    if version > FORMAT:
        raise too_new(path, version, FORMAT)
    return arrays


def read_weights(path: Path) -> Weights:
    """Return a file's weights, checked, because the kernels trust their shapes."""
    arrays, missing = read_arrays(path), np.zeros(0)
    count = sum(name.startswith("layer_") for name in arrays)
    layers = [arrays.get(f"layer_{index}", missing) for index in range(count)]
    operator, readout = arrays.get("operator", missing), arrays.get("readout", missing)
    widths = [FEATURES, *(layer.shape[-1] if layer.ndim else 0 for layer in layers)]
    if (
        [layer.shape for layer in layers] != [(widths[index] + 1, widths[index + 1]) for index in range(count)]
        or any(width % TILE for width in widths[1:])
        or (widths[-1], operator.shape, readout.shape) != (OUTPUTS, (OBSERVABLES, OBSERVABLES), (OBSERVABLES,))
    ):
        raise KSwarmError(f"{path}: the arrays do not have the names and shapes of a forecaster's")
    if not all(array.dtype.kind == "f" and np.isfinite(array).all() for array in (*layers, operator, readout)):
        raise KSwarmError(f"{path} holds weights that are not finite numbers")
    with np.errstate(all="ignore"):
        sizes = abs(powers_of(operator.astype(float), readout.astype(float))).max(axis=0)
    if not ((sizes > 1e-6) & (sizes < 1e6)).all():
        raise KSwarmError(f"{path}: the operator blows up, or has observables that the forecast does not depend on")
    return Weights(tuple(layer.astype(np.float32) for layer in layers), operator.astype(float), readout.astype(float))
