"""The report's charts. Each is an SVG in a data URL, so nothing in a name can become part of the page."""

import base64
import io
from collections.abc import Iterable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from kswarm_env.benchmark.breaking import THRESHOLD
from kswarm_env.machinery.arrays import Array
from kswarm_env.rendering import style
from kswarm_env.rendering.figures import LOOK
from kswarm_env.report.scores import Score

_ACROSS, _WIDTH, _PANEL_HEIGHT = 3, 12.0, 2.7  # panels, inches, inches
_MARKERS = "osD^vPX"
_CURVE_POINTS = 200
_SPACING = {"figure.constrained_layout.h_pad": 0.1, "figure.constrained_layout.w_pad": 0.1}  # inches


def draw_charts(scores: list[Score]) -> dict[str, str]:
    """Return the charts that these scores allow, by name."""
    looks, scenarios = _looks(scores), _grouped((score.scenario, score) for score in scores)
    sweeps = _grouped((score.sweep.series, score) for score in scores if score.sweep)
    distances = [
        (f"{style.shortened(name, 30)}: to {kind}", [(score, getattr(score, field)) for score in group], group[0])
        for name, group in scenarios.items()
        for kind, field in (("obstacles", "obstacle_distances"), ("other UAVs", "uav_distances"))
        if any(np.isfinite(getattr(score, field)).any() for score in group)
    ]
    charts = {
        "cost": (_draw_cost, list(scenarios.items())),
        "distances": (_draw_distances, distances),
        "sweeps": (_draw_sweep, [(*each, rate) for each in sweeps.items() for rate in ("success", "collision")]),
    }
    with matplotlib.rc_context(LOOK | {"svg.fonttype": "none", "svg.hashsalt": "kswarm"} | _SPACING):
        return {name: _chart(draw, panels, looks) for name, (draw, panels) in charts.items() if panels}


def _grouped(pairs: Iterable[tuple[str, Score]]) -> dict[str, list[Score]]:
    groups: dict[str, list[Score]] = {}
    for name, score in pairs:
        groups.setdefault(name, []).append(score)
    return groups


def _looks(scores: list[Score]) -> dict[str, dict[str, Any]]:
    """Return each policy's line style. An upper bound is hollow and dashed."""
    policies = {score.policy: score for score in scores}
    return {
        name: {
            "color": style.UAV_COLOURS[index % len(style.UAV_COLOURS)],
            "marker": _MARKERS[index % len(_MARKERS)],
            "label": style.shortened(name, 40) + " (upper bound)" * score.upper_bound,
        }
        | ({"mfc": "white", "ls": "--"} if score.upper_bound else {})
        for index, (name, score) in enumerate(policies.items())
    }


def _chart(draw: Any, panels: Any, looks: dict[str, dict[str, Any]]) -> str:
    across = 2 if len(panels) in (2, 4) else min(_ACROSS, len(panels))
    rows, key_rows = -(-len(panels) // across), -(-len(looks) // (across + 1))
    size = (max(6.5, _WIDTH * min(1, 0.4 * across)), _PANEL_HEIGHT * rows + 0.2 * key_rows + 0.3)
    figure, svg = Figure(size, layout="constrained"), io.BytesIO()
    for index, panel in enumerate(panels, 1):
        draw(figure.add_subplot(rows, across, index), looks, *panel)
    handles = [Line2D([], [], **look) for look in looks.values()]
    labels = [f" {look['label']}" for look in looks.values()]  # Matplotlib drops a label that starts with "_"
    figure.legend(handles, labels, loc="outside upper left", ncols=-(-len(looks) // key_rows))
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _whiskers(estimates: list[tuple[float, float, float]]) -> tuple[Array, Array]:
    value, low, high = 100 * np.array(estimates, float).T
    return value, np.abs([value - low, high - value])


def _draw_cost(axes: Axes, looks: dict[str, Any], scenario: str, scores: list[Score]) -> None:
    costs = [max(score.decision_time * 1e6, 0.01) for score in scores]
    for score, cost in zip(scores, costs, strict=True):
        axes.errorbar([cost], *_whiskers([score.success]), capsize=3, **looks[score.policy])
    axes.set(title=style.shortened(scenario, 48), xlabel="time for one UAV's decision (µs)", ylabel="success (%)")
    axes.set(xscale="log", xlim=(min(costs) / 4, max(costs) * 4), ylim=(-4, 104))
    axes.xaxis.set_major_locator(LogLocator())
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter("{x:,g}")


def _draw_distances(
    axes: Axes, looks: dict[str, Any], title: str, samples: list[tuple[Score, Array]], any_score: Score
) -> None:
    for score, distances in samples:
        ordered = np.sort(distances[np.isfinite(distances)])
        if len(ordered):
            kept = np.unique(np.linspace(0, len(ordered) - 1, _CURVE_POINTS).astype(int))
            shares = 100 * np.append(0, kept + 1) / len(distances)
            look = looks[score.policy] | {"markevery": [len(shares) // 2], "ms": 5}
            axes.plot(np.append(ordered[0], ordered[kept]), shares, drawstyle="steps-post", **look)
    between_uavs = any_score.uav_contact or (2 * any_score.uav_radius,) * 2
    low, high = any_score.contact if title.endswith("obstacles") else between_uavs
    axes.axvspan(0, low, color=style.COLLISION, alpha=0.07, lw=0)
    axes.vlines([low, high], -4, 104, color=style.COLLISION, ls="--", lw=1)
    axes.set(title=title, xlabel="least distance in an episode (m)", ylabel="episodes as close (%)", ylim=(-4, 104))
    axes.set_xlim(left=0)


def _draw_sweep(axes: Axes, looks: dict[str, Any], series: str, scores: list[Score], rate: str) -> None:
    values = {score.scenario: score.sweep.value for score in scores if score.sweep}
    numeric = all(type(value) in (int, float) for value in values.values())
    names = list(dict.fromkeys(map(str, values.values())))
    places = {scenario: value if numeric else names.index(str(value)) for scenario, value in values.items()}
    for policy, group in _grouped((score.policy, score) for score in scores).items():
        group.sort(key=lambda score: places[score.scenario])
        estimates = _whiskers([getattr(score, rate) for score in group])
        axes.errorbar([places[score.scenario] for score in group], *estimates, capsize=3, ms=5, **looks[policy])
        if rate == "success" and (sweep := group[0].sweep) and sweep.breaking_point is not None:
            axes.vlines(sweep.breaking_point, -4, 100 * THRESHOLD, color=looks[policy]["color"], ls=":", lw=1)
    if numeric and rate == "success":
        axes.axhline(100 * THRESHOLD, color="grey", ls=":", lw=1)
    if numeric:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=all(type(each) is int for each in values.values())))
    else:
        axes.set_xticks(range(len(names)), [style.shortened(name, 16) for name in names])
    key = next(score.sweep.key for score in scores if score.sweep)
    axes.set(title=style.shortened(series, 48), xlabel=key, ylabel=f"{rate} (%)")
    top = 104 if rate == "success" else axes.get_ylim()[1]
    axes.set_ylim(-0.04 * top, top)
