"""What every predictor promises, whatever its method."""

import pickle

import numpy as np
import pytest

from kswarm_baselines import forecast
from kswarm_baselines.predictors import PREDICTORS, make_predictor
from kswarm_env.errors import KSwarmError, PolicyError
from kswarm_env.machinery.threads import limit_threads

DT, HORIZON = 0.2, 10
every_predictor = pytest.mark.parametrize("name", PREDICTORS)


def loop(count, seed=0, dropout=0.0):
    generator = np.random.default_rng(seed)
    angle = 0.07 * np.arange(count) + seed
    positions = np.column_stack([np.sin(angle), np.sin(2 * angle) / 2, np.cos(angle) / 4])
    positions += generator.normal(0, 0.005, positions.shape)
    positions[1:][generator.random(count - 1) < dropout] = np.nan
    return positions


def fed(name, positions, horizon=HORIZON, planar=False):
    predictor = make_predictor(name, 1, DT, horizon, planar)
    for position in positions:
        predictor.update(position[None])
    return predictor


def outputs(predictor, track=0):
    return np.column_stack(
        [predictor.forecast([track])[0], predictor.recent_error([track])[0], predictor.radius([track])[0]]
    )


@every_predictor
def test_a_track_depends_on_nothing_but_its_own_measurements(name):
    own, other = loop(130, dropout=0.2), loop(270, seed=1)
    busy = make_predictor(name, 3, DT, HORIZON)
    for position in other[:140]:
        busy.update([[np.nan] * 3, 5 * position, [np.nan] * 3])
    busy.reset([1])
    for tick, position in enumerate(own):
        busy.update([other[tick], position, [np.nan] * 3])
        busy.forecast([0, 1])
        if tick == 60:
            busy = pickle.loads(pickle.dumps(busy))
    alone = fed(name, own)
    assert np.array_equal(outputs(busy, 1), outputs(alone))
    assert np.array_equal(forecast(own, DT, HORIZON, name), alone.forecast([0])[0, 1:])


@pytest.mark.parametrize("name", ["koopman", "koopman-learned", "koopman-paper", "constant-velocity"])
def test_threads_change_nothing(name):
    positions = np.random.default_rng(0).normal(0, 0.02, (45, 2100, 3)).cumsum(axis=0)
    results = []
    for threads in (1, 2):
        with limit_threads(threads):
            predictor = make_predictor(name, 2100, DT, HORIZON)
            for row in positions:
                predictor.update(row)
            results.append(predictor.forecast(np.arange(2100)))
    assert np.array_equal(*results)


@every_predictor
@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("motion", ["still", "line", "turn", "jump", "far", "sparse"])
def test_forecasts_stay_finite_and_near_from_the_first_sample(name, planar, motion):
    ticks = np.arange(70)[:, None]
    positions = {
        "still": np.ones((70, 3)),
        "line": ticks * [0.03, 0.01, 0.0],
        "turn": abs(ticks - 45) * [0.03, 0.01, 0.0],
        "jump": (ticks > 45) * [0.1, 0.0, 0.0],
        "far": loop(70) + 5e6,
        "sparse": loop(70, dropout=0.7),
    }[motion]
    predictor = make_predictor(name, 1, DT, HORIZON, planar)
    for position in positions:
        predictor.update(position[None])
        result = outputs(predictor)
        assert np.isfinite(result).all()
        if not np.isnan(position).any():
            assert np.linalg.norm(result[:, :3] - position, axis=1).max() < (1e-6 if motion == "still" else 3.0)


@pytest.mark.parametrize("name", ["koopman", "gp", "constant-velocity", "koopman-paper"])
def test_a_line_is_followed_through_dropouts(name):
    truth = np.arange(80)[:, None] * [0.03, -0.01, 0.02] + 1
    seen = truth[:70].copy()
    seen[[20, 21, 50, 67, 68, 69]] = np.nan
    assert np.allclose(fed(name, seen).forecast([0])[0], truth[69:], atol=0.005)


@every_predictor
def test_a_track_that_returns_after_long_starts_anew(name):
    after = loop(30, seed=2)
    returned = fed(name, np.vstack([loop(50), np.full((20, 3), np.nan), after]))
    assert np.array_equal(outputs(returned), outputs(fed(name, after)))


@every_predictor
def test_planar_forecasts_hold_the_last_height(name):
    positions = loop(40)
    assert (fed(name, positions, planar=True).forecast([0])[0, :, 2] == positions[-1, 2]).all()


def test_recent_error_is_the_error_made_and_grows_while_unseen():
    predictor = fed("static", np.arange(60)[:, None] * [0.03, 0.04, 0.0])
    assert np.allclose(predictor.recent_error([0])[0], 0.05 * np.maximum(np.arange(HORIZON + 1), 1))
    predictor.update(np.full((1, 3), np.nan))
    assert np.allclose(predictor.recent_error([0])[0], 0.05 * np.arange(1, HORIZON + 2))


@every_predictor
def test_recent_error_is_cautious_without_a_record(name):
    assert fed(name, loop(1)).recent_error([0])[0, -1] >= 0.2 * DT * HORIZON


@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e9])
def test_a_plug_in_that_runs_away_is_replaced_by_a_line(wild):
    line = np.arange(25)[:, None] * [0.1, 0.0, 0.2]
    assert np.allclose(forecast(line[:20], DT, 5, lambda history, dt, steps: np.full((steps, 3), wild)), line[20:])


def test_a_plug_in_is_found_by_name(tmp_path, monkeypatch):
    (tmp_path / "own_predictor.py").write_text("def first(history, dt, steps):\n    return [history[0]] * steps\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert np.array_equal(forecast(loop(4), DT, 2, "own_predictor:first"), loop(4)[[0, 0]])


@pytest.mark.parametrize(("function", "message"), [(lambda *_: 1 / 0, "ZeroDivision"), (lambda *_: [1], "shape")])
def test_a_broken_plug_in_is_named(function, message):
    with pytest.raises(PolicyError, match=message):
        forecast(loop(3), DT, 2, function)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((4, 2)), DT, 1), "shape"),
        ((np.zeros((0, 3)), DT, 1), "at least one"),
        (("words", DT, 1), "numbers"),
        (([[np.inf, 0, 0]], DT, 1), "within"),
        ((loop(3), np.nan, 1), "dt"),
        ((loop(3), DT, 0), "steps"),
        ((loop(3), DT, 1.5), "steps"),
        ((loop(3), DT, 1, "kopman"), "did you mean 'koopman'"),
        ((loop(3), DT, 1, 7), "neither"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(KSwarmError, match=message):
        forecast(*arguments)


def test_bad_calls_leave_the_state_untouched():
    predictor = fed("koopman", loop(30))
    before = outputs(predictor)
    for which in ([1], [-1], [0.0], [[0]]):
        for method in (predictor.reset, predictor.forecast, predictor.recent_error, predictor.radius):
            with pytest.raises(KSwarmError, match="track"):
                method(which)
    for positions in (np.zeros((2, 3)), [[0, np.inf, 0]]):
        with pytest.raises(KSwarmError, match="position"):
            predictor.update(positions)
    assert np.array_equal(outputs(predictor), before)
    predictor.reset([0])
    with pytest.raises(KSwarmError, match="no measurement"):
        predictor.forecast([0])
