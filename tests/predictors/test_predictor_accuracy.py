"""The accuracy that docs/predictors.md claims, and the command that measures it."""

import numpy as np
import pytest

from kswarm_baselines import forecast
from kswarm_baselines.forecasting.cases import PATHS, Case, Protocol, recorded_case, watched_paths
from kswarm_baselines.forecasting.scoring import best_line_fit, score_line_fit, score_predictor
from kswarm_cli.main import main
from kswarm_env.tracks import Track, read_tracks


@pytest.mark.parametrize(
    ("path", "lap", "limit"), [(0, 20, 0.80), (1, 20, 0.83), (2, 20, 0.51), (0, 45, 0.80), (1, 35, 0.83)]
)
def test_koopman_beats_gp_by_the_papers_ratios(path, lap, limit):
    protocol = Protocol(seed=11)
    case = watched_paths(protocol, lap=lap)[path]
    case = case._replace(truths=case.truths[:1], measurements=case.measurements[:1], known=case.known[:1])
    assert score_predictor("koopman", case, protocol).rmse <= limit * score_predictor("gp", case, protocol).rmse


@pytest.mark.parametrize(
    ("file", "limit"), [("crazyflie_circle.csv", 0.7), ("crazyflie_figure8.csv", 0.7), ("kaist_figure8.tum.txt", 0.9)]
)
def test_koopman_beats_the_best_line_on_flights(real_tracks, file, limit):
    tracks = read_tracks(real_tracks / file)
    for seed in range(10, 14):
        protocol = Protocol(ahead=1, warm_up=10, seed=seed)
        case = recorded_case(file, tracks, protocol)
        assert score_predictor("koopman", case, protocol).rmse <= limit * best_line_fit(case, protocol)[1].rmse


def test_pedestrians(real_tracks):
    protocol = Protocol(rate=2.5, noise=0, ahead=4.8, observed=8)
    case = recorded_case("zara01", read_tracks(real_tracks / "ucy_zara01.txt"), protocol)
    last_step = score_line_fit(2, case, protocol)
    assert (round(last_step.ade, 3), round(last_step.mae, 3)) == (0.427, 0.952)
    assert score_predictor("koopman", case, protocol).ade <= 1.05 * 0.427


def slow_obstacles(shape, ticks, dropout):
    """Obstacles as a UAV sees them: at a constant low speed, with 12 mm of noise."""
    generator, truths = np.random.default_rng(5), []
    for _ in range(40):
        metres = generator.uniform(0, 20) + generator.uniform(0.05, 0.18) * 0.2 * np.arange(ticks)
        if shape == "bouncing line":
            truths.append(np.outer(abs(metres % 8 - 4), [0.6, 0.8, 0]))
            continue
        points = generator.uniform(0.3, 1) * np.column_stack(PATHS[shape](np.linspace(0, 2 * np.pi, 999)))
        along = np.cumsum(np.linalg.norm(np.diff(points, axis=0, prepend=points[:1]), axis=1))
        truths.append(np.column_stack([np.interp(metres % along[-1], along, axis) for axis in points.T]))
    measured = truths + generator.normal(0, 0.012, (40, ticks, 3))
    measured[:, 1:][generator.random((40, ticks - 1)) < dropout] = np.nan
    return Case(shape, truths, list(measured), planar=False, known=list(np.ones((40, ticks), bool)))


@pytest.mark.parametrize("shape", [*PATHS, "bouncing line"])
@pytest.mark.parametrize("dropout", [0.0, 0.2])
@pytest.mark.parametrize(("seen", "warm_up", "on_curves"), [(15, 1, 1.0), (50, 20, 0.75)])
def test_koopman_holds_its_own_on_slow_obstacles(shape, dropout, seen, warm_up, on_curves):
    protocol, case = Protocol(rate=5, ahead=4, warm_up=warm_up), slow_obstacles(shape, 5 * seen + 20, dropout)
    ratio = score_predictor("koopman", case, protocol).rmse / score_predictor("constant-velocity", case, protocol).rmse
    assert ratio <= (1.05 if shape == "bouncing line" else on_curves)


def test_paper_koopman_is_as_good_as_the_noise_in_the_papers_scenario():
    angle = 0.15 * 0.01 * np.arange(1000)
    truth = np.column_stack([2.5 + 0.3 * np.cos(angle), 0.3 * np.sin(angle), 0 * angle])
    measured = truth + np.random.default_rng(0).normal(0, 0.002, truth.shape) * [1, 1, 0]
    case = Case("ring", [truth], [measured], planar=True, known=[np.ones(1000, bool)])
    assert (
        score_predictor("koopman-paper", case, Protocol(rate=100, ahead=0.04, warm_up=0.1)).rmse < 1.25 * 0.002 * 2**0.5
    )


def test_scores_match_plain_loops():
    protocol = Protocol(rate=2, warm_up=1.5)
    case = watched_paths(protocol)[1]
    ticks = range(protocol.lead, len(case.truths[0]) - protocol.steps + 1)
    pairs = [(seen[:tick], case.truths[0][tick + 3]) for tick in ticks for seen in case.measurements]
    errors = [np.linalg.norm(forecast(past, 0.5, 4, "constant-velocity")[-1] - true) for past, true in pairs]
    assert np.allclose(score_predictor("constant-velocity", case, protocol).errors, errors)
    lines = [(np.polyfit(np.arange(-len(past), 0)[-5:], past[-5:], 1), true) for past, true in pairs]
    errors = [np.linalg.norm(3 * slope + offset - true) for (slope, offset), true in lines]
    assert score_line_fit(5, case, protocol).mae == pytest.approx(np.mean(errors))


def test_no_forecast_is_scored_from_or_into_a_gap():
    times = np.delete(np.arange(60) / 10, [30, 31, 32])
    track = Track("a", times, np.column_stack([times**2, times, times]))
    protocol = Protocol(noise=0.0, ahead=1.0, warm_up=1.0)
    case = recorded_case("gap", [track], protocol)
    starts = np.setdiff1d(np.arange(9, 50), [20, 21, 22, 30, 31, 32]) / 10
    np.testing.assert_allclose(score_predictor("static", case, protocol).errors, np.hypot(2 * starts + 1, 2**0.5))
    assert len(score_line_fit(2, case, protocol).errors) == len(starts)


def test_command_prints_the_table_and_draws(tmp_path, capsys):
    assert main(["forecast", "--predictor", "koopman", "--rate", "5", "--out", str(tmp_path / "plots")]) == 0
    printed = capsys.readouterr().out
    assert all(word in printed for word in (*PATHS, "koopman", "RMSE", "MAE", "MaxErr"))
    assert (tmp_path / "plots" / "forecasts.png").read_bytes().startswith(b"\x89PNG")


def test_command_scores_a_file(tmp_path, capsys):
    file = tmp_path / "line.csv"
    file.write_text("t,x,y\n" + "".join(f"{tick / 10},{tick / 20},1\n" for tick in range(40)))
    assert main(["forecast", str(file), "--predictor", "static", "--warm-up", "1"]) == 0
    assert "0.5000" in capsys.readouterr().out
    assert main(["forecast", str(file)]) == 1
    assert "--warm-up" in capsys.readouterr().err


@pytest.mark.parametrize("burst", [[0], [0, 0.001, 0.002]])
def test_a_slow_file_is_never_upsampled(tmp_path, capsys, burst):
    file, times = tmp_path / "slow.csv", [0.4 * tick + late for tick in range(40) for late in burst]
    file.write_text("t,x,y\n" + "".join(f"{time:.3f},{time / 2},1\n" for time in times))
    assert main(["forecast", str(file), "--predictor", "static"]) == 0
    assert "at 2.5" in capsys.readouterr().out
    assert main(["forecast", str(file), "--rate", "10"]) == 1
    assert "set --rate to 2.5" in capsys.readouterr().err


@pytest.mark.parametrize("flags", ["--rate 0", "--noise nan", "--ahead 0", "--seed -1", "--lap 0", "--predictor gpp"])
def test_command_refuses_in_one_line(flags, capsys):
    assert main(["forecast", *flags.split()]) == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
