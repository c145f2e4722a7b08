"""Runs the speed and memory benchmarks: `python benchmarks [NAME ...]`. Nothing else should be running.

Each is a script of its own and gets a new process, so that none inherits another's threads or memory.
"""

import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

NAMES = (
    "throughput",
    "release",
    "features",
    "walls",
    "scaling",
    "controllers",
    "expert",
    "solver",
    "predictors",
    "training",
    "time_to_train",
    "marl",
    "startup",
)


def main(names: list[str]) -> int:
    if not set(names) <= set(NAMES):
        sys.exit(f"usage: python benchmarks [{' | '.join(NAMES)}] ...")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("kswarm", "numba", "numpy"))
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {libraries}")
    failed = 0
    for name in names or NAMES:
        print(f"\n== {name}", flush=True)
        failed |= subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")]).returncode
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
