"""Each method against a slow, obvious version of itself."""

import numpy as np
import pytest
from scipy.linalg import convolution_matrix
from scipy.optimize import approx_fprime, minimize
from scipy.spatial.transform import Rotation
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, WhiteKernel

from kswarm_baselines import forecast
from kswarm_baselines.predictors import delays, gp, koopman_paper, make_predictor, mode_fit, modes
from kswarm_baselines.predictors.constant_velocity import STRAIGHT
from kswarm_baselines.predictors.filters import FORGETTING
from kswarm_baselines.predictors.history import WINDOW


def curve(count, noise=0.005):
    angle = 0.05 * np.arange(count)
    truth = np.column_stack([np.cos(angle) + 0.5, np.sin(angle), 0.3 * np.sin(2 * angle)])
    return truth + np.random.default_rng(0).normal(0, noise, truth.shape)


@pytest.mark.parametrize("count", [90, 333, 850])
def test_paper_koopman_is_ridge_edmd_on_the_buffer(count):
    positions = curve(count)
    z = positions[-WINDOW:]
    lifted = np.stack([z, z**2, np.sin(z), np.cos(z), z**2 * np.sin(z), z**2 * np.cos(z)], axis=2).reshape(len(z), -1)
    gram = lifted[:-1].T @ lifted[:-1]
    gram += np.diag(koopman_paper.RIDGE * gram.diagonal() + koopman_paper.RIDGE_FLOOR)
    operator = np.eye(18) + np.linalg.solve(gram, lifted[:-1].T @ np.diff(lifted, axis=0)).T
    expected = [(np.linalg.matrix_power(operator, ahead) @ lifted[-1])[::6] for ahead in range(1, 6)]
    assert np.allclose(forecast(positions, 0.1, 5, "koopman-paper"), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("model", range(len(delays.MODELS)))
def test_a_delay_model_is_weighted_ridge_regression(model):
    positions, widths = curve(160), np.array(delays.MODELS[model])
    predictor = make_predictor("koopman", 1, 0.1, 5)
    for position in positions:
        predictor.update(position[None])
    ridge = delays.RIDGE * (predictor._models.residual[0, model] + 1e-12) / widths
    scratch, offsets = delays.make_scratch(5), np.zeros((6, 3))
    delays.load_totals(predictor.history, 0, 3, scratch)
    delays.fit_operator(predictor._models, 0, model, 3, scratch)
    delays.roll_out(predictor._models, model, scratch, offsets)

    def observables(past):
        blocks = np.split(past[::-1][1:], widths.cumsum())[:-1]
        return np.array([block.mean(axis=0) - past[-1] for block in blocks])

    gram, cross = np.diag(ridge), 0
    for tick in range(widths.sum() + 1, 160):
        weight, g = (1 - 1 / WINDOW) ** (159 - tick), observables(positions[:tick])
        gram, cross = gram + weight * g @ g.T, cross + weight * g @ (positions[tick] - positions[tick - 1])
    for _ in range(5):
        positions = np.vstack([positions, positions[-1] + np.linalg.solve(gram, cross) @ observables(positions)])
    assert np.allclose(offsets[1:], positions[160:] - positions[159], rtol=0, atol=1e-6)


def test_a_mode_fit_is_structured_total_least_squares():
    series, slack = curve(240).reshape(40, 6, 3).mean(axis=1), 1e-7

    def correction(stiffness):
        roots = np.exp(1j * np.arccos(1 - stiffness / 2))
        operator = convolution_matrix(np.poly([1, *roots, *roots.conj()]).real, 40, "valid")
        solved = np.linalg.solve(operator @ operator.T + slack * np.eye(35), operator @ series)
        return operator.T @ solved, np.sum(solved * (operator @ series))

    fit, stiffness = mode_fit.make_fit(2, 40, 0), np.array([0.07, 0.4])
    best = minimize(lambda at: correction(at)[1], stiffness, method="Nelder-Mead", options={"xatol": 1e-8}).x
    for _ in range(10):
        fit.series[:] = series
        mode_fit.refine(fit, stiffness, 40, mode_fit.project(fit, stiffness, 40, slack))
    assert np.allclose(stiffness, best, rtol=0, atol=1e-6)
    assert np.allclose(np.arccos(1 - stiffness / 2), [0.3, 0.6], rtol=0.01)
    assert np.allclose(fit.series, series - correction(best)[0], rtol=0, atol=1e-6)


@pytest.mark.parametrize("count", [300, 301, 302])
def test_a_modal_model_continues_two_modes_between_its_fits(count):
    truth, offsets = curve(count + 20, noise=0), np.zeros((21, 3))
    predictor = make_predictor("koopman", 1, 0.1, 20)
    for position in truth[:count]:
        predictor.update(position[None])
    modes.read_modes(predictor._modes, predictor.history, 0, 1, 3, offsets)
    assert np.allclose(offsets, truth[count - 1 :] - truth[count - 1], rtol=0, atol=2e-4)


def test_constant_velocity_is_a_likelihood_weighted_mean_of_kalman_filters():
    positions, step = curve(40, noise=0.02), np.array([[1.0, 1.0], [0.0, 1.0]])
    states, scores = [], []
    for motion in STRAIGHT:
        state, covariance = np.array([positions[0], np.zeros(3)]), np.diag([1, 1e9])
        sums = np.zeros(3)
        for index, position in enumerate(positions[1:]):
            state, covariance = step @ state, step @ covariance @ step.T + np.diag([0, motion.velocity_noise])
            variance, innovation = covariance[0, 0] + 1, position - state[0]
            gain = covariance[:, 0] / variance
            state, covariance = state + np.outer(gain, innovation), covariance - np.outer(gain, covariance[0])
            if index:
                sums = FORGETTING * sums + [1, innovation @ innovation / variance, np.log(variance)]
        states.append(state)
        scores.append(-1.5 * (sums[0] * np.log(sums[1]) + sums[2]))
    position, velocity = np.average(states, axis=0, weights=np.exp(np.array(scores) - max(scores)))
    assert np.allclose(forecast(positions, 0.1, 2, "constant-velocity"), [position + velocity, position + 2 * velocity])


# Millions of metres away, the positions themselves are rounded to a nanometre, and the mode fits magnify that.
@pytest.mark.parametrize(("shift", "tolerance"), [([40, -500, 3], 1e-6), ([4e5, -5e6, 300], 1e-4)])
def test_koopman_moves_with_the_origin_and_the_axes(shift, tolerance):
    positions, turn = curve(200), Rotation.from_rotvec([0.3, -1, 2])
    moved = forecast(turn.apply(positions) + shift, 0.1, 20)
    assert np.allclose(moved, turn.apply(forecast(positions, 0.1, 20)) + shift, rtol=0, atol=tolerance)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_gp_agrees_with_scikit_learn_fitting_its_own_hyperparameters():
    positions, ticks = curve(100), np.arange(110)[:, None] / 100
    vague_line = ConstantKernel(1e4, "fixed") * DotProduct(1.0, "fixed")
    kernel = vague_line + ConstantKernel(0.5) * RBF(0.3) + WhiteKernel(1e-4, (1e-8, 1))
    regressor = GaussianProcessRegressor(kernel)
    offsets = positions - positions[-1]
    expected = positions[-1] + np.array([regressor.fit(ticks[:100], axis).predict(ticks[100:]) for axis in offsets.T]).T
    np.testing.assert_allclose(forecast(positions, 0.1, 10, "gp"), expected, rtol=0, atol=1e-3)


def test_gp_gradient_matches_differences():
    data, at = (np.arange(50), curve(50)), np.log([12.0, 1e-3])
    numeric = approx_fprime(at, lambda point: gp.deviance_and_gradient(point, *data)[0], 1e-6)
    assert np.allclose(gp.deviance_and_gradient(at, *data)[1], numeric, rtol=1e-3)
