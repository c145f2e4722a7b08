"""Branch and bound against vectorised NumPy enumeration of all 13⁴ sequences, with an obstacle in the way."""

import functools
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from timing import seconds_per_call

from kswarm_cli.printing import print_table

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from enumeration import enumerate_sequences, random_problem, solver_for

PROBLEMS = 100


def times(dt: float) -> np.ndarray:
    """Return the seconds (problems, 2) of both, on problems whose unconstrained optimum breaks a constraint."""
    rng, found = np.random.default_rng(0), []
    while len(found) < PROBLEMS:
        case = random_problem(rng, planar=False, dt=dt, nearest=0.24, bodies=1)
        violations, costs = enumerate_sequences(*case)
        if violations[costs.argmin()] > 0:
            slow = seconds_per_call(functools.partial(enumerate_sequences, *case), 1)
            found.append((slow, seconds_per_call(solver_for(*case), 20)))
    return np.array(found)


def main() -> None:
    threadpool_limits(1)
    rows = []
    for dt in (0.01, 0.2):
        slow, fast = times(dt).T
        means = [f"{seconds.mean() * 1e6:,.0f}" for seconds in (slow, fast)]
        rows.append([f"{dt:g}", *means, f"{slow.sum() / fast.sum():.0f}", f"{(slow / fast).min():.0f}"])
    print_table(["dt", "enumeration µs", "branch and bound µs", "times faster", "in the worst problem"], rows)


if __name__ == "__main__":
    main()
