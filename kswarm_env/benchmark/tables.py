"""The tables of a benchmark, from results.json alone: as text cells, Markdown and LaTeX."""

import re
from typing import Any

from kswarm_env.benchmark.paired import episodes_needed
from kswarm_env.benchmark.statistics import unseen_bound
from kswarm_env.benchmark.typesetting import Table, as_latex, as_markdown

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
    "clean arrival %",
    "better/worse",
    "p (Holm)",
    "verdict on success",
    "pace",
    "control",
)
LABELS = 2  # the columns that are text
MARK = " *"  # ends a difference that is significant
_SCORES = ("control", "success %", "clean arrival %", "collision %", "stuck %", "to goal (s)", "decision (µs)")
_COMPARISONS = ("Δ success", "better/worse", "p (Holm)", "Δ to goal (s)", "verdict on success", "pace")
_TASK_METRICS = (  # the key, the table's title, the unit and the digits
    ("throughput", "Throughput", "goals a UAV and minute", 2),
    ("tracking_error", "Tracking error", "m", 3),
)
_PACES = {"better": "faster", "worse": "slower", "no clear difference": "unclear", "too few episodes": "unclear"}


def cells(results: dict[str, Any]) -> list[list[str]]:
    """Return the lines under `HEADER`. An interval follows its value as " [low, high]"."""
    return [_line(row, results["reference"]) for row in results["rows"]]


def score_table(results: dict[str, Any]) -> Table:
    """Return the columns of `cells` that are each policy's own."""
    return _columns("Scores", _SCORES, cells(results))


def comparison_table(results: dict[str, Any]) -> Table:
    """Return the lines and columns of `cells` that compare a policy with the reference."""
    lines = [line for line, row in zip(cells(results), results["rows"], strict=True) if row["paired"]]
    return _columns(f"Against {results['reference']}", _COMPARISONS, lines)._replace(legend=_legend(results))


def _columns(title: str, chosen: tuple[str, ...], lines: list[list[str]]) -> Table:
    header = (*HEADER[:LABELS], *chosen)
    return Table(title, header, [[line[HEADER.index(name)] for name in header] for line in lines], LABELS)


def further_tables(results: dict[str, Any]) -> list[Table]:
    """Return the tables of tasks, paths, groups, trackers, shields and breaking points, where there are any."""
    tasks = [_task_table(results, *metric) for metric in _TASK_METRICS]
    others = _path_table, _group_table, _tracker_table, _shield_table, _breaking_table
    tables = [*tasks, *(make(results) for make in others)]
    return [table for table in tables if table.lines]


def notes(results: dict[str, Any]) -> list[str]:
    """Return the sentences that belong with the tables."""
    rows, lines = results["rows"], ["Rates are over UAVs; brackets are 95% intervals with the episode as the unit."]
    lines.append("Success is to arrive and never collide; a clean arrival is to arrive before any collision.")
    if any(row["collision_bound"] is not None for row in rows):
        lines.append("Where no collision was seen, the bracket ends at the one-sided 95% bound.")
    if any(row["paired"] for row in rows):
        lines.append(f"Δ is against {results['reference']} on the same episodes; for time, where both succeeded.")
    if counts := sorted({row["episodes"] for row in _tested(results)}):
        bounds = ", ".join(f"{unseen_bound(count):.1%} after {count:,}" for count in counts)
        lines.append(f"An event that was never seen may still be real, at a rate of up to {bounds} episodes.")
    if any(row["paired"]["success_verdict"] == "too few episodes" for row in _tested(results)):
        needed = episodes_needed(len(_tested(results)))
        lines.append(f"With fewer than {needed} episodes there are too few to call a difference, however large.")
    if any(row["upper_bound"] for row in rows):
        lines.append("An UPPER BOUND is shown the obstacles' true future, so it is no fair rival.")
    return [*lines, "A decision is one UAV's at one step, on one thread."]


def failure_line(failure: dict[str, Any]) -> str:
    """Return one line about an entry of `failures`."""
    return f"{failure['policy']} on {failure['scenario']}, {failure['message']}"


def markdown(results: dict[str, Any]) -> str:
    """Return the tables in GitHub's Markdown."""
    return "\n".join(map(as_markdown, _all_tables(results)))


def latex(results: dict[str, Any]) -> str:
    """Return each table as a `tabular`, for the booktabs package."""
    return "\n".join(map(as_latex, _all_tables(results)))


def _all_tables(results: dict[str, Any]) -> list[Table]:
    return [Table("Results", HEADER, cells(results), LABELS, _legend(results)), *further_tables(results)]


def _tested(results: dict[str, Any]) -> list[dict[str, Any]]:
    return [row for row in results["rows"] if "success_verdict" in (row["paired"] or ())]


def _legend(results: dict[str, Any]) -> str:
    count = len(_tested(results))
    family = f", after Holm's correction for each metric's {count:,} comparisons (brackets are not corrected)"
    marks = f"A * marks a clear difference: p < 0.05 in a paired permutation test{family * (count > 1)}."
    return f"{marks} Better/worse counts the episodes in which more, and fewer, UAVs succeeded." if count else ""


def _line(row: dict[str, Any], reference: str) -> list[str]:
    microseconds = 1e6 * row["decision_time"]
    shown = {
        "scenario": row["scenario"],
        "policy": _policy(row),
        "control": row.get("control", "modes"),
        "episodes": f"{row['episodes']:,}",
        "success %": _rate(row, "success"),
        "collision %": _rate(row, "collision"),
        "stuck %": _figure(row["stuck_rate"], None, 100),
        "to goal (s)": _figure(row["time_to_goal"], None, 1),
        "Δ success": "reference" if row["policy"] == reference else "-",
        "decision (µs)": f"{microseconds:,.0f}" if microseconds >= 10 else f"{microseconds:.2f}",
        "clean arrival %": _figure(row.get("clean_arrival_rate"), None, 100),
    }
    if row["paired"]:
        shown |= _compared(row["paired"], reference)
    return [shown.get(title, "-") for title in HEADER]


def _compared(paired: dict[str, Any], reference: str) -> dict[str, str]:
    success = _figure(paired["success_rate"], paired["success_interval"], 100, "+")
    time = _figure(paired["time_to_goal"], paired["time_to_goal_interval"], 1, "+")
    if "success_verdict" not in paired:
        return {"Δ success": success, "Δ to goal (s)": time, "verdict on success": "not tested"}
    verdict, pace, p = paired["success_verdict"], paired["time_to_goal_verdict"], paired["success_p_holm"]
    called = ("better", "worse")
    name = reference if re.fullmatch(r"[A-Za-z0-9-]{1,20}", reference) else "the reference"  # short, and no markup
    return {
        "Δ success": success + MARK * (verdict in called),
        "Δ to goal (s)": time + MARK * (pace in called),
        "better/worse": f"{paired['episodes_better']:,}/{paired['episodes_worse']:,}",
        "p (Holm)": _p_value(p),
        "verdict on success": f"{verdict} than {name}" if verdict in called else verdict,
        "pace": _PACES[pace] if paired["both_succeeded"] else "-",
    }


def _group_table(results: dict[str, Any]) -> Table:
    header = ("scenario", "policy", "group", "UAVs", "success %", "clean arrival %", "collision %", "to goal (s)")
    lines = [
        [
            *(row["scenario"], _policy(row), label, f"{group['num_uavs']:,}"),
            *(_rate(group, name) for name in ("success", "clean_arrival", "collision")),
            _figure(group["time_to_goal"], group["time_to_goal_interval"], 1),
        ]
        for row in results["rows"]
        for label, group in row.get("groups", {}).items()
    ]
    return Table("By group", header, lines, 3)


def _tracker_table(results: dict[str, Any]) -> Table:
    lines = [
        [
            row["scenario"],
            _policy(row),
            *(_figure(row[name], row[f"{name}_interval"], 1) for name in ("false_tracks", "id_switches")),
        ]
        for row in results["rows"]
        if row.get("false_tracks") is not None
    ]
    return Table("Tracking", ("scenario", "policy", "false tracks a flight", "id switches a flight"), lines, 2)


def _shield_table(results: dict[str, Any]) -> Table:
    lines = [
        [row["scenario"], _policy(row), *(_figure(row[name], None, 100) for name in ("override_rate", "unsafe_rate"))]
        for row in results["rows"]
        if row.get("override_rate") is not None
    ]
    legend = "A shield's figures are shares of UAV-steps. Where nothing is safe, it flies the least risky action."
    return Table("Shields", ("scenario", "policy", "overridden %", "nothing safe %"), lines, 2, legend)


def _task_table(results: dict[str, Any], name: str, title: str, unit: str, digits: int) -> Table:
    def figure(source: dict[str, Any], sign: str = "") -> str:
        interval = ", ".join(f"{end:z.{digits}f}" for end in source[f"{name}_interval"] or ())
        return f"{source[name]:{sign}z.{digits}f}" + f" [{interval}]" * bool(interval)

    lines = []
    for row in (row for row in results["rows"] if row.get(name) is not None):
        compared = ["reference" if row["policy"] == results["reference"] else "-", "-", "-"]
        if verdict := (paired := row["paired"] or {}).get(f"{name}_verdict"):
            compared = [figure(paired, "+"), _p_value(paired[f"{name}_p_holm"]), verdict]
        lines.append([row["scenario"], _policy(row), figure(row), *compared])
    return Table(title, ("scenario", "policy", unit, "Δ", "p (Holm)", "verdict"), lines, 2)


def _p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def _path_table(results: dict[str, Any]) -> Table:
    header = ("scenario", "policy", "efficiency %", "acceleration (m/s²)", "all home", "makespan (s)", "flowtime (s)")
    lines = [
        [
            *(row["scenario"], _policy(row), _marked(row, "path_efficiency", 100, 1)),
            *(_marked(row, "mean_acceleration", 1, 3), f"{row['complete_episodes']:,}"),
            *(_marked(row, name, 1, 1) for name in ("makespan", "flowtime")),
        ]
        for row in results["rows"]
        if row.get("path_efficiency") is not None
    ]
    legend = (
        "Efficiency is the shortest path over the path flown. It and the mean acceleration are until arrival, of the "
        "UAVs that succeeded. Makespan and flowtime are over the episodes in which all did."
    )
    return Table("Paths", header, lines, 2, legend)


def _marked(row: dict[str, Any], name: str, scale: int, digits: int) -> str:
    """Return a row's own figure, marked if it clearly differs from the reference's."""
    clear = (row["paired"] or {}).get(f"{name}_verdict") in ("better", "worse")
    return "-" if row[name] is None else f"{scale * row[name]:.{digits}f}" + MARK * clear


def _breaking_table(results: dict[str, Any]) -> Table:
    points = [point for point in results.get("breaking_points", []) if point["status"] != "not numeric"]
    lines = [[f"{point['base_scenario']} by {point['key']}", _policy(point), *_breaking(point)] for point in points]
    legend = "The breaking point is the value at which success first falls through 90%, interpolated linearly."
    return Table("Breaking points", ("sweep", "policy", "breaking point", "95% interval"), lines, 2, legend)


def _breaking(point: dict[str, Any]) -> list[str]:
    first, last, (low, high) = point["values"][0], point["values"][-1], point["interval"]
    value = {"already below": f"already below at {first:g}", "never falls": f"holds to {last:g}"}.get(point["status"])
    if low is None:
        interval = "too few episodes" if high is None else f"{_setting(high)} or less"
    else:
        interval = f"{_setting(low)} or more" if high is None else f"{_setting(low)} to {_setting(high)}"
    return [(value or _setting(point["value"])) + " (then recovers)" * point["recovers"], interval]


def _setting(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _policy(row: dict[str, Any]) -> str:
    return str(row["policy"] + " (UPPER BOUND)" * row["upper_bound"])


def _rate(row: dict[str, Any], name: str) -> str:
    return _figure(row[f"{name}_rate"], row[f"{name}_interval"], 100)


def _figure(value: float | None, interval: list[float] | None, scale: int, sign: str = "") -> str:
    if value is None:
        return "-"
    # One collision among thousands must not read as none, nor one failure as 100%.
    digits = 1
    while scale == 100 and digits < 6 and 0 < abs(value) < 1 and abs(round(100 * value, digits)) in (0, 100):
        digits += 1
    text = f"{scale * value:{sign}z.{digits}f}"
    if not interval:
        return text
    # Nor may a difference's interval seem to reach 0 when it does not.
    ends = [scale * end for end in interval]
    low, high = (f"{end:.1g}" if sign and 0 < abs(end) < 0.05 else f"{end:z.1f}" for end in ends)
    return f"{text} [{low}, {high}]"
