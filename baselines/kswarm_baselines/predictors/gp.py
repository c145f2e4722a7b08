"""Gaussian-process regression of position on time: the paper's rival.

The formulas are those of Rasmussen and Williams, "Gaussian Processes for Machine Learning", Sections 2.7 and 5.4.
Time is counted in ticks, and covariances in units of the signal variance, whose best value has a closed form.
"""

import math
from typing import NamedTuple

import numpy as np

from kswarm_baselines.predictors.base import WindowPredictor
from kswarm_baselines.predictors.history import WINDOW, last_samples
from kswarm_env.machinery.arrays import Array

LEAST_SAMPLES = 5  # with fewer, the forecast is the basis-function mean alone
REFIT_EVERY = 20  # samples; more often on a young track
_STARTS = [(length, noise) for length in (3.0, 10.0, 30.0, 90.0) for noise in (1e-5, 1e-3, 1e-1)]
_BOUNDS = np.log([(1.0, 1000.0), (1e-9, 1e3)])
_TINY = 1e-18  # m²: keeps the likelihood finite when the mean fits exactly


class Hyperparameters(NamedTuple):
    """The covariance is exp(−Δt² / 2ℓ²), plus `noise` where Δt = 0."""

    length: float  # ℓ, in ticks
    noise: float  # σₙ² / σ_f²


class _Posterior(NamedTuple):
    factor: Array  # (n, n) the Cholesky factor of the covariance K
    trend: Array  # (2, 1) β, the weights of the basis functions
    dual: Array  # (n, 1) α = K⁻¹ (y − Hβ)
    basis_dual: Array  # (n, 2) K⁻¹ H
    information: Array  # (2, 2) Hᵀ K⁻¹ H
    misfit: float  # (y − Hβ)ᵀ α


class GaussianProcess(WindowPredictor):
    """A Gaussian process in time: squared-exponential kernel, linear mean, maximum-likelihood hyperparameters."""

    memory = WINDOW + REFIT_EVERY

    def __init__(self, tracks: int, dt: float, horizon: int, planar: bool = False) -> None:
        super().__init__(tracks, dt, horizon, planar)
        self._fitted_at = np.zeros(self.tracks, np.int64)  # the sample count at each track's last fit
        self._fitted = np.zeros((self.tracks, self.axes, 2))  # each axis has its own hyperparameters

    def record(self, positions: Array) -> Array:
        which = super().record(positions)
        self._fitted_at[which[self.history.length[which] == 1]] = 0
        return which

    def predict(self, which: Array) -> None:
        ahead = np.arange(self.horizon + 1)
        for track in which:
            ticks, offsets, origin = self._window(track, 0)
            if len(ticks) < LEAST_SAMPLES:
                path = _basis(ahead) @ np.linalg.lstsq(_basis(ticks), offsets)[0]
            else:
                fitted = enumerate(self._hyperparameters(track))
                path = np.hstack([posterior_mean(ticks, offsets[:, [axis]], ahead, own) for axis, own in fitted])
            self.paths[track, :, : self.axes] = origin + path

    def _window(self, track: int, skipped: int) -> tuple[Array, Array, Array]:
        """Return the measurements, less the newest `skipped` ticks: their ticks, their offsets, and the origin."""
        positions, measured = last_samples(self.history, track, WINDOW + skipped)
        ticks = np.flatnonzero(measured[: len(measured) - skipped])
        origin = positions[ticks[-1], : self.axes]
        return ticks - ticks[-1], positions[ticks, : self.axes] - origin, origin

    def _hyperparameters(self, track: int) -> list[Hyperparameters]:
        count = int(self.history.length[track])
        due = count - count % (count // 16 + 1 if count < 4 * REFIT_EVERY else REFIT_EVERY)
        if due != self._fitted_at[track]:
            ticks, offsets, _ = self._window(track, count - due)
            for axis, values in enumerate(offsets.T):
                self._fitted[track, axis] = (
                    fit_hyperparameters(ticks, values[:, None]) if len(ticks) > 2 else _STARTS[-1]
                )
            self._fitted_at[track] = due
        return [Hyperparameters(*own) for own in self._fitted[track]]


def _basis(ticks: Array) -> Array:
    """Return H: the basis functions 1 and t."""
    return np.stack([np.ones(len(ticks)), ticks], axis=1)


def _correlation(lags: Array, length: float) -> Array:
    """Return the squared-exponential kernel at whole lags. Cutting its far tail avoids slow subnormal numbers."""
    exponents = -0.5 * (np.arange(lags.max() + 1) / length) ** 2
    return np.where(exponents > -60, np.exp(exponents), 0.0).take(lags)


def _condition(ticks: Array, values: Array, correlation: Array, noise: float) -> _Posterior:
    from scipy.linalg import lapack

    covariance = correlation.copy()
    covariance.flat[:: len(ticks) + 1] += noise
    factor, _ = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    basis = _basis(ticks)
    solved, _ = lapack.dpotrs(factor, np.hstack([basis, values]), lower=True)
    information = basis.T @ solved[:, :2]
    trend = np.linalg.solve(information, basis.T @ solved[:, 2:])
    dual = solved[:, 2:] - solved[:, :2] @ trend
    misfit = abs(float(np.vdot(values - basis @ trend, dual))) + _TINY
    return _Posterior(factor, trend, dual, solved[:, :2], information, misfit)


def posterior_mean(ticks: Array, values: Array, wanted: Array, settings: Hyperparameters) -> Array:
    """Return the mean (len(wanted), 1) at the wanted ticks, given values (n, 1) and a vague prior on β."""
    fit = _condition(ticks, values, _correlation(abs(ticks[:, None] - ticks), settings.length), settings.noise)
    return _basis(wanted) @ fit.trend + _correlation(abs(wanted[:, None] - ticks), settings.length) @ fit.dual


def _deviance(fit: _Posterior) -> float:
    """Return −2 log marginal likelihood, less a constant, at the best signal variance."""
    log_determinants = 2 * np.log(fit.factor.diagonal()).sum() + np.linalg.slogdet(fit.information)[1]
    return float((len(fit.dual) - 2) * math.log(fit.misfit) + log_determinants)


def deviance_and_gradient(logarithms: Array, ticks: Array, values: Array) -> tuple[float, Array]:
    """Return the deviance at the logarithms of the hyperparameters, and its gradient with respect to them."""
    from scipy.linalg import lapack

    length, noise = np.exp(logarithms)
    lags = abs(ticks[:, None] - ticks)
    correlation = _correlation(lags, length)
    fit = _condition(ticks, values, correlation, noise)
    lower, _ = lapack.dpotri(fit.factor, lower=True)
    slope = lower + lower.T - np.diag(lower.diagonal())  # becomes the derivative with respect to K
    slope -= fit.basis_dual @ np.linalg.solve(fit.information, fit.basis_dual.T)
    slope -= (len(ticks) - 2) / fit.misfit * fit.dual @ fit.dual.T
    return _deviance(fit), np.array([np.vdot(slope, correlation * lags**2) / length**2, noise * slope.trace()])


def fit_hyperparameters(ticks: Array, values: Array) -> Hyperparameters:
    """Maximise the marginal likelihood by L-BFGS-B, from the best point of a coarse grid."""
    from scipy.optimize import minimize

    lags = abs(ticks[:, None] - ticks)
    start = min(_STARTS, key=lambda at: _deviance(_condition(ticks, values, _correlation(lags, at[0]), at[1])))
    found = minimize(
        deviance_and_gradient, np.log(start), (ticks, values), "L-BFGS-B", True, bounds=_BOUNDS, options={"ftol": 1e-7}
    )
    return Hyperparameters(*np.exp(found.x))
