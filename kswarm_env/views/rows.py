"""What SB3's `VecEnv` contract takes for granted of separate environments, for rows that share batches."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kswarm_env.errors import KSwarmError, unknown
from kswarm_env.inputs.limits import check_whole


def listed_rows(indices: int | Iterable[int] | None, count: int) -> list[int]:
    """Return the rows that SB3's `indices` stand for."""
    if indices is None:
        return list(range(count))
    listed = indices if isinstance(indices, Iterable) else [indices]
    return [check_whole("a row's index", row, -count, count - 1) % count for row in listed]


def require_all(rows: list[int], count: int, doing: str) -> None:
    """Refuse to do to some of a batch's rows what can only be done to all."""
    if len(set(rows)) != count:
        raise KSwarmError(f"{count} rows share one batch, so {doing} cannot apply to only some of them")


def one_for_all(values: list[Any] | tuple[Any, ...], count: int, what: str) -> Any:
    """Return the value of which each of a batch's rows was given its own copy."""
    if len(values) != count or not all(np.all(value == values[0]) for value in values):
        raise KSwarmError(f"{count} rows share one batch, so they need one {what}, or a list of {count} equal ones")
    return values[0]


def checked_options(options: Any, count: int) -> dict[str, Any]:
    """Return the options of a batch's next reset, given for all rows at once or for each."""
    options = (one_for_all(options, count, "set of options") if isinstance(options, list) else options) or {}
    if not isinstance(options, Mapping):
        raise KSwarmError(f"options are a dict, not {options!r:.60}")
    for key in options.keys() - {"scenario"}:
        raise unknown("option", key, ["scenario"])
    return dict(options)


class CutInfo(dict[str, Any]):
    """The last info of an episode that did not have its full time. It has no score, and takes none from a monitor."""

    def copy(self) -> "CutInfo":
        return CutInfo(self)

    def __setitem__(self, key: str, value: Any) -> None:
        if key != "episode":
            super().__setitem__(key, value)
            return
        warnings.warn(
            "an episode was cut short, by stagger or by a change of scenario or max_cycles. SB3's logger and "
            "evaluate_policy leave it out, but a VecMonitor's file lists it; this environment needs no VecMonitor",
            stacklevel=2,
        )

    def __missing__(self, key: str) -> None:
        if key not in ("is_success", "clean_arrival", "collided"):  # a VecMonitor may be told to copy these
            raise KeyError(key)
