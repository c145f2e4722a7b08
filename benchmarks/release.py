"""The step's speed beside that of an earlier commit: `python benchmarks/release.py [COMMIT]`. Needs git's history.

Each runs in a process of its own, on one thread, and they take turns.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

RELEASE = "7208295"
ROOT = Path(__file__).parent.parent
CASES = {"clutter": 128, "clutter3d": 64, "rings": 512}  # and their worlds
PAIRS, TURNS = 6, 4  # where a process's memory happens to lie changes its speed by a few percent, so there are several


def serve() -> None:
    """Answer each scenario's name on standard input with its UAV-steps a second, over whole episodes."""
    from timing import random_stepper, seconds_per_call

    import kswarm_env

    kswarm_env.set_threads(1)
    envs = {name: kswarm_env.BatchEnv(name, worlds) for name, worlds in CASES.items()}
    steppers = {name: random_stepper(env) for name, env in envs.items()}
    for name in map(str.strip, sys.stdin):
        env = envs[name]
        print(env.num_worlds * env.num_uavs / seconds_per_call(steppers[name], env.scenario.max_steps, 1), flush=True)


def start(tree: Path) -> subprocess.Popen[str]:
    command, pipe = [sys.executable, __file__, "--serve"], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=os.environ | {"PYTHONPATH": str(tree)})


def rate(server: subprocess.Popen[str], scenario: str) -> float:
    print(scenario, file=server.stdin, flush=True)
    return float(next(server.stdout or iter(())))


def main(commit: str = RELEASE) -> None:
    from kswarm_cli.printing import print_table

    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit, "kswarm_env"], capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        rates: dict[str, list[tuple[float, float]]] = {name: [] for name in CASES}
        for _ in range(PAIRS):
            with start(Path(folder)) as old, start(ROOT) as new:
                for name in TURNS * list(CASES):
                    rates[name].append((rate(old, name), rate(new, name)))
    rows = []
    for name, turns in rates.items():
        medians = [f"{statistics.median(each):,.0f}" for each in zip(*turns, strict=True)]
        rows.append([name, *medians, f"{statistics.median(now / then for then, now in turns):.3f}"])
    print_table(["UAV-steps/s", commit, "this tree", "ratio"], rows)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main(*sys.argv[1:])
