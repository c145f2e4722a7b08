"""What can be said only of a benchmark's rows together: which differences count, and where sweeps break."""

from typing import Any

from kswarm_env.benchmark.breaking import breaking_points
from kswarm_env.benchmark.paired import LEVEL, episodes_needed, holm
from kswarm_env.benchmark.results import COMPARED

_TESTED = {  # the key of the difference, and what to call one above 0 and one below
    "success": ("success_rate", "better", "worse"),
    "collision": ("collision_rate", "worse", "better"),
    "time_to_goal": ("time_to_goal", "worse", "better"),
    **{name: (name, *("better", "worse")[::sign]) for name, sign in COMPARED.items()},
}


def with_findings(results: dict[str, Any]) -> dict[str, Any]:
    """Return the contents of results.json with its verdicts and breaking points.

    For Holm's correction, a family is one metric's comparisons with the reference, over all scenarios and policies.
    """
    rows = [row | {"paired": row["paired"] and dict(row["paired"])} for row in results["rows"]]
    for name, (key, above, below) in _TESTED.items():
        family = [row for row in rows if row["paired"] and (name not in COMPARED or row["paired"].get(key) is not None)]
        for row, p in zip(family, holm([row["paired"][f"{name}_p"] for row in family]), strict=True):
            if p < LEVEL:
                verdict = above if row["paired"][key] > 0 else below
            elif row["episodes"] < episodes_needed(len(family)):
                verdict = "too few episodes"
            else:
                verdict = "no clear difference"
            row["paired"] |= {f"{name}_p_holm": p, f"{name}_verdict": verdict}
    return results | {"rows": rows, "breaking_points": breaking_points(rows)}
