"""`kswarm collect`."""

from pathlib import Path
from typing import Any

import click

from kswarm_agents.datasets import collect
from kswarm_cli.bench import shard_options
from kswarm_cli.printing import progress_bar
from kswarm_env.inputs.shell import quote
from kswarm_env.scenario.schema import OBSERVATIONS


@click.command("collect")
@click.option("--scenario", default="clutter", help="A name or a TOML file, then any ,key=value overrides.")
@click.option("--observation", type=click.Choice(OBSERVATIONS), help="In place of the scenario's own.")
@click.option("--policy", default="smpc", help="The expert: a name, a checkpoint or module:attr, then any settings.")
@click.option("--episodes", default=100, help="Each gives a Minari episode for each of its UAVs.")
@click.option("--seed", default=0, help="Episode i uses the training seed 2**62 + this + i.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), required=True, help="The folder of datasets.")
@click.option("--name", show_default="SCENARIO-POLICY-v0", help="The dataset's id. With it, --out may hold others.")
@click.option("--successes-only", is_flag=True, help="Keep only the UAVs that succeeded.")
@click.option("--until-arrival", is_flag=True, help="End each flight at its goal, and leave out the wait there.")
@click.option("--random-actions", default=0.0, help="The chance of flying a random action; labels stay the expert's.")
@shard_options
def command(**options: Any) -> None:
    """Record an expert's flights as a Minari dataset. If it is interrupted, the same command resumes."""
    with progress_bar("collecting") as advance:
        made = collect(**options, on_progress=advance)
    click.echo(f"{made.folder} holds {made.episodes:,} episodes of one UAV, {made.steps:,} steps.")
    root = quote(str(made.folder.parent.absolute()))
    click.echo(f"With MINARI_DATASETS_PATH={root}, minari.load_dataset({made.name!r}) opens it.")
