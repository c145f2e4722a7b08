"""Trains and scores the stock learners of settings.toml: `python benchmarks/zoo FOLDER`. The same command resumes.

It needs the extras `train`, `data` and `benchmarl`, and leaves table.md and curves.png in FOLDER.
"""

import itertools
import json
import shutil
import time
import tomllib
from pathlib import Path
from typing import Any

import click
import joblib
import offline
import online
import torch
from run import Run, success
from summary import draw_curves, table

import kswarm_env
from kswarm_agents.datasets import collect
from kswarm_env.benchmark.plan import FIRST_SEED
from kswarm_env.inputs.files import write_text
from kswarm_env.scenario.schema import OBSERVATIONS

LIBRARIES = {
    "sb3": online.by_sb3,
    "benchmarl": online.by_benchmarl,
    "torch": offline.by_torch,
    "torchrl": offline.by_torchrl,
}
EPISODES = 100


def stored(run: Run, first_seed: int) -> dict[str, Any] | None:
    """Return the result of a run, if it has been made with these settings."""
    path = run.folder / "result.json"
    result = json.loads(path.read_text()) if path.exists() else {}
    return result if (result.get("settings"), result.get("first_seed")) == (run.settings, first_seed) else None


def carry_out(run: Run, first_seed: int) -> dict[str, Any]:
    """Train, and score the last policy. Nothing is chosen by validation."""
    shutil.rmtree(run.folder, ignore_errors=True)
    run.folder.mkdir(parents=True)
    torch.set_num_threads(1)
    kswarm_env.set_threads(1)
    torch.manual_seed(run.seed)
    started = time.process_time()
    policy = LIBRARIES[run.settings["library"]](run)
    seconds, score = time.process_time() - started - run.validating, success(run.scenario, policy, first_seed, EPISODES)
    result = {name: getattr(run, name) for name in ("learner", "scenario", "observation", "seed", "settings")}
    result |= {
        "first_seed": first_seed,
        "success": score,
        "seconds": seconds,
        "curve": [*run.curve, (run.budget, score)],
    }
    write_text(run.folder / "result.json", json.dumps(result))
    print(f"{run.folder.name}: {score:.1%} after {seconds:.0f} s", flush=True)
    return result


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--learner", "learners", multiple=True, help="Only these; all by default.")
@click.option("--scenario", "scenarios", multiple=True, default=["clutter", "rush"])
@click.option("--observation", "observations", multiple=True, type=click.Choice(OBSERVATIONS), default=OBSERVATIONS)
@click.option("--seeds", default=3, help="Training runs for each cell.")
@click.option("--settings", type=click.File("rb"), default=Path(__file__).with_name("settings.toml"))
@click.option("--first-seed", default=FIRST_SEED, help="Of the episodes that are scored; tune on a low one.")
@click.option("--workers", default=2)
def main(
    folder: Path, learners: Any, scenarios: Any, observations: Any, seeds: int, settings: Any, **given: int
) -> None:
    chosen, first_seed = tomllib.load(settings), given["first_seed"]
    cells = itertools.product(range(seeds), learners or chosen["learners"], scenarios, observations)
    try:
        runs = [Run(name, *cell, seed, chosen["learners"][name], folder) for seed, name, *cell in cells]
    except KeyError as error:
        raise click.UsageError(f"{settings.name} has no entry for {error}") from None
    missing = [run for run in runs if not stored(run, first_seed)]
    for run in missing:
        if "data" in run.settings and not run.dataset.exists():
            where = {"out": run.dataset.parent, "name": run.dataset.name, "workers": given["workers"]}
            collect(run.scenario, seed=0, observation=run.observation, **where, **chosen["data"][run.settings["data"]])
    joblib.Parallel(given["workers"], batch_size=1)(joblib.delayed(carry_out)(run, first_seed) for run in missing)
    results = [result for run in runs if (result := stored(run, first_seed))]
    write_text(folder / "table.md", table(results))
    draw_curves(results, folder / "curves.png")
    print(table(results))


if __name__ == "__main__":
    main()
