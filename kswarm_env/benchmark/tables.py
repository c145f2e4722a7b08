"""The table of a benchmark, from results.json alone: as text cells, Markdown and LaTeX."""

import re
from typing import Any

HEADER = (
    "scenario",
    "policy",
    "episodes",
    "success %",
    "collision %",
    "stuck %",
    "to goal (s)",
    "Δ success",
    "Δ to goal (s)",
    "decision (µs)",
)
LABELS = 2  # the columns that are text
_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\ a bracket or a star would be read as its argument
    "]": "{]}",
    "*": "{*}",
    "Δ": r"$\Delta$",
    "µ": r"$\mu$",
}


def cells(results: dict[str, Any]) -> list[list[str]]:
    """Return the lines under `HEADER`. An interval follows its value as " [low, high]"."""
    return [_line(row, results["reference"]) for row in results["rows"]]


def notes(results: dict[str, Any]) -> list[str]:
    """Return the sentences that belong under the table."""
    rows, lines = results["rows"], ["Rates are over UAVs; brackets are 95% intervals with the episode as the unit."]
    if any(row["collision_bound"] is not None for row in rows):
        lines.append("Where no collision was seen, the bracket ends at the one-sided 95% bound.")
    if any(row["paired"] for row in rows):
        lines.append(f"Δ is against {results['reference']} on the same episodes; for time, where both succeeded.")
    if any(row["upper_bound"] for row in rows):
        lines.append("An UPPER BOUND is shown the obstacles' true future, so it is no fair rival.")
    return [*lines, "A decision is one UAV's at one step, on one thread."]


def failure_line(failure: dict[str, Any]) -> str:
    """Return one line about an entry of `failures`."""
    return f"{failure['policy']} on {failure['scenario']}, {failure['message']}"


def markdown(results: dict[str, Any]) -> str:
    """Return the table in GitHub's Markdown."""
    lines = [[*map(_markdown_text, line[:LABELS]), *line[LABELS:]] for line in cells(results)]
    rule = ["---"] * LABELS + ["---:"] * (len(HEADER) - LABELS)
    return "".join(f"| {' | '.join(line)} |\n" for line in (HEADER, rule, *lines))


def latex(results: dict[str, Any]) -> str:
    """Return the table as a `tabular`, for the booktabs package."""
    head, *body = (" & ".join(map(_latex_text, line)) + r" \\" for line in (HEADER, *cells(results)))
    columns = "l" * LABELS + "r" * (len(HEADER) - LABELS)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _markdown_text(name: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", " ".join(name.splitlines()))


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in " ".join(text.splitlines()))


def _line(row: dict[str, Any], reference: str) -> list[str]:
    paired, microseconds = row["paired"], 1e6 * row["decision_time"]
    differences = ["reference" if row["policy"] == reference else "-", "-"]
    if paired:
        differences = [
            _figure(paired["success_rate"], paired["success_interval"], 100, "+"),
            _figure(paired["time_to_goal"], paired["time_to_goal_interval"], 1, "+"),
        ]
    return [
        row["scenario"],
        row["policy"] + " (UPPER BOUND)" * row["upper_bound"],
        f"{row['episodes']:,}",
        _figure(row["success_rate"], row["success_interval"], 100),
        _figure(row["collision_rate"], row["collision_interval"], 100),
        _figure(row["stuck_rate"], None, 100),
        _figure(row["time_to_goal"], None, 1),
        *differences,
        f"{microseconds:,.0f}" if microseconds >= 10 else f"{microseconds:.2f}",
    ]


def _figure(value: float | None, interval: list[float] | None, scale: int, sign: str = "") -> str:
    if value is None:
        return "-"
    # One collision among thousands must not read as none, nor one failure as 100%.
    digits = 1
    while scale == 100 and digits < 6 and 0 < abs(value) < 1 and abs(round(100 * value, digits)) in (0, 100):
        digits += 1
    text = f"{scale * value:{sign}z.{digits}f}"
    return f"{text} [{scale * interval[0]:z.1f}, {scale * interval[1]:z.1f}]" if interval else text
