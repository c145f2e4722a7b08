"""Draws forecasts against the true path."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from kswarm_baselines.forecasting.cases import Case
from kswarm_baselines.forecasting.scoring import Score
from kswarm_env.inputs.files import replacing


def plot_forecasts(results: Sequence[tuple[Case, Mapping[str, Score]]], seconds: float, path: Path) -> None:
    """Write a PNG with a row for each case and a column for each predictor, seen from above."""
    from matplotlib.figure import Figure

    columns = len(results[0][1])
    figure = Figure(figsize=(max(3.2 * columns, 6.0), 3.2 * len(results) + 0.6), layout="constrained")
    grid = figure.subplots(len(results), columns, squeeze=False)
    for panels, (case, scores) in zip(grid, results, strict=True):
        for panel, (name, score) in zip(panels, scores.items(), strict=True):
            _draw(panel, case, score)
            panel.set_title(f"{name}: RMSE {score.rmse:.3f} m", fontsize=10, parse_math=False)
        panels[0].set_ylabel(f"{case.name}\ny (m)", parse_math=False)
    for panel in grid[-1]:
        panel.set_xlabel("x (m)")
    figure.suptitle(f"True path (grey) and forecasts of {seconds:g} s (blue, from the dot)", fontsize=11)
    with replacing(path) as draft:
        figure.savefig(draft, format="png", dpi=110)


def _draw(panel: Any, case: Case, score: Score) -> None:
    for track in {track for track, _ in score.shown}:
        panel.plot(*case.truths[track][:, :2].T, color="0.7", linewidth=1)
    # The true path sets the view, so that all predictors are seen at one scale.
    middle = panel.dataLim.get_points().mean(axis=0)
    half = 0.7 * max(panel.dataLim.width, panel.dataLim.height, 0.01)
    for _, forecast in score.shown:
        panel.plot(*forecast[:, :2].T, color="tab:blue", linewidth=1.6, marker="o", markersize=4, markevery=[0])
    panel.set(xlim=(middle[0] - half, middle[0] + half), ylim=(middle[1] - half, middle[1] + half), aspect="equal")
