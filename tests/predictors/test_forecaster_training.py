"""`kswarm train forecaster`, and the compiled model against its twin in torch."""

import numpy as np
import pytest

from kswarm_agents.forecaster import train_forecaster
from kswarm_agents.forecaster.examples import draw_examples, generated_pool
from kswarm_baselines import forecast
from kswarm_baselines.forecasting.cases import Protocol, recorded_case
from kswarm_baselines.forecasting.scoring import score_predictor
from kswarm_baselines.predictors.history import empty_history
from kswarm_baselines.predictors.learned.analogues import LAP, REACH, RETRACED, TURNED
from kswarm_baselines.predictors.learned.features import describe, make_description
from kswarm_baselines.predictors.learned.weights import SHIPPED, SPANS, read_weights
from kswarm_baselines.predictors.learned.window import load_window
from kswarm_cli.main import main
from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.jit import kernel
from kswarm_env.tracks import Track

torch = pytest.importorskip("torch")
from kswarm_agents.forecaster import run  # noqa: E402
from kswarm_agents.forecaster.network import Lifting  # noqa: E402


@kernel
def _describe(about, history, encoder):
    count, blocks, unit = load_window(about.window, history, 0, 3, 1)
    describe(about, encoder, count, blocks, unit, 3)
    return unit


def described(past, lifting):
    history, about = empty_history(1, len(past)), make_description()
    history.positions[0, : len(past)], history.measured[:], history.length[0] = past, True, len(past)
    return about, _describe(about, history, lifting.encoder)


@pytest.mark.parametrize("count", [5, 30, 90])
def test_the_kernels_agree_with_torch(count):
    past, lifting = (
        np.random.default_rng(count).normal(0.3, 1, (count, 3)).cumsum(axis=0),
        Lifting(read_weights(SHIPPED)),
    )
    about, unit = described(past, lifting)
    paths, _ = lifting(torch.tensor(about.features[None]), torch.tensor(about.analogues[None]))
    expected = past[-1] + unit * (paths[0].detach().numpy() * SPANS).T @ about.window.frame
    np.testing.assert_allclose(forecast(past, 0.1, REACH, "koopman-learned"), expected[1:], atol=1e-3)


def test_each_analogue_finds_the_repeat_that_it_is_for():
    angle, lifting = 0.061 * np.arange(150), Lifting(read_weights(SHIPPED))
    lopsided = np.exp(1.5j * angle) + 0.3j * np.exp(3j * angle) + 0.2 * np.exp(-1.5j * angle)
    pinwheel = np.exp(1j * angle) + 0.3j * np.exp(4j * angle) + 0.2 * np.exp(-2j * angle)
    mirrored = (angle - 3.05) + 1j * np.exp(-((angle - 3.05) ** 2))
    for kind, points, count in ((LAP, lopsided, 90), (TURNED, pinwheel, 65), (RETRACED, mirrored, 66)):
        track = np.column_stack([points.real, points.imag, 0 * angle])
        about, unit = described(track[:count], lifting)
        paths = unit * (about.analogues[kind] @ lifting.powers.numpy() * SPANS).T @ about.window.frame
        assert abs(paths - (track[count - 1 : count + REACH] - track[count - 1])).max() < 0.02


def test_every_generated_example_is_finite_and_the_shipped_radius_holds_on_them():
    random, lifting = np.random.default_rng(99), Lifting(read_weights(SHIPPED))
    examples = draw_examples(generated_pool(random, 600), lifting.encoder, random, 3000)
    assert all(np.isfinite(array).all() for array in examples)
    assert 0.87 < lifting.losses(examples).coverage < 0.93


@pytest.mark.slow
def test_it_learns_and_an_interrupted_run_ends_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "_BATCH", 256)
    monkeypatch.setattr(run, "_ROUND", 10)
    whole = []
    weights = train_forecaster(tmp_path / "whole", on_progress=whole.append, examples=256 * 30)
    assert whole[-1].error < 0.8 * whole[0].error

    def interrupt(progress):
        if progress.examples:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train_forecaster(tmp_path / "parts", on_progress=interrupt, examples=256 * 30)
    with pytest.raises(KSwarmError, match="another seed"):
        train_forecaster(tmp_path / "parts", examples=256 * 30, seed=1)
    resumed = train_forecaster(tmp_path / "parts", examples=256 * 30)
    assert all(map(np.array_equal, read_weights(weights).layers, read_weights(resumed).layers))


def test_a_resumed_run_judges_the_weights_that_are_there(tmp_path):
    weights = train_forecaster(tmp_path, examples=64)
    weights.unlink()
    assert read_weights(train_forecaster(tmp_path, examples=64)).layers


def braking(seed, count):
    """Tracks that all stop after a second and a half, as no generated one does."""
    times, headings = np.arange(30) / 10, np.random.default_rng(seed).uniform(0, 7, count)
    return [Track(str(h), times, np.outer(np.minimum(times, 1.5), [np.cos(h), np.sin(h), 0])) for h in headings]


@pytest.mark.slow
def test_fitting_learns_a_users_motion(tmp_path, capsys):
    rows = [f"{t},{track.id},{x},{y}\n" for track in braking(0, 40) for t, (x, y, _) in zip(*track[1:3], strict=True)]
    (tmp_path / "own.csv").write_text("t,id,x,y\n" + "".join(rows))
    assert main(["train", "forecaster", str(tmp_path / "own.csv"), "--out", str(tmp_path), "--examples", "50000"]) == 0
    assert "predictor=" in capsys.readouterr().out
    protocol = Protocol(noise=0.02, ahead=1, warm_up=0.5)
    case = recorded_case("others", braking(1, 10), protocol)
    fitted, shipped = (score_predictor(file, case, protocol).rmse for file in (tmp_path / "forecaster.npz", SHIPPED))
    assert fitted < 0.8 * shipped


def test_too_little_data_is_refused_with_how_much_is_needed(tmp_path):
    with pytest.raises(KSwarmError, match=r"90 samples at 10 Hz, and 1,000 are needed \(100 s"):
        train_forecaster(tmp_path / "out", [braking(0, 3)])
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("flags", ["--examples 0", "--rate 5", "--seed -1", "none.csv"])
def test_the_command_refuses_in_one_line(tmp_path, flags, capsys):
    assert main(["train", "forecaster", "--out", str(tmp_path), *flags.split()]) == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
