"""The time from a new process to its first step, against only importing what kswarm stands on."""

import compileall
import functools
import os
import statistics
import subprocess
import sys
import tempfile
import time

from timing import seconds_per_call

import kswarm_env

LIBRARIES = "import numba, gymnasium, pettingzoo"
FIRST_STEP = "import kswarm_env; env = kswarm_env.parallel_env(); env.reset(); env.step(dict.fromkeys(env.agents, 0))"


def run(code: str, **variables: str) -> None:
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | variables)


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
        print(f"with an empty cache {time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main()
