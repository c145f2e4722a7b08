"""Online forecasts of where obstacles will be. See docs/predictors.md."""

from pathlib import Path

from kswarm_baselines.predictors.base import Predictor
from kswarm_baselines.predictors.constant_velocity import ConstantVelocity
from kswarm_baselines.predictors.function import ForecastFunction, FunctionPredictor
from kswarm_baselines.predictors.gp import GaussianProcess
from kswarm_baselines.predictors.kalman import Kalman
from kswarm_baselines.predictors.koopman import DelayKoopman
from kswarm_baselines.predictors.koopman_paper import PaperKoopman
from kswarm_baselines.predictors.learned.predictor import LearnedKoopman
from kswarm_baselines.predictors.static import Static
from kswarm_env.errors import KSwarmError, unknown
from kswarm_env.inputs.plugins import import_attribute

__all__ = ["PREDICTORS", "Predictor", "PredictorSpec", "make_predictor"]

PREDICTORS: dict[str, type[Predictor]] = {
    "koopman": DelayKoopman,
    "koopman-learned": LearnedKoopman,
    "koopman-paper": PaperKoopman,
    "gp": GaussianProcess,
    "kalman": Kalman,
    "constant-velocity": ConstantVelocity,
    "static": Static,
}

PredictorSpec = str | Path | type[Predictor] | ForecastFunction


def make_predictor(spec: PredictorSpec, tracks: int, dt: float, horizon: int, planar: bool = False) -> Predictor:
    """Return a predictor for `tracks` tracks, measured every `dt` seconds, that looks `horizon` ticks ahead.

    `spec` is a name in `PREDICTORS`, a subclass of `Predictor`, a function `(history (n, 3), dt, steps) -> (steps, 3)`,
    `module:attr` naming either, or an `.npz` file from `kswarm train forecaster`.
    """
    if isinstance(spec, Path) or (isinstance(spec, str) and spec.endswith(".npz")):
        return LearnedKoopman(tracks, dt, horizon, planar, Path(spec))
    found = _look_up(spec) if isinstance(spec, str) else spec
    if isinstance(found, type) and issubclass(found, Predictor):
        return found(tracks, dt, horizon, planar)
    if isinstance(found, type) or not callable(found):
        raise KSwarmError(f"{spec!r} is neither a subclass of Predictor nor a function (history, dt, steps)")
    return FunctionPredictor(found, tracks, dt, horizon, planar)


def _look_up(name: str) -> type[Predictor] | ForecastFunction:
    if name in PREDICTORS:
        return PREDICTORS[name]
    if ":" in name:
        return import_attribute(name)
    raise unknown("predictor", name, PREDICTORS)
