"""`kswarm forecast`."""

from pathlib import Path
from typing import Any

import click

from kswarm_baselines.forecasting.cases import Case, Protocol, recorded_case, recorded_rate, watched_paths
from kswarm_baselines.forecasting.plot import plot_forecasts
from kswarm_baselines.forecasting.scoring import Score, best_line_fit, score_line_fit, score_predictor
from kswarm_baselines.predictors import PREDICTORS, make_predictor
from kswarm_cli.printing import print_table, progress_bar
from kswarm_cli.tracks import read_with_notes, track_options
from kswarm_env.errors import KSwarmError
from kswarm_env.tracks import TrackOptions


@click.command("forecast")
@click.argument("file", type=click.Path(path_type=Path), required=False)
@click.option("--predictor", "names", multiple=True, help="A name, an .npz or module:attr; repeatable.  [default: all]")
@click.option("--rate", type=float, metavar="HZ", help="Samples a second.  [default: 10, or FILE's own if lower]")
@click.option("--noise", type=float, metavar="METRES", help="Added to each axis.  [default: 0.005; with FILE, 0]")
@click.option("--ahead", type=float, metavar="SECONDS", help="The look-ahead.  [default: 2; with FILE, 1]")
@click.option("--warm-up", type=float, metavar="SECONDS", help="History before scoring.  [default: 15; with FILE, 10]")
@click.option("--observed", type=int, metavar="SAMPLES", help="Instead of a warm-up, start cold from so many samples.")
@click.option("--size", type=float, metavar="METRES", help="The radius of the synthetic paths.  [default: 1]")
@click.option("--lap", type=float, metavar="SECONDS", help="The lap time of the synthetic paths.  [default: 20]")
@click.option("--seed", default=0, help="Draws the noise, and where the synthetic paths start.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="A folder for the plot, forecasts.png.")
@track_options
def command(file: Path | None, names: tuple[str, ...], out: Path | None, options: TrackOptions, **flags: Any) -> None:
    """Compare obstacle predictors by their forecast errors.

    Without FILE, three UAVs watch an obstacle fly a circle, a figure-eight and a butterfly curve, as in the paper.
    With FILE, its recorded tracks are forecast. Errors are distances from the true position at the look-ahead; ADE is
    the mean over all steps up to it. "In radius" is the share of them within the predictor's 90% radius.
    """
    names = tuple(dict.fromkeys(names or PREDICTORS))
    protocol, cases = _prepare(file, options, {key: value for key, value in flags.items() if value is not None})
    for name in names:  # a misspelt name or an unwritable folder should not have to wait for the scores
        make_predictor(name, 1, 1 / protocol.rate, protocol.steps)
    if out:
        out.mkdir(parents=True, exist_ok=True)
    results = _score_all(cases, names, protocol)
    _print_scores(results, protocol, against_gp=file is None and "gp" in names)
    if out:
        plot_forecasts(results, protocol.steps / protocol.rate, out / "forecasts.png")
        click.echo(f"wrote {out / 'forecasts.png'}", err=True)


def _prepare(file: Path | None, options: TrackOptions, given: dict[str, Any]) -> tuple[Protocol, list[Case]]:
    shape = {key: given.pop(key) for key in ("size", "lap") if key in given}
    if "observed" in given and "warm_up" in given:
        raise KSwarmError("--observed takes the place of --warm-up; give only one of them")
    if file is None:
        if options != TrackOptions():
            raise KSwarmError("the options that say how to read a track file need a FILE")
        protocol = Protocol(**given)
        return protocol, watched_paths(protocol, **shape)
    if shape:
        raise KSwarmError("--size and --lap shape the synthetic paths; they do not go with a FILE")
    tracks = read_with_notes(file, options)
    rate = min(Protocol.rate, recorded_rate(tracks))
    defaults: dict[str, Any] = {"rate": rate, "noise": 0.0, "ahead": max(1.0, 1 / rate), "warm_up": 10.0}
    protocol = Protocol(**(defaults | given))
    return protocol, [recorded_case(file.name, tracks, protocol)]


def _score_all(cases: list[Case], names: tuple[str, ...], protocol: Protocol) -> list[tuple[Case, dict[str, Score]]]:
    results: list[tuple[Case, dict[str, Score]]] = [(case, {}) for case in cases]
    with progress_bar("forecasting") as advance:
        for row, (case, scores) in enumerate(results):
            for name in names:
                advance(row * len(names) + len(scores), len(cases) * len(names))
                scores[name] = score_predictor(name, case, protocol)
    return results


def _print_scores(results: list[tuple[Case, dict[str, Score]]], protocol: Protocol, against_gp: bool) -> None:
    rows = []
    for case, scores in results:
        window, line = best_line_fit(case, protocol)
        yardsticks = {f"best line ({window} samples)": line, "last step": score_line_fit(2, case, protocol)}
        reference = scores["gp"].rmse if against_gp else line.rmse
        for name, score in (scores | yardsticks).items():
            metres = (f"{value:.4f}" for value in (score.rmse, score.mae, score.max_error, score.ade))
            ratio = f"{score.rmse / reference:.2f}" if reference > 1e-9 else "-"
            held = "-" if score.coverage is None else f"{score.coverage:.0%}"
            rows.append([case.name, name, str(len(score.errors)), *metres, held, ratio])
    click.echo(
        f"Errors in metres, {protocol.steps / protocol.rate:g} s ahead, at {protocol.rate:g} Hz "
        f"with {1000 * protocol.noise:g} mm of noise added"
    )
    last = "RMSE / gp" if against_gp else "RMSE / best line"
    print_table(["path", "predictor", "forecasts", "RMSE", "MAE", "MaxErr", "ADE", "in radius", last], rows, labels=2)
