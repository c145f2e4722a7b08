"""The time from a new process to its first step, and to the end of a first `kswarm run`, beside the release's.

The release comes from git's history.
"""

import compileall
import functools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from history import RELEASE, ROOT, searching, unpack
from timing import against_first, seconds_per_call

import kswarm_env
from kswarm_cli.printing import print_table

TURNS = 3
LIBRARIES = "import numba, gymnasium, pettingzoo"
FIRST_STEP = "import kswarm_env; env = kswarm_env.parallel_env(); env.reset(); env.step(dict.fromkeys(env.agents, 0))"


def run(code: str, **variables: str) -> None:
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | variables)


def first_run(tree: Path, policy: str) -> float:
    """Return the seconds that a tree's `kswarm run` takes from an empty cache, figures included."""
    with tempfile.TemporaryDirectory() as empty:
        variables = searching(tree) | {"NUMBA_CACHE_DIR": empty}
        command = [sys.executable, "-m", "kswarm_cli", "run", "--policy", policy, "--out", "run"]
        started = time.perf_counter()
        subprocess.run(command, cwd=empty, env=variables, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - started


def compare_first_runs() -> None:
    with tempfile.TemporaryDirectory() as folder:
        unpack(RELEASE, folder)
        cases = {f"smpc, {RELEASE}": (Path(folder), "smpc")}
        cases |= {f"{policy}, this tree": (ROOT.resolve(), policy) for policy in ("smpc", "smpc-v3")}
        for tree in Path(folder), ROOT:
            for package in "kswarm_env", "kswarm_cli", "baselines":
                compileall.compile_dir(tree / package, quiet=1)
        turns = [[first_run(*case) for case in cases.values()] for _ in range(TURNS)]
    print_table(["first kswarm run", "seconds", "times as soon"], against_first(cases, turns))


def main() -> None:
    compileall.compile_dir(kswarm_env.__path__[0], quiet=1)  # pip did this for the libraries, but not for a checkout
    turns = [
        [seconds_per_call(functools.partial(run, code), 1, 1) for code in (LIBRARIES, FIRST_STEP)] for _ in range(5)
    ]
    floor, warm = map(statistics.median, zip(*turns, strict=True))
    print(f"libraries alone {floor:.2f} s; to the first step {warm:.2f} s with a warm cache, {warm / floor:.2f}x")
    with tempfile.TemporaryDirectory() as empty:
        started = time.perf_counter()
        run(FIRST_STEP, NUMBA_CACHE_DIR=empty)
        print(f"with an empty cache {time.perf_counter() - started:.0f} s", flush=True)
    compare_first_runs()


if __name__ == "__main__":
    main()
