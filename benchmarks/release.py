"""The step's speed beside that of an earlier commit: `python benchmarks/release.py [COMMIT]`. Needs git's history.

Each runs in a process of its own, on one thread, and they take turns. Each is given at its own best batch size, in CPU
time. COMMIT is 0.2.0 by default; any other must have all the `CASES`.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from history import RELEASE, ROOT, searching, unpack

FORECAST, PREDICTIVE = 'clutter,observe=["forecast"]', "clutter,observation=predictive"
CASES = {  # and their numbers of worlds
    "clutter": (32, 64, 128, 256),
    "clutter3d": (32, 64, 128, 256),
    "rings": (256, 512, 1024),
    'clutter,observe=["motion"]': (64, 128),
    'clutter,observe=["boxes"]': (64, 128),
    FORECAST: (64,),
    PREDICTIVE: (64,),
}
FORERUNNERS = {PREDICTIVE: FORECAST}  # what the release flies in place of a case that it lacks
PAIRS, TURNS = 4, 3  # where a process's memory happens to lie changes its speed by a few percent, so there are several

Rates = dict[int, list[float]]  # of each turn, by the number of worlds


def serve() -> None:
    """Answer each scenario and number of worlds on standard input with the UAV-steps a second, over whole episodes."""
    from timing import random_stepper, seconds_per_call

    import kswarm_env

    kswarm_env.set_threads(1)
    for name, worlds in map(str.split, sys.stdin):
        env = kswarm_env.BatchEnv(name, int(worlds))
        seconds = seconds_per_call(random_stepper(env), env.scenario.max_steps, 1, time.process_time)
        print(env.num_worlds * env.num_uavs / seconds, flush=True)


def start(tree: Path) -> subprocess.Popen[str]:
    command, pipe = [sys.executable, __file__, "--serve"], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=searching(tree))


def rate(server: subprocess.Popen[str], scenario: str, worlds: int) -> float:
    print(scenario, worlds, file=server.stdin, flush=True)
    return float(next(server.stdout or iter(())))


def compare(then: Rates, now: Rates) -> list[str]:
    """Return each side's best number of worlds and its rate there, and then the median ratio of those turns."""
    cells, best = [], []
    for rates in (then, now):
        median, worlds = max((statistics.median(turns), worlds) for worlds, turns in rates.items())
        cells += [f"{median:,.0f}", str(worlds)]
        best.append(rates[worlds])
    return [*cells, f"{statistics.median(new / old for old, new in zip(*best, strict=True)):.3f}"]


def main(commit: str = RELEASE) -> None:
    from kswarm_cli.printing import print_table

    with tempfile.TemporaryDirectory() as folder:
        unpack(commit, folder)
        rates: dict[str, tuple[Rates, Rates]] = {name: ({}, {}) for name in CASES}
        forerunners = FORERUNNERS if commit == RELEASE else {}
        for _ in range(PAIRS):
            with start(Path(folder)) as old, start(ROOT) as new:
                for name in TURNS * list(CASES):
                    then, now = rates[name]
                    for worlds in CASES[name]:
                        then.setdefault(worlds, []).append(rate(old, forerunners.get(name, name), worlds))
                        now.setdefault(worlds, []).append(rate(new, name, worlds))
    rows = [[name, *compare(*both)] for name, both in rates.items()]
    print_table(["UAV-steps/s", commit, "worlds", "this tree", "worlds", "ratio"], rows)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main(*sys.argv[1:])
