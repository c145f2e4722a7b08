"""Scores a policy on the validation seeds, and keeps the record of a run: its CSV file and its learning curve."""

import csv
import io
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from kswarm_env.core.seeds import VALIDATION_SEEDS
from kswarm_env.evaluation.flight import evaluate
from kswarm_env.inputs.files import FileHeldError, no_formula, replacing
from kswarm_env.policies.registry import PolicyLike
from kswarm_env.scenario import Scenario

_FAILURE = 5.0  # time limits that a failed flight is charged, when checkpoints are compared


class Spent(NamedTuple):
    """How much of its budget a run has used."""

    steps: int = 0  # UAV-steps
    seconds: float = 0.0  # of wall clock, validation included
    cpu_seconds: float = 0.0


class Validation(NamedTuple):
    """A row of progress.csv: how the policy flew one scenario at one moment."""

    steps: int
    seconds: float
    cpu_seconds: float
    scenario: str
    success_rate: float
    collision_rate: float
    time_to_goal: float | None  # s, the mean over those that arrived
    penalty: float  # the mean time to goal in time limits, a failure counting as 5; the best checkpoint has the least


# Told after each round of the share of the budget used, and of the validations that the round added, if any.
Listener: TypeAlias = Callable[[float, Sequence[Validation]], None]


def validate_policy(policy: PolicyLike, label: str, scenario: Scenario, flights: int, spent: Spent) -> Validation:
    """Fly the first validation episodes of a scenario, enough of them for `flights` UAVs."""
    episodes = -(-flights // scenario.num_uavs)
    outcomes = evaluate(scenario, policy, range(VALIDATION_SEEDS, VALIDATION_SEEDS + episodes))
    success, collided, times, goals = (
        np.concatenate([getattr(outcome.uavs, name) for outcome in outcomes])
        for name in ("success", "collided", "time_to_goal", "goals_reached")
    )
    time_to_goal = None if np.isnan(times).all() else float(np.nanmean(times))
    shares = 1 / (1 + goals) if scenario.goals.renew else times / scenario.time_limit  # of the limit, for one goal
    penalty = float(np.where(success, shares, _FAILURE).mean())
    return Validation(*spent, label, float(success.mean()), float(collided.mean()), time_to_goal, penalty)


def best_steps(history: Sequence[Validation]) -> int:
    """Return the step count at which the penalty, summed over the scenarios, was least. The latest wins a tie."""
    totals: dict[int, float] = {}
    for row in reversed(history):
        totals[row.steps] = totals.get(row.steps, 0.0) + row.penalty
    return min(totals, key=totals.__getitem__)


def write_csv(history: Sequence[Validation], path: Path) -> None:
    """Write a line for each validation."""
    text = io.StringIO()
    guarded = (row._replace(scenario=no_formula(row.scenario)) for row in history)
    rows = ([round(value, 4) if isinstance(value, float) else value for value in row] for row in guarded)
    csv.writer(text, lineterminator="\n").writerows([Validation._fields, *rows])
    _publish(text.getvalue().encode(), path)


def plot_curve(history: Sequence[Validation], title: str, path: Path) -> None:
    """Draw success, collisions and time to goal against steps, a line for each scenario."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    figure = Figure(figsize=(11, 4), layout="constrained")
    panels = {"success_rate": "success (%)", "collision_rate": "collisions (%)", "time_to_goal": "time to goal (s)"}
    for axes, (field, label) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for scenario in dict.fromkeys(row.scenario for row in history):
            rows = [row for row in history if row.scenario == scenario]
            values = np.array([getattr(row, field) for row in rows], float) * (100 if field.endswith("rate") else 1)
            axes.plot([row.steps for row in rows], values, marker=".", label=f"{scenario:.60}".replace("$", r"\$"))
        axes.axvline(best_steps(history), color="grey", linestyle=":", label="best.npz")
        axes.set(xlabel="UAV-steps", ylabel=label)
        axes.xaxis.set_major_formatter(EngFormatter())
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(title)
    figure.savefig(picture := io.BytesIO(), format="png", dpi=110)
    _publish(picture.getvalue(), path)


def _publish(content: bytes, path: Path) -> None:
    """Write a file that people open during a run. While a spreadsheet or a viewer holds it, write one beside it."""
    spare = path.with_stem(f"{path.stem}.new")
    try:
        with replacing(path) as draft:
            draft.write_bytes(content)
    except FileHeldError as error:
        if not spare.exists():
            logging.getLogger("kswarm").warning(f"kswarm: {error}. Until then {spare.name} takes its place.")
        with suppress(FileHeldError), replacing(spare) as draft:
            draft.write_bytes(content)
    else:
        with suppress(PermissionError):
            spare.unlink(missing_ok=True)
