"""`kswarm train forecaster`."""

from pathlib import Path
from typing import Any

import click

from kswarm_agents.forecaster import train_forecaster
from kswarm_agents.forecaster.settings import ForecasterSettings, Progress
from kswarm_cli.printing import progress_bar
from kswarm_cli.tracks import read_with_notes, track_options
from kswarm_env.errors import KSwarmError
from kswarm_env.tracks import TrackOptions


def _setting(name: str, kind: type) -> Any:
    field = ForecasterSettings.model_fields[name]
    return click.option(f"--{name}", type=kind, default=field.default, help=field.description)


@click.command("forecaster")
@click.argument("files", nargs=-1, type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), required=True, help="The folder.")
@_setting("examples", int)
@_setting("seed", int)
@_setting("rate", float)
@_setting("threads", int)
@track_options
def command(files: tuple[Path, ...], out: Path, options: TrackOptions, **settings: Any) -> None:
    """Train the predictor koopman-learned, or fit it to track FILES.

    Without FILES, it learns from generated motion, as the shipped weights did. With FILES, it starts from those
    weights. The folder gets forecaster.npz, which can be named wherever a predictor is, and last.npz.
    After Ctrl-C, the same command resumes.
    """
    if not files and options != TrackOptions():
        raise KSwarmError("the options that say how to read a track file need FILES")
    recordings = [read_with_notes(file, options) for file in files]
    with progress_bar("forecaster (examples)") as advance:

        def report(progress: Progress) -> None:
            advance(progress.examples, progress.budget)
            figures = f"error {progress.error:.4f}   within the 90% radius {progress.coverage:.1%}"
            print(f"{progress.examples:>11,} examples   {figures}", flush=True)

        weights = train_forecaster(out, recordings, report, **settings)
    click.echo(f"the best weights are {weights}; fly with: --policy smpc,predictor={weights}")
