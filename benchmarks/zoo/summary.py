"""The table and the learning curves of the runs' results."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

Results = list[dict[str, Any]]

_COLOURS = {"raw": "#7f7f7f", "compact": "#0072b2", "predictive": "#d55e00"}


def _values(results: Results, key: str) -> list[Any]:
    return list(dict.fromkeys(result[key] for result in results))


def _where(results: Results, **wanted: str) -> Results:
    return [result for result in results if wanted.items() <= result.items()]


def table(results: Results) -> str:
    """Return Markdown: the mean success over the seeds in %, its range, and the range of the runs' CPU times."""
    columns = [
        (scenario, kind) for scenario in _values(results, "scenario") for kind in _values(results, "observation")
    ]
    lines = [["Learner", *(f"`{scenario}`, {kind}" for scenario, kind in columns), "CPU s"]]
    lines.append(["---", *["---:"] * (len(columns) + 1)])
    for learner in _values(results, "learner"):
        own = _where(results, learner=learner)
        cells = [[100 * each["success"] for each in _where(own, scenario=s, observation=o)] for s, o in columns]
        scores = [f"{np.mean(cell):.1f} ({min(cell):.0f}–{max(cell):.0f})" for cell in cells]
        seconds = [result["seconds"] for result in own]
        lines.append([learner, *scores, f"{min(seconds):.0f}–{max(seconds):.0f}"])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def draw_curves(results: Results, path: Path) -> None:
    """Draw a panel for each learner and scenario, with the mean and the range of the seeds for each observation."""
    learners, scenarios = _values(results, "learner"), _values(results, "scenario")
    figure = Figure(figsize=(1.9 * len(learners) + 1.5, 2.3 * len(scenarios) + 0.8), layout="constrained")
    panels = figure.subplots(len(scenarios), len(learners), sharey=True, squeeze=False)
    for (row, column), axes in np.ndenumerate(panels):
        own = _where(results, scenario=scenarios[row], learner=learners[column])
        for kind in _values(own, "observation"):
            spent, scores = np.array([each["curve"] for each in _where(own, observation=kind)]).T
            axes.plot(spent[:, 0], 100 * scores.mean(axis=1), marker=".", color=_COLOURS[kind], label=kind)
            band = 100 * scores.min(axis=1), 100 * scores.max(axis=1)
            axes.fill_between(spent[:, 0], *band, color=_COLOURS[kind], alpha=0.2, linewidth=0)
        unit = "gradient steps" if "data" in own[0]["settings"] else "UAV-steps"
        axes.set(title="" if row else learners[column], xlabel=unit if row == len(scenarios) - 1 else "")
        axes.set(xlim=(0, None), ylim=(0, 102), ylabel="" if column else f"success in {scenarios[row]} (%)")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.grid(alpha=0.3)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)
