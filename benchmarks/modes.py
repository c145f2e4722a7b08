"""What the 13 modes cost: `python benchmarks/modes.py FOLDER`, from a `kswarm bench` of a switched MPC and free ones.

It prints the table, with the paired tests against the benchmark's reference, and draws modes.png into the folder.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from kswarm_env.benchmark import load_results

METRICS = {  # by title: the key, the stem of its interval's and its test's keys, the scale, and the digits
    "success (%)": ("success_rate", "success", 100, 1),
    "time to goal (s)": ("time_to_goal", "time_to_goal", 1, 1),
    "mean acceleration (m/s²)": ("mean_acceleration", "mean_acceleration", 1, 3),
    "decision (µs)": ("decision_time", "decision_time", 1e6, 0),
}
COLOURS = {"modes": "#0072b2", "velocity": "#d55e00"}


def cell(row: dict, key: str, stem: str, scale: float, digits: int) -> str:
    text, paired = f"{scale * row[key]:,.{digits}f}", row["paired"] or {}
    if key not in paired:
        return text
    p = paired[f"{stem}_p_holm"]
    return f"{text} ({scale * paired[key]:+.{digits}f}, p {'< 0.001' if p < 0.001 else f'= {p:.2g}'})"


def draw(rows: list[dict], path: Path) -> None:
    figure = Figure(figsize=(11, 0.4 * len(rows) + 1.1), layout="constrained")
    panels = figure.subplots(1, len(METRICS), sharey=True)
    for axes, (title, (key, stem, scale, _)) in zip(panels, METRICS.items(), strict=True):
        for place, row in enumerate(rows):
            colour, interval = COLOURS[row["control"]], row.get(f"{stem}_interval") or []
            axes.plot([scale * end for end in interval], [place] * len(interval), color=colour)
            axes.plot(scale * row[key], place, "o", color=colour, label=row["control"])
        axes.set(xlabel=title, xscale="log" if key == "decision_time" else "linear")
        axes.grid(axis="x", alpha=0.3)
    panels[0].set_yticks(range(len(rows)), [f"{row['scenario']}: {row['policy']}" for row in rows])
    panels[0].invert_yaxis()
    handles, labels = panels[0].get_legend_handles_labels()
    kinds = dict(zip(labels, handles, strict=True))
    figure.legend(kinds.values(), kinds, loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    found = load_results(folder)["rows"]
    print(f"| Scenario | Policy | {' | '.join(METRICS)} |\n|---|---|{'---:|' * len(METRICS)}")
    for each in found:
        cells = " | ".join(cell(each, *metric) for metric in METRICS.values())
        print(f"| `{each['scenario']}` | `{each['policy']}` | {cells} |")
    draw(found, folder / "modes.png")
