"""`kswarm run`."""

from pathlib import Path

import click

from kswarm_cli.printing import progress_bar
from kswarm_env.evaluation.episode import record_episode, save_recording


@click.command("run")
@click.option("--scenario", default="clutter", help="A name or a TOML file, then any ,key=value overrides.")
@click.option("--policy", default="smpc", help="A name, a checkpoint or module:attr, then any ,key=value settings.")
@click.option("--seed", default=0, help="The episode's seed.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), required=True, help="The folder to write.")
def command(scenario: str, policy: str, seed: int, out: Path) -> None:
    """Fly one episode, and store its motion, metrics and figures."""
    with progress_bar("flying") as advance:
        recording = record_episode(scenario, policy, seed, on_progress=advance)
    save_recording(recording, out)
