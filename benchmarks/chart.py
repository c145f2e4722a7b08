"""Draws the chart of docs/results.md from FOLDERS that `kswarm bench` wrote: success in each challenge scenario.

Where several folders hold a policy's row for a scenario, the last one counts.
"""

from pathlib import Path
from typing import Any

import click
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kswarm_env.benchmark import load_results
from kswarm_env.benchmark.plan import SUITES
from kswarm_env.errors import KSwarmError, unknown
from kswarm_env.inputs.files import replacing
from kswarm_env.rendering import style
from kswarm_env.rendering.figures import LOOK

SUITE, EXPERT = "challenge-v1", "smpc-v3"
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "challenge.png"
ACROSS = 3  # panels
# From Okabe and Ito's palette. A bar is named by its row, so nothing rests on colour alone.
EXPERT_COLOUR, COLOUR = "#e69f00", "#56b4e9"

Row = dict[str, Any]
Scores = dict[str, dict[str, Row]]  # by policy, then by scenario


def read_scores(folders: list[Path], policies: list[str]) -> Scores:
    """Return the rows of these policies, in order; without any, those of all, the most successful first."""
    scores: Scores = {}
    for folder in folders:
        for row in load_results(folder)["rows"]:
            if row["scenario"] in SUITES[SUITE].episodes:
                scores.setdefault(row["policy"], {})[row["scenario"]] = row
    if not scores:
        raise KSwarmError(f"these folders have no scenario of {SUITE}")
    for policy in policies:
        if policy not in scores:
            raise unknown("policy", policy, list(scores))
    means = {policy: np.mean([row["success_rate"] for row in rows.values()]) for policy, rows in scores.items()}
    return {policy: scores[policy] for policy in policies or sorted(means, key=lambda policy: -means[policy])}


def draw_panel(axes: Axes, scenario: str, scores: Scores) -> None:
    for place, (policy, rows) in enumerate(scores.items()):
        figure = "not run"
        if row := rows.get(scenario):
            success, (low, high) = 100 * row["success_rate"], 100 * np.array(row["success_interval"])
            axes.barh(place, success, 0.72, color=EXPERT_COLOUR if policy == EXPERT else COLOUR)
            axes.plot([low, high], [place, place], color=style.INK, lw=1.2, marker="|", ms=5)
            figure = f"{success:.1f}"
        axes.text(125, place, figure, ha="right", va="center", color=style.INK)
    axes.set(xlim=(0, 125), xticks=range(0, 101, 25), ylim=(len(scores) - 0.4, -0.6))
    axes.set_title(scenario, loc="left", weight="bold", size=12)
    axes.grid(False, axis="y")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def draw_chart(scores: Scores) -> Figure:
    scenarios = SUITES[SUITE].episodes
    down = -(-len(scenarios) // ACROSS)
    figure = Figure((10, 0.5 + down * (0.6 + 0.24 * len(scores))), layout="constrained")
    figure.get_layout_engine().set(wspace=0.06, hspace=0.06)
    panels = figure.subplots(down, ACROSS, sharey=True)
    for axes, scenario in zip(panels.flat, scenarios, strict=False):
        draw_panel(axes, scenario, scores)
    names = [
        style.shortened(policy, 36) + " (upper bound)" * any(row["upper_bound"] for row in rows.values())
        for policy, rows in scores.items()
    ]
    panels[0, 0].set_yticks(range(len(names)), names)
    counts = sorted(row["episodes"] for rows in scores.values() for row in rows.values())
    episodes = " to ".join(dict.fromkeys(map(str, (counts[0], counts[-1]))))
    figure.supxlabel(f"UAVs that arrive and never collide, in %, with 95% intervals; {episodes} episodes each", size=10)
    return figure


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--policy", "policies", multiple=True, help="Only these, in this order, and not all by their success.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default=PICTURE, help="The picture to write.")
def main(folders: list[Path], policies: list[str], out: Path) -> None:
    try:
        scores = read_scores(folders, policies)
        with matplotlib.rc_context(LOOK | {"font.size": 10}), replacing(out) as draft:
            draw_chart(scores).savefig(draft, dpi=110)
    except KSwarmError as error:
        raise click.ClickException(str(error)) from None
    click.echo(f"Wrote {out}")


if __name__ == "__main__":
    main()
