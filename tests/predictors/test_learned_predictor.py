"""What `koopman-learned` promises beyond the contract of all predictors."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kswarm_baselines import forecast
from kswarm_baselines.forecasting.cases import Case, Protocol, recorded_case, recorded_rate, watched_paths
from kswarm_baselines.forecasting.scoring import score_predictor
from kswarm_baselines.forecasting.unseen import HELD_OUT, SHARP, UNSEEN, UnseenPath, unseen_rush
from kswarm_baselines.predictors import make_predictor
from kswarm_baselines.predictors.learned.weights import SHIPPED, read_arrays
from kswarm_cli.main import main
from kswarm_env.errors import KSwarmError
from kswarm_env.tracks import read_tracks

NAME = "koopman-learned"
FLIGHTS = ["crazyflie_circle.csv", "crazyflie_figure8.csv", "kaist_figure8.tum.txt"]


def knot(count, noise=0.01):
    angle = 0.09 * np.arange(count)
    truth = np.column_stack([np.sin(angle), np.sin(2 * angle + 1) / 2, np.cos(3 * angle) / 5])
    return truth + np.random.default_rng(0).normal(0, noise, truth.shape)


def unseen_case(family, protocol, seconds, tracks=30):
    random, times = np.random.default_rng(3), np.arange(0, seconds, 1 / protocol.rate)
    paths = [UnseenPath(family, random, random.uniform(0.3, 1), random.uniform(0.22, 0.35)) for _ in range(tracks)]
    truths = np.array([np.column_stack([*path(times), 0 * times]) for path in paths])
    measured = truths + random.normal(0, protocol.noise, truths.shape) * [1, 1, 0]
    return Case(family, list(truths), list(measured), True, list(np.ones(truths.shape[:2], bool)))


def against_koopman(case, protocol):
    learned = score_predictor(NAME, case, protocol)
    return learned.rmse / score_predictor("koopman", case, protocol).rmse, learned.coverage


@pytest.mark.parametrize("count", [2, 3, 4, 10, 40, 90])
@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_place_direction_and_scale_do_not_matter(count, scale):
    turn, shift, past = -Rotation.random(rng=count).as_matrix(), np.array([30.0, -7.0, 2.0]), knot(count)
    moved = forecast(scale * (past @ turn + shift), 0.2, 20, NAME)
    np.testing.assert_allclose((moved / scale - shift) @ turn.T, forecast(past, 0.2, 20, NAME), atol=1e-4)


@pytest.mark.parametrize("family", UNSEEN)
def test_it_beats_koopman_on_families_that_it_never_saw(family):
    protocol = Protocol(rate=5, noise=0.012, ahead=2, warm_up=1)
    ratio, coverage = against_koopman(unseen_case(family, protocol, seconds=14), protocol)
    assert ratio < 0.8
    assert 0.8 < coverage < 0.97


@pytest.mark.parametrize(("rate", "ahead"), [(100, 2), (50, 0.2), (2, 2), (5, 12)])
def test_it_holds_its_own_at_any_rate_and_horizon(rate, ahead):
    protocol = Protocol(rate=rate, noise=0.012, ahead=ahead, warm_up=2)
    assert against_koopman(unseen_case("limacon", protocol, seconds=10 + ahead, tracks=8), protocol)[0] <= 1.05


@pytest.mark.parametrize("path", range(3))
def test_on_long_tracks_it_nears_koopmans_precision(path):
    protocol = Protocol(seed=11, warm_up=30)
    assert against_koopman(watched_paths(protocol)[path], protocol)[0] < 1.3


@pytest.mark.parametrize("file", [*FLIGHTS, "motive_basketball.csv", "ucy_zara01.txt", "ucy_students001.txt"])
def test_real_recordings(real_tracks, file):
    tracks = read_tracks(real_tracks / file)
    protocol = Protocol(rate=min(10, recorded_rate(tracks)), noise=0.005, ahead=1.2, warm_up=1)
    ratio, coverage = against_koopman(recorded_case(file, tracks, protocol), protocol)
    assert ratio <= 1.05
    assert 0.85 <= coverage <= 0.95


@pytest.mark.parametrize("file", FLIGHTS)
def test_it_beats_koopman_in_the_first_seconds_of_a_flight(real_tracks, file):
    protocol = Protocol(ahead=1, warm_up=0.2)
    case = recorded_case(file, read_tracks(real_tracks / file), protocol)
    cuts = [slice(first, first + 60) for first in range(0, len(case.truths[0]) - 60, 20)]
    parts = {name: [getattr(case, name)[0][cut] for cut in cuts] for name in ("truths", "measurements", "known")}
    assert against_koopman(case._replace(**parts), protocol)[0] < 0.95


def test_the_radius_corrects_itself_on_motion_unlike_any_that_it_learnt():
    random, ticks = np.random.default_rng(0), np.arange(1500)
    truth = np.outer(0.05 * ticks, [1, 0, 0]) + np.cumsum(
        random.normal(0, 0.5, (1500, 3)) * (ticks % 30 == 0)[:, None], 0
    )
    case = Case("jumps", [truth], [truth + random.normal(0, 0.005, truth.shape)], False, [ticks >= 0])
    assert score_predictor(NAME, case, Protocol(ahead=0.5, warm_up=60)).coverage > 0.85


def test_the_radius_shrinks_as_a_track_is_known_and_grows_while_unseen():
    predictor, radii = make_predictor(NAME, 1, 0.2, 10), []
    for position in [*knot(90), *np.full((3, 3), np.nan)]:
        predictor.update(position[None])
        radii.append(predictor.radius([0])[0])
    assert (np.diff(radii, axis=1) >= 0).all()
    assert radii[89][-1] < 0.5 * radii[4][-1]
    assert (radii[-1] > radii[89]).all()


@pytest.mark.parametrize("horizon", [1, 30, 500])
def test_no_history_gives_nan_or_a_runaway(horizon):
    random = np.random.default_rng(0)
    scales = 10.0 ** random.choice([-300, -30, -8, 0, 9], (40, 1))
    positions = random.standard_cauchy((130, 40, 3)).clip(-99, 99) * (
        random.random((130, 40, 1)) < random.random((40, 1))
    )
    positions = scales * np.where(np.arange(40)[:, None] % 2, positions, positions.cumsum(axis=0) / 20)
    positions[:, ::3, 1:] = 0.0
    predictor, everyone = make_predictor(NAME, 40, 0.1, horizon), np.arange(40)
    for row in positions:
        predictor.update(row)
        assert np.isfinite(predictor.radius(everyone)).all()
        assert (abs(predictor.forecast(everyone)) <= (4000 * scales[..., None] + 1) * (horizon + 2)).all()


def turns(family):
    """Return how far some paths turn, in radians, from each 5 cm to the next."""
    found = []
    for seed in range(20):
        points = np.dot([1, 1j], UnseenPath(family, np.random.default_rng(seed), 0.65, 0.3)(np.arange(0, 60, 0.01)))
        along = np.append(0, np.cumsum(abs(np.diff(points))))
        steps = np.diff(np.interp(np.arange(0, along[-1], 0.05), along, points))
        found.append(abs(np.angle(steps[1:] / steps[:-1])))
    return found


@pytest.mark.parametrize("family", SHARP)
def test_every_sharp_path_has_a_bend_twice_as_tight_as_rush_s_smallest_circle(family):
    assert min(map(max, turns(family))) > 2 * 0.05 / 0.3


def test_the_default_unseen_paths_are_the_released_ones():
    assert unseen_rush(5).obstacles[-1].function(1.0) == pytest.approx((0.98018709, -0.67852774))


@pytest.mark.parametrize("family", HELD_OUT)
def test_unseen_paths_have_their_size_and_speed(family):
    scenario, times = unseen_rush(5, [family]), np.linspace(0, 300, 30_001)
    for group in scenario.obstacles:
        points = np.column_stack(group.function(times))
        assert abs(points).max() <= 2.5
        assert 0.21 < np.linalg.norm(np.diff(points, axis=0), axis=1).sum() / 300 < 0.36
    again = unseen_rush(5, [family])
    assert [group.function(1.0) for group in again.obstacles] == [group.function(1.0) for group in scenario.obstacles]


def test_a_file_can_be_named_wherever_a_predictor_is(tmp_path, capsys):
    arrays, file = read_arrays(SHIPPED), tmp_path / "own.npz"
    np.savez(file, **arrays)
    assert np.array_equal(forecast(knot(30), 0.2, 5, file), forecast(knot(30), 0.2, 5, NAME))
    assert main(["forecast", "--predictor", str(file), "--rate", "2"]) == 0
    assert "own.npz" in capsys.readouterr().out
    np.savez(file, **arrays | {"layer_4": 0 * arrays["layer_4"]})
    np.testing.assert_allclose(forecast(knot(30), 0.2, 5, str(file)), knot(30)[[-1] * 5])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"forecaster_format": 2}, "upgrade"),
        ({"forecaster_format": "one"}, "does not hold a forecaster"),
        ({"layer_1": np.zeros((3, 64))}, "shapes"),
        ({"layer_9": np.zeros(())}, "shapes"),
        ({"readout": np.full(16, np.nan)}, "not finite"),
        ({"readout": np.zeros(16)}, "operator"),
        ({"operator": 1e30 * np.eye(16)}, "operator"),
        ({"readout": np.array([Path()])}, "not a forecaster's weights.*allow_pickle"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, change, message):
    np.savez(tmp_path / "bad.npz", **read_arrays(SHIPPED) | change)
    with pytest.raises(KSwarmError, match=message):
        make_predictor(str(tmp_path / "bad.npz"), 1, 0.1, 5)


def test_a_missing_or_cut_file_is_refused(tmp_path):
    (tmp_path / "cut.npz").write_bytes(SHIPPED.read_bytes()[:5000])
    for name, message in (("cut.npz", "truncated"), ("none.npz", "no such file")):
        with pytest.raises(KSwarmError, match=message):
            make_predictor(tmp_path / name, 1, 0.1, 5)
