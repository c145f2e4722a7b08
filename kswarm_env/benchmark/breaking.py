"""The breaking point of a sweep: the value at which a policy's success first falls through 90%."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kswarm_env.benchmark.statistics import rate_interval
from kswarm_env.machinery.arrays import Array

THRESHOLD = 0.9


def breaking_points(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return `breaking_points` of results.json, given its `rows`."""
    curves: dict[tuple[str, str], dict[str, list[dict[str, Any]]]] = {}
    for row in rows:
        if row["sweep"]:
            curves.setdefault((row["base_scenario"], row["sweep"]["key"]), {}).setdefault(row["policy"], []).append(row)
    return [
        {"base_scenario": base, "key": key, "policy": policy, "threshold": THRESHOLD, **_of_rows(own)}
        for (base, key), policies in curves.items()
        for policy, own in policies.items()
    ]


def _of_rows(rows: list[dict[str, Any]]) -> dict[str, Any]:
    episodes = min(row["episodes"] for row in rows)  # the seeds that every value has
    shares = np.array([np.divide(row["per_episode"]["successes"][:episodes], row["num_uavs"]) for row in rows])
    found = breaking_point([row["sweep"]["value"] for row in rows], shares)
    return {"upper_bound": rows[0]["upper_bound"], "episodes": episodes, **found}


def breaking_point(values: Sequence[Any], shares: Array) -> dict[str, Any]:
    """Return where success falls, given its share (V, E) in the same episodes at each value.

    The sweep is read upwards, unless its values descend. Each episode's share is interpolated linearly between them,
    and the interval runs from where the lower limit of the rate falls through the threshold to where the upper does.
    """
    if not all(type(value) in (int, float) for value in values):
        return {"values": list(values), "status": "not numeric", "value": None, "interval": None, "recovers": False}
    descending = len(values) > 1 and all(left > right for left, right in itertools.pairwise(values))
    order = np.arange(len(values)) if descending else np.argsort(values)
    values, shares = [values[index] for index in order], shares[order]
    early = _first_fall(shares, lambda each: rate_interval(each)[0])
    place = _first_fall(shares, lambda each: float(each.mean()))
    late = _first_fall(shares, lambda each: rate_interval(each)[1])

    def value_at(index: float) -> float:
        return float(np.interp(index, np.arange(len(values)), values))

    interval = [None if early == -math.inf else value_at(early), None if late == math.inf else value_at(late)]
    holds = shares.mean(axis=1).round(12) >= THRESHOLD
    return {
        "values": values,
        "status": {-math.inf: "already below", math.inf: "never falls"}.get(place, "falls"),
        "value": value_at(place) if math.isfinite(place) else None,
        "interval": interval[::-1] if descending else interval,
        "recovers": bool((holds[1:] & ~holds[:-1]).any()),
    }


def _first_fall(shares: Array, rate: Callable[[Array], float]) -> float:
    """Return the fractional index at which a rate first falls below the threshold: -inf before all, inf after all."""
    from scipy import optimize

    def excess(each: Array) -> float:
        return round(rate(each) - THRESHOLD, 12)

    below = next((index for index, each in enumerate(shares) if excess(each) < 0), None)
    if not below:
        return math.inf if below is None else -math.inf
    before, after = shares[below - 1 : below + 1]
    return below - 1 + float(optimize.brentq(lambda part: excess(before + part * (after - before)), 0, 1, xtol=1e-9))
